"""The change check: iCID scores each interval of rows, and finds where their behaviour changes."""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import asdict

import numpy as np

from agent.blocks import Block, Floats, Samples
from agent.checks.check import Arrays, Check, Saved, origin
from agent.checks.findings import Finding, Position, Score, known
from agent.checks.inherited import Inherited
from agent.config import StreamSettings
from agent.logs import listed, log
from icid_lite import Detector, Interval

# No rule places a change further back than this.
TIMED_INTERVALS = 8
# Intervals in one call, where partitions times fields are so few that it takes milliseconds.
MOST_INTERVALS, LIGHT = 16, 4000
_KEPT = "kept/"


class ChangeCheck(Check):
    name = "change"

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        # Fields that cost a ready detector nothing when they join, as it leaves them to the long memory.
        self.aside: Container[str] = ()
        self.filled: set[str] = set()  # as `Resampler.filled`
        self._start((), 0)

    def _start(self, fields: tuple[str, ...], first: int) -> None:
        self.detector = Detector(**vars(self.settings.detector))
        self._fields = fields
        self._first = self._next = first  # the stream's numbers for the detector's first and next sample
        self._times = np.full(TIMED_INTERVALS * self.settings.detector.window, np.nan)  # by number, in a ring
        self._kept: Arrays = {}  # the detector as it was when learning stopped
        self._inherited = Inherited()

    def retire(self, last: dict[str, float]) -> None:
        """Go on without these fields, which had these values last."""
        self._inherited.retired |= {name: value for name, value in last.items() if name in self._fields}

    def _goes_on_with(self, fields: tuple[str, ...]) -> bool:
        """Whether the detector serves for these fields. An alarm that joins is no reason to learn again."""
        retired = self._inherited.retired.keys()
        if fields == self._fields and not retired:
            return True
        own = set(self._fields) - retired
        joiners = self._inherited.spare([name for name in fields if name not in own], self._next)
        if self.detector.progress >= 1:
            joiners = [name for name in joiners if name not in self.aside]
        if learned := list(filter(self.settings.is_learned, joiners)) if own else []:
            log.info("%s: %s joins, so learning starts again", self.stream, listed(learned))
        return bool(own) and own.issubset(fields) and not learned and retired.isdisjoint(fields)

    @staticmethod
    def identity(settings: StreamSettings) -> str:
        d = settings.detector
        choice = () if (d.criterion, d.reselect) == ("entropy", 0) else (d.criterion, d.reselect)
        source, reading = origin(settings)
        fields = sorted((name, field.rate) for name, field in settings.fields.items())
        detector = d.window, d.psi, d.rule, d.partitions, d.seed, *choice
        return ascii((source, fields, (*reading, settings.every), detector))

    @property
    def psi(self) -> int | None:
        """None until it has had a row."""
        return self.detector.psi if self._fields else None

    @property
    def at_once(self) -> int:
        """The rows that it can take in one short step. 0 if the next has ψ chosen, which is a long one."""
        d = self.settings.detector
        rows = d.window - (self._next - self._first) % d.window
        light = (d.psi == "auto" or d.psi <= 64) and d.partitions * len(self._fields) <= LIGHT
        if d.rule == "calibrated" and light and self.detector.progress >= 1:
            rows += (MOST_INTERVALS - 1) * d.window  # intervals cost less together
        ahead = self.detector.before_choice
        return rows if ahead is None else min(rows, ahead)

    def take(self, samples: Samples, earlier: Sequence[Finding]) -> Iterable[Finding | Score]:
        return self.score(samples.rows, samples.first_row) if len(samples.rows) else ()

    def score(self, block: Block, first: int) -> Iterator[Finding | Score]:
        if self.learning and self._kept:  # a crash came between the end of a pause and the checkpoint
            self._forget_pause()
        if not self._goes_on_with(block.fields) or first != self._next:
            self._start(block.fields, first)
        # It goes on scoring, and later forgets that it did. One that is not ready has nothing to go back to.
        if not self.learning and not self._kept and self.detector.progress >= 1:
            self._kept = {name: array.copy() for name, array in self.detector.export().items()}
        self.detector.alpha = self.settings.detector.alpha
        intervals, error = self._feed(self._inherited.rows(block, first, self._fields))

        def time_of(sample: int) -> float:
            if sample >= first:
                return float(block.walls[sample - first])
            return float(self._times[sample % len(self._times)])

        found = list[Finding | Score]()
        for interval in intervals:
            start, stop = self._first + interval.start, self._first + interval.stop
            if interval.score is not None:
                found.append(Score(self.stream, start, stop, interval.score, interval.threshold))
            if interval.change is not None:
                now = float(block.nows[stop - 1 - first])
                change = finding(interval, self._fields, range(self._first, stop), time_of, now)
                if told := self._inherited.told(
                    change, block.fields, self.filled, self.settings.detector.window
                ):
                    found.append(told)
        self._note_times(block.walls)
        yield from found
        if error:
            raise error

    def _note_times(self, walls: Floats) -> None:
        self._next += len(walls)
        latest = walls[-len(self._times) :]
        at = (self._next - len(latest)) % len(self._times)
        before_wrap = len(self._times) - at
        self._times[at : at + len(latest)] = latest[:before_wrap]
        if before_wrap < len(latest):
            self._times[: len(latest) - before_wrap] = latest[before_wrap:]

    def resume_learning(self, now: float) -> None:
        super().resume_learning(now)
        self._forget_pause()

    def _forget_pause(self) -> None:
        kept, self._kept = self._kept, {}
        if kept:
            self.detector.restore(kept)
            self._first = self._next - int(kept["seen"])

    def _feed(self, rows: Floats) -> tuple[list[Interval], Exception | None]:
        """A bug that the detector meets in one interval must not cost the rows after it."""
        taken, error = 0, None
        while True:
            try:
                return self.detector.feed(rows[taken:]), error
            except Exception as caught:
                before, taken = taken, self._first + int(self.detector.export()["seen"]) - self._next
                if taken == before:
                    raise
                error = caught

    def export(self, now: float) -> Saved:
        facts = {"fields": self._fields, "first": self._first} | asdict(self._inherited)
        kept = {_KEPT + name: array for name, array in self._kept.items()}
        return Saved(facts, self.detector.export() | kept | {"times": self._times} if self._fields else {})

    def restore(self, saved: Saved, now: float) -> None:
        if not (arrays := saved.arrays):
            return
        fields, first, seen = tuple(saved.facts["fields"]), int(saved.facts["first"]), int(arrays["seen"])
        if arrays["times"].shape != self._times.shape or (seen and len(arrays["recent"]) != len(fields)):
            raise ValueError("its times or fields do not fit its detector")
        kept = {name.removeprefix(_KEPT): array for name, array in arrays.items() if name.startswith(_KEPT)}
        inherited = Inherited.restored(saved.facts, first + seen)
        if not inherited.retired.keys() <= set(fields):
            raise ValueError("its retired fields do not fit its detector")
        if kept:
            Detector(**vars(self.settings.detector)).restore(kept)
        self.detector.restore(arrays)
        self._kept = kept
        self._fields = fields
        self._inherited = inherited
        self.filled.update(name for name, at in inherited.seams.items() if at is not None)
        self._first, self._next = first, first + seen
        self._times[:] = arrays["times"]


def finding(
    interval: Interval, fields: tuple[str, ...], samples: range, time_of: Callable[[int], float], now: float
) -> Finding:
    """The interval's change. `samples` are the stream's numbers for all that its detector had seen."""

    def position(sample: int) -> Position:
        sample += samples.start
        return Position(sample, known(time_of(min(sample, samples[-1]))))  # a range's end may be yet to come

    change = interval.change
    assert change
    return Finding(
        kind="change",
        time=position(interval.stop).time,
        now=now,
        start=position(change.start),
        stop=position(change.stop),
        at=position(change.at),
        score=interval.score,
        threshold=interval.threshold,
        fields=fields,
        moves=change.moves,
        seen_before=change.seen_before,
        unusual=not change.seen_before,  # until a long memory has judged it
    )
