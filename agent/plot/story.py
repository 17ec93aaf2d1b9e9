"""What there is to draw of each stream, and what is left out when there is too much."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from agent.events import Alert, Event, Score
from agent.logs import log
from agent.streams.table import listed
from agent.streams.tape import Floats, Tape

MOST_STREAMS = 6
MOST_FIELDS = 12


@dataclass
class Story:
    """One stream. Its tapes are joined end to end; a field that joined late is NaN until then."""

    tapes: list[Tape] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)
    changes: list[Alert] = field(default_factory=list)
    silences: list[Alert] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.tapes[0].name

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(name for tape in self.tapes for name in tape.fields))

    @property
    def psi(self) -> int:
        """Offline, the tape's own detector has not run, and only an alert knows what was chosen."""
        return (self.changes[-1].psi if self.changes else None) or self.tapes[-1].detector.psi

    def samples(self) -> Floats:
        return np.concatenate([tape.first + np.arange(len(tape.times), dtype=float) for tape in self.tapes])

    def times(self) -> Floats:
        return np.concatenate([tape.times for tape in self.tapes])

    def values(self, name: str) -> Floats:
        return np.concatenate(
            [
                tape.rows[:, tape.fields.index(name)]
                if name in tape.fields
                else np.full(len(tape.times), np.nan)
                for tape in self.tapes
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


def stories(tapes: list[Tape], events: list[Event]) -> list[Story]:
    """The streams with the most changes, in the recording's order."""
    found: defaultdict[str, Story] = defaultdict(Story)
    for tape in tapes:
        if len(tape.times):
            found[tape.name].tapes.append(tape)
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
