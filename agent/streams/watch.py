"""One detector over a fixed list of fields: rows in, scores and alerts out."""

import math
from array import array
from collections.abc import Callable, Iterable

import numpy as np

from agent.config import StreamSettings
from agent.events import Alert, Event, Position, Score
from icid_lite import Change, Detector, Interval

# A change is reported no later than this many intervals after it began.
TIMED_INTERVALS = 8


class Watch:
    def __init__(
        self, name: str, fields: tuple[str, ...], settings: StreamSettings, emit: Callable[[Event], None]
    ) -> None:
        self.fields = fields
        self._name, self._emit = name, emit
        d = settings.detector
        self._window = d.window
        self.detector = Detector(d.window, d.psi, d.alpha, d.rule, d.partitions, d.seed)
        self.samples = 0
        self._rows = array("d")  # not yet fed: a call per interval costs far less than one per sample
        self._times = array("d", [math.nan]) * (TIMED_INTERVALS * d.window)  # a ring, by sample number

    def add(self, row: Iterable[float], wall: float | None) -> None:
        self._rows.extend(row)
        self._times[self.samples % len(self._times)] = math.nan if wall is None else wall
        self.samples += 1
        if self.samples % self._window == 0:
            self._feed()

    def _feed(self) -> None:
        rows, self._rows = self._rows, array("d")
        for interval in self.detector.feed(np.frombuffer(rows).reshape(-1, len(self.fields))):
            if interval.score is not None:
                self._emit(
                    Score(self._name, interval.start, interval.stop, interval.score, interval.threshold)
                )
            if interval.change is not None:
                self._emit(self._alert(interval, interval.change))

    def _position(self, sample: int) -> Position:
        """A sample's time. The one after the latest, which ends a half-open range, has the latest's."""
        time = self._times[min(sample, self.samples - 1) % len(self._times)]
        return Position(sample, None if math.isnan(time) else time)

    def _alert(self, interval: Interval, change: Change) -> Alert:
        return Alert(
            kind="change",
            stream=self._name,
            time=self._position(interval.stop).time,
            start=self._position(change.start),
            stop=self._position(change.stop),
            at=self._position(change.at),
            summary=f"{self._name}: {self.fields[change.fields[0]]} changed",
            psi=self.detector.psi,
            window=self._window,
            alpha=self.detector.alpha,
            score=interval.score,
            threshold=interval.threshold,
        )
