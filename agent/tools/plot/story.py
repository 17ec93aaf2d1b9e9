"""What there is to draw of each stream, what is left out for room, and where it lies in time."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from agent.alerts.alert import Alert
from agent.blocks import Floats
from agent.checks.findings import Score
from agent.logs import listed, log
from agent.site import Event
from agent.tools.row_recorder import Segment
from icid_lite import LongMemory

MOST_STREAMS = 6
MOST_FIELDS = 12
DAY = 86400.0
# A step is a gap if it is this many usual steps long, and wide enough to see.
GAP_STEPS = 5
VISIBLE = 0.002
# Samples are spaced evenly, with their times as mere labels, if gaps would take this share of the
# width, or if the clock was set back by this share of the recording.
MOSTLY_GAPS = 0.7
SET_BACK = 0.02
_YEARS_1000_TO_9000 = (-3e10, 2.2e11)  # what a date axis can label, with room for ticks beyond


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

    def usual_range(self, name: str) -> Floats:
        """(2, samples): the lowest and highest usual reading as known then, or NaN while no day is known."""
        times, values = self.times(), self.values(name)
        found = np.full((2, len(times)), np.nan)
        if np.isnan(times).any():
            return found
        memory = LongMemory(self.segments[-1].settings.detector.alpha)
        steady = np.cumsum(np.maximum(np.diff(times, prepend=times[0]), 0))  # a clock may be set back
        # A day is learned with the first reading after it.
        stops = [*(np.flatnonzero(np.diff(steady // DAY)) + 2), len(times)]
        for start, stop in pairwise([0, *stops]):
            found[0, start:stop], found[1, start:stop] = memory.usual_range("")
            memory.feed(steady[start:stop], [""], values[start:stop, None])
        return found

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
    changes = Counter({name: len(story.changes) for name, story in found.items()})
    chosen = dict(changes.most_common(MOST_STREAMS))
    if rest := [name for name in found if name not in chosen]:
        log.warning(
            "the plot has the %d streams with the most changes, and leaves out %s", len(chosen), listed(rest)
        )
    for story in found.values():
        story.changes.sort(key=lambda change: change.at.sample)
    return [story for name, story in found.items() if name in chosen]


class Timeline:
    """Where each sample lies from left to right. Positions never decrease, whatever the clock did.

    `x` is in days since 1970 if `dated`, and in sample numbers otherwise.
    """

    def __init__(self, samples: Floats, times: Floats) -> None:
        self._samples = samples
        known = (times > _YEARS_1000_TO_9000[0]) & (times < _YEARS_1000_TO_9000[1])
        self._times = np.interp(samples, samples[known], times[known]) if known.any() else None
        self.x = samples
        self.dated = False
        self.caption = "sample"
        self.gaps = np.zeros(len(samples), bool)  # whether one comes before each sample
        if self._times is not None:
            self._date(self._times)
        least_width = 0 if self.dated else 1  # a single sample needs an axis too
        self.left = float(self.x[0])
        self.right = max(float(self.x[-1]), self.left + least_width)

    def _date(self, times: Floats) -> None:
        forward = np.maximum.accumulate(times)
        span = forward[-1] - forward[0]
        if (forward - times).max() > SET_BACK * span:
            self.caption = "sample, and its time (UTC): the clock runs backwards in this recording"
            return
        if span < 0.01:
            self._times = None
            return
        firsts = np.flatnonzero(np.diff(forward, prepend=-np.inf))
        steps = np.diff(forward[firsts])
        usual = np.median(steps)
        gaps = steps > max(GAP_STEPS * usual, VISIBLE * span)
        if steps[gaps].sum() > MOSTLY_GAPS * span:
            self.caption = "sample, and its time (UTC): the long gaps in this recording are closed up"
            return
        # Samples that share a time stamp share out the step that follows it.
        counts = np.diff(firsts, append=len(times))
        each = np.minimum(np.append(steps, usual), usual) / counts
        within = np.arange(len(times)) - np.repeat(firsts, counts)
        self.x = (forward + within * np.repeat(each, counts)) / DAY
        self.dated = True
        self.caption = "time (UTC)"
        self.gaps[firsts[1:][gaps]] = True

    @property
    def timed(self) -> bool:
        return self._times is not None

    def place(self, samples: Any) -> Floats:
        return np.asarray(np.interp(samples, self._samples, self.x))

    def share(self, samples: Any) -> Floats:
        """From 0 at the left edge to 1 at the right."""
        return (self.place(samples) - self.left) / (self.right - self.left)

    def when(self, sample: float) -> str:
        if self._times is None:
            return f"sample {sample:,.0f}"
        time = self._times[min(int(self._samples.searchsorted(sample)), len(self._times) - 1)]
        return (datetime(1970, 1, 1) + timedelta(seconds=float(time))).isoformat(" ", "seconds")
