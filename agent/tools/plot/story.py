"""What there is to draw of each stream, and what is left out when there is too much."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from agent.alerts.alert import Alert
from agent.blocks import Floats
from agent.checks.findings import Score
from agent.logs import listed, log
from agent.site import Event
from agent.tools.row_recorder import Segment

MOST_STREAMS = 6
MOST_FIELDS = 12


@dataclass
class Story:
    """One stream. Its segments are joined end to end; a field that joined late is NaN until then."""

    segments: list[Segment] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)
    changes: list[Alert] = field(default_factory=list)
    silences: list[Alert] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.segments[0].name

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(name for segment in self.segments for name in segment.fields))

    def samples(self) -> Floats:
        return np.arange(self.segments[0].first, self.segments[-1].samples.stop, dtype=float)

    def times(self) -> Floats:
        return np.concatenate([segment.times for segment in self.segments])

    def values(self, name: str) -> Floats:
        columns = [
            each.rows[:, each.fields.index(name)] if name in each.fields else np.full(len(each.times), np.nan)
            for each in self.segments
        ]
        return np.concatenate(columns)

    def shown_fields(self) -> list[str]:
        """Those that led the most changes, in the recording's order."""
        weight: defaultdict[str, float] = defaultdict(float)
        for change in self.changes:
            for rank, move in enumerate(change.moves, 1):
                weight[change.fields[move.field]] += 1 / rank**2
                if move.partner is not None:
                    weight[change.fields[move.partner]] += 1 / (rank + 1) ** 2
        chosen = sorted(self.fields, key=lambda name: -weight[name])[:MOST_FIELDS]
        return [name for name in self.fields if name in chosen]


def stories(segments: list[Segment], events: list[Event]) -> list[Story]:
    """The streams with the most changes, in the recording's order."""
    found: defaultdict[str, Story] = defaultdict(Story)
    for segment in segments:
        if len(segment.times):
            found[segment.name].segments.append(segment)
    for event in events:
        if story := found.get(event.stream):
            if isinstance(event, Score):
                story.scores.append(event)
            elif isinstance(event, Alert) and event.kind == "change":
                story.changes.append(event)
            elif isinstance(event, Alert) and event.kind == "resumed":  # it spans the whole silence
                story.silences.append(event)
    chosen = dict(Counter({name: len(s.changes) for name, s in found.items()}).most_common(MOST_STREAMS))
    if rest := [name for name in found if name not in chosen]:
        log.warning(
            "the plot has the %d streams with the most changes, and leaves out %s", len(chosen), listed(rest)
        )
    for story in found.values():
        story.changes.sort(key=lambda change: change.at.sample)
    return [story for name, story in found.items() if name in chosen]
