"""What there is to draw of each stream, and what is left out when there is too much."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from agent.events import Alert, Event, Score
from agent.logs import log
from agent.streams.row_builder import listed
from agent.tools.row_recorder import Floats, RowRecorder

MOST_STREAMS = 6
MOST_FIELDS = 12


@dataclass
class Story:
    """One stream. Its recorders are joined end to end; a field that joined late is NaN until then."""

    recorders: list[RowRecorder] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)
    changes: list[Alert] = field(default_factory=list)
    silences: list[Alert] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.recorders[0].name

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(name for recorder in self.recorders for name in recorder.fields))

    @property
    def psi(self) -> int:
        """Offline, the recorder's own detector has not run, and only an alert knows what was chosen."""
        return (self.changes[-1].psi if self.changes else None) or self.recorders[-1].detector.psi

    def samples(self) -> Floats:
        return np.concatenate(
            [recorder.first + np.arange(len(recorder.times), dtype=float) for recorder in self.recorders]
        )

    def times(self) -> Floats:
        return np.concatenate([recorder.times for recorder in self.recorders])

    def values(self, name: str) -> Floats:
        return np.concatenate(
            [
                recorder.rows[:, recorder.fields.index(name)]
                if name in recorder.fields
                else np.full(len(recorder.times), np.nan)
                for recorder in self.recorders
            ]
        )

    def shown_fields(self) -> list[str]:
        """Those that led the most changes, in the recording's order."""
        weight: defaultdict[str | None, float] = defaultdict(float)
        for change in self.changes:
            for rank, moved in enumerate(change.fields, 1):
                weight[moved.name] += 1 / rank**2
                weight[moved.partner] += 1 / (rank + 1) ** 2
        chosen = sorted(self.fields, key=lambda name: -weight[name])[:MOST_FIELDS]
        return [name for name in self.fields if name in chosen]


def stories(recorders: list[RowRecorder], events: list[Event]) -> list[Story]:
    """The streams with the most changes, in the recording's order."""
    found: defaultdict[str, Story] = defaultdict(Story)
    for recorder in recorders:
        if len(recorder.times):
            found[recorder.name].recorders.append(recorder)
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
