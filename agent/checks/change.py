"""One detector over a fixed list of fields: rows in, scores and alerts out.

Importing this loads no NumPy, so that the daemon can subscribe first.
"""

from __future__ import annotations

import math
import sys
from array import array
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from agent.alerts.filter import AlertFilter
from agent.alerts.words import summarise
from agent.config import StreamSettings
from agent.events import Alert, Event, Level, MovedField, Position, Score

if TYPE_CHECKING:
    import numpy as np

    from icid_lite import Change, Interval, Move

# No rule places a change further back than this.
TIMED_INTERVALS = 8
# Intervals in one call, where partitions times fields are so few that it takes milliseconds.
MOST_INTERVALS, LIGHT = 16, 4000

Arrays: TypeAlias = "dict[str, np.ndarray[Any, Any]]"


class Watch:
    def __init__(
        self,
        name: str,
        fields: tuple[str, ...],
        settings: StreamSettings,
        emit: Callable[[Event], None],
        first: int = 0,
    ) -> None:
        from icid_lite import Detector

        self.fields = fields
        self.name, self._emit = name, emit
        d = settings.detector
        self._window = d.window
        self.detector = Detector(**vars(d))
        light = (
            d.rule == "calibrated"
            and (d.psi == "auto" or d.psi <= 64)
            and d.partitions * len(fields) <= LIGHT
        )
        self._further = (MOST_INTERVALS - 1) * d.window if light else 0
        self.gate = AlertFilter(name, settings)
        self.first = self.samples = first  # the stream's number for the detector's sample 0
        self._rows = array("d")  # not yet fed: a call per interval costs far less than one per sample
        self._times = array("d", [math.nan]) * (TIMED_INTERVALS * d.window)  # a ring, by sample number

    def retune(self, settings: StreamSettings) -> None:
        self.detector.alpha = settings.detector.alpha
        self.gate.settings = settings

    @property
    def missing(self) -> int:
        """How many samples complete the current interval."""
        return self._window - (self.samples - self.first) % self._window

    @property
    def before_choice(self) -> int:
        """How many samples it can take before the one at which ψ is chosen, which costs many intervals."""
        ahead = self.detector.before_choice
        return sys.maxsize if ahead is None else ahead - len(self._rows) // len(self.fields)

    @property
    def at_once(self) -> int:
        """The most samples for `add_block`. Intervals cost less together, but cannot be interrupted."""
        return self.missing + (self._further if self.detector.progress >= 1 else 0)

    def add_block(self, rows: array[float], nows: Sequence[float], walls: Sequence[float]) -> bool:
        """`add` for up to `at_once` samples, row after row."""
        self._rows += rows
        start, last = 0, self.samples + len(walls)
        try:
            for interval in self._flush() if len(walls) >= self.missing else ():
                stop = start + self.missing
                self._count(walls[start:stop])
                self._announce(interval, nows[stop - 1])
                start = stop
        finally:  # the detector has had them, even if it raised
            self._count(walls[len(walls) - (last - self.samples) :][: len(self._times)])
            self.samples = last
        return start > 0

    def _count(self, walls: Sequence[float]) -> None:
        times, at = self._times, self.samples % len(self._times)
        head = min(len(walls), len(times) - at)
        times[at : at + head], times[: len(walls) - head] = array("d", walls[:head]), array("d", walls[head:])
        self.samples += len(walls)

    def add(self, row: Iterable[float], now: float, wall: float | None) -> bool:
        """Take one sample. True if it completed an interval."""
        self._rows.extend(row)
        self._times[self.samples % len(self._times)] = math.nan if wall is None else wall
        self.samples += 1
        if (self.samples - self.first) % self._window:
            return False
        self._feed(None if wall is None else now)
        return True

    def export(self) -> Arrays:
        import numpy as np

        self._flush()  # less than an interval
        return self.detector.export() | {"times": np.array(self._times)}

    def restore(self, arrays: Arrays) -> None:
        self.detector.restore(arrays)
        seen = int(arrays["seen"])
        if arrays["times"].shape != (len(self._times),) or (
            seen and len(arrays["recent"]) != len(self.fields)
        ):
            raise ValueError("its times or fields do not fit its detector")
        self._times, self.samples = array("d", arrays["times"].tolist()), self.first + seen

    def _flush(self) -> list[Interval]:
        import numpy as np

        rows, self._rows = self._rows, array("d")
        return self.detector.feed(np.frombuffer(rows).reshape(-1, len(self.fields)))

    def _feed(self, now: float | None) -> None:
        if now is None:
            self.gate.note_no_time()
        for interval in self._flush():
            self._announce(interval, now)

    def _announce(self, interval: Interval, now: float | None) -> None:
        if interval.score is not None:
            start, stop = self.first + interval.start, self.first + interval.stop
            self._emit(Score(self.name, start, stop, interval.score, interval.threshold))
        if interval.change is not None:
            self.report(interval, interval.change, self.detector.psi, now)

    def report(self, interval: Interval, change: Change, psi: int, now: float | None) -> None:
        """Alert on a change, if it passes the gate."""
        moved = tuple(self._named(move) for move in change.moves)
        if passed := self.gate.admit(moved, change.seen_before, now):
            self._emit(self._alert(interval, change, psi, passed))

    def _named(self, move: Move) -> MovedField:
        before, after = (Level(side.median, side.spread) for side in (move.before, move.after))
        partner = None if move.partner is None else self.fields[move.partner]
        return MovedField(self.fields[move.field], before, after, move.how, partner)

    def _position(self, sample: int) -> Position:
        """A detector's sample in the stream. The end of a half-open range may be yet to come."""
        sample += self.first
        time = self._time(min(sample, self.samples - 1))
        return Position(sample, None if math.isnan(time) else time)

    def _time(self, sample: int) -> float:
        return self._times[sample % len(self._times)]

    def _alert(self, interval: Interval, change: Change, psi: int, moved: tuple[MovedField, ...]) -> Alert:
        return Alert(
            kind="change",
            stream=self.name,
            time=self._position(interval.stop).time,
            start=self._position(change.start),
            stop=self._position(change.stop),
            at=self._position(change.at),
            summary=summarise(self.name, moved),
            psi=psi,
            window=self._window,
            alpha=self.detector.alpha,
            score=interval.score,
            threshold=interval.threshold,
            fields=moved,
            seen_before=change.seen_before,
        )


MakeWatch: TypeAlias = Callable[[str, tuple[str, ...], StreamSettings, Callable[[Event], None], int], Watch]
