"""The unusual check: the long memory finds what this sensor has not done, and judges iCID's changes."""

import math
from collections import deque
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from agent.blocks import Block, Floats
from agent.checks.check import Check, Saved
from agent.checks.findings import Finding, Position, known
from agent.checks.memory_clock import MemoryClock
from agent.config import StreamSettings
from icid_lite import Departure, How, LongMemory, Move

# Rows that wait for the memory, as a call costs as much as some thousands of them.
WAITING = 1024
MOST_FIELDS = 8  # in one finding
REPORTS = 16  # kept, so that an answer finds the fault that it is about
# A recording tells how rough a field is if its pauses are within this factor of the stream's. If those are
# not known yet, it does unless its own are longer than this many seconds: it may hold hourly means.
SAME_PACE, LONG_PAUSE = 2.0, 900.0
_RATE = "\n"  # ends the memory's name for a field that is watched as a rate; no field's name holds one
_HOW: dict[str, How] = {"roughness": "noisier", "still": "stuck", "rest": "down"}


class UnusualCheck(Check):
    """It learns by field and by time, so neither a new window nor a further field makes it forget."""

    name = "unusual"

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self.memory, self._clock = LongMemory(), MemoryClock()
        # The latest reports: when each was made, and the number of the fault that each field then had.
        self._reports: deque[tuple[float, dict[str, int]]] = deque(maxlen=REPORTS)
        self._watch((), 0, 0.0)

    def _key(self, field: str) -> str:
        return field + _RATE * (field in self.settings.fields and self.settings.fields[field].rate)

    def _watch(self, fields: tuple[str, ...], sample: int, time: float) -> None:
        self._fields, self._keys = fields, list(map(self._key, fields))
        # (rows, 1 + fields): the time, and the readings.
        self._waiting, self._count = np.empty((WAITING * bool(fields), 1 + len(fields))), 0
        self._due, self._soonest = np.full(len(fields), -np.inf), -math.inf
        self._start = sample, time

    def take(self, block: Block, first: int) -> Iterator[Finding]:
        times, values = self._clock.read(block), block.values
        if block.fields != self._fields:
            self._flush()
            self._watch(block.fields, first, float(times[0]))
        # With `every`, the owner has said that a value stands until the next.
        if block.held is not None and not self.settings.every:
            values = np.where(block.held, np.nan, values)
        stop = self._count + len(block)
        due = times[-1] >= self._soonest and not np.isnan(values[:, self._due <= times[-1]]).all()
        if not due and stop <= len(self._waiting):
            self._waiting[self._count : stop, 0], self._waiting[self._count : stop, 1:] = times, values
            self._count = stop
            return
        for time, departures in self._flush(np.column_stack((times, values))):
            row = int(times.searchsorted(time))
            if not math.isnan(block.walls[row]):  # or its hours and days would be made up
                yield self._noted(self._finding(departures, first + row, time, block[row : row + 1]))

    def _noted(self, finding: Finding) -> Finding:
        faults = {name: self.memory.fault(self._key(name)) for name in finding.named}
        self._reports.append((finding.time or 0.0, faults))
        return finding

    def _flush(self, *more: Floats) -> list[tuple[float, tuple[Departure, ...]]]:
        rows, self._count = np.concatenate((self._waiting[: self._count], *more)), 0
        self._configure()
        if self._clock.was_lost():
            self.memory.forget_time_of_day()
        reports = self.memory.feed(rows[:, 0], self._keys, rows[:, 1:], self._clock.of_day)
        self._due[:] = [self.memory.due(key) for key in self._keys]
        self._soonest = float(self._due.min(initial=np.inf))
        return reports

    def _configure(self) -> None:
        """The settings may have been replaced since the last call."""
        fields, self.memory.alpha = self.settings.fields, self.settings.detector.alpha
        self.memory.min_change = {name + _RATE * each.rate: each.min_change for name, each in fields.items()}
        self.memory.rates = {name + _RATE for name, each in fields.items() if each.rate}

    def _finding(self, departures: tuple[Departure, ...], sample: int, time: float, row: Block) -> Finding:
        # The first gives the words, and a meter's flow says more than the rise of its total.
        departures = tuple(sorted(departures, key=lambda each: each.field.endswith(_RATE)))
        wall, lead = float(row.walls[0]), departures[0]
        pace = (sample - self._start[0]) / max(time - self._start[1], lead.seconds / 1e6)
        start = Position(max(0, sample - round(lead.seconds * pace)), known(wall - lead.seconds))
        return Finding(
            kind="change",
            time=wall,
            now=float(row.nows[0]),
            start=start,
            stop=Position(sample + 1, wall),
            at=start,
            score=lead.excess,
            threshold=1.0,
            fields=self._fields,
            moves=tuple(self._move(each) for each in departures[:MOST_FIELDS]),
            departures=departures[:MOST_FIELDS],
            unusual=True,
        )

    def _move(self, departure: Departure) -> Move:
        how = _HOW.get(departure.aspect, "up" if departure.value > departure.high else "down")
        return Move(self._keys.index(departure.field), how, departure.before, departure.after)

    def is_unusual(self, change: Finding) -> bool:
        """For a change that became known with the last row that was taken."""
        if change.time is None or change.at.time is None:
            ago = float(change.stop.sample - change.at.sample)  # such a recording's clock counts samples
        else:
            ago = max(0.0, change.time - change.at.time)
        self._configure()
        now = self._clock.time
        if unusual := self.memory.is_unusual(self._keys, change.moves, now - ago, now, change.seen_before):
            self._noted(change)
        return unusual

    def accept(self, finding: Finding) -> None:
        """The owner has called it fine. Its time may have been cut to whole seconds."""
        self._flush()
        then = [faults for time, faults in self._reports if abs(time - (finding.time or 0.0)) < 1]
        for move, departure in zip_longest(finding.moves, finding.departures):
            name = finding.fields[move.field]
            fault = next((faults[name] for faults in then if name in faults), 0)
            self.memory.accept(self._key(name), fault, departure or move)

    def learn_from(self, lesson: Saved, pause: float | None) -> None:
        """Take in what another check exported. `pause` is this stream's mean. Raises as `restore` does."""
        teacher = UnusualCheck(self.stream, self.settings)
        teacher.restore(lesson, 0.0)
        self._flush()
        clock = self._clock if self._clock.time or self._fields else MemoryClock.in_utc()
        theirs = self.settings.every or float(lesson.facts["pause"] or LONG_PAUSE)
        own = self.settings.every or pause or min(theirs, LONG_PAUSE)
        same_pace = max(own, theirs) <= SAME_PACE * min(own, theirs)
        self.memory.learn_from(teacher.memory, clock.ahead - teacher._clock.ahead, same_pace)
        self._clock = clock

    def usual_range(self, field: str) -> tuple[float, float]:
        return self.memory.usual_range(self._key(field))

    def interrupt(self) -> None:
        self._flush()
        self.memory.interrupt()

    def export(self, now: float) -> Saved:
        self._flush()
        return Saved({"clock": self._clock.export(), "reports": list(self._reports)}, self.memory.export())

    def restore(self, saved: Saved, now: float) -> None:
        clock = MemoryClock(*map(float, saved.facts["clock"]))
        reports = [(float(time), dict(faults)) for time, faults in saved.facts["reports"]]
        self.memory.restore(saved.arrays)
        self._reports.extend(reports)
        self.memory.interrupt()
        self._clock = clock
