"""The unusual check: the long memory finds what this sensor has not done, and judges iCID's changes."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from operator import attrgetter
from typing import Any

import numpy as np

from agent.blocks import Block, Floats, Samples
from agent.checks.check import Check, Saved
from agent.checks.findings import Finding, Position, known
from agent.checks.hours import HourlyMeans, is_of_hours
from agent.checks.memory_clock import MemoryClock
from agent.config import StreamSettings
from icid_lite import Departure, How, LongMemory, Move, Turn

# Rows that wait for the memory, as a call costs as much as some thousands of them.
WAITING = 1024
MOST_FIELDS = 8  # in one finding
REPORTS = 16  # kept, so that an answer finds the fault that it is about
# A recording tells how rough a field is if its pauses are within this factor of the stream's. If those are
# not known yet, it does unless its own are longer than this many seconds: it may hold hourly means.
SAME_PACE, LONG_PAUSE = 2.0, 900.0
# The memory keeps a field's rate apart from its readings, under a name that no field can have.
_RATE_SUFFIX = "\n"
# A change that only iCID has seen is the new usual after so many seconds, unless it is undone before.
SETTLED_AFTER = 86_400.0
# A day's mean, by which siblings are compared, still shows a fault for so long after it is over.
AFTERMATH = 1.5 * 86_400
_OPPOSITES = [{"noisier", "steadier"}, {"stuck", "unstuck"}, {"faster", "slower"}, {"coupled", "uncoupled"}]
_HOW: dict[str, How] = {"roughness": "noisier", "still": "stuck", "rest": "down"}


class UnusualCheck(Check):
    """It learns by field and by time, so neither a new window nor a further field makes it forget."""

    name = "unusual"

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self.memory, self._clock = LongMemory(), MemoryClock()
        self.hours = HourlyMeans()  # for the siblings check
        # The latest reports: when each was made, and the number of the fault that each field then had.
        self._reports: deque[tuple[float, dict[str, int]]] = deque(maxlen=REPORTS)
        self._watch((), 0, 0.0)
        self._changed: dict[str, tuple[Move, float]] = {}  # by field: iCID's unusual move, and its `now`

    def _key(self, field: str) -> str:
        """The memory's name for a field."""
        is_rate = field in self.settings.fields and self.settings.fields[field].rate
        return field + _RATE_SUFFIX if is_rate else field

    def _watch(self, fields: tuple[str, ...], sample: int, time: float) -> None:
        self._fields, self._keys = fields, list(map(self._key, fields))
        # (rows, 2 + fields): the memory's time, the wall clock's, and the readings.
        self._waiting = np.empty((WAITING if fields else 0, 2 + len(fields)))
        self._count = 0
        self._due = np.full(len(fields), -np.inf)  # when a reading of each may bring a report
        self._soonest = -math.inf
        self._start = sample, time

    def take(self, samples: Samples, earlier: Sequence[Finding]) -> Iterator[Finding]:
        """The memory is brought up to each of iCID's changes in turn, to judge it on what was known then."""
        if not self.learning:
            return
        for finding in sorted(self._take(samples, earlier), key=attrgetter("now")):
            if self._tell_siblings(finding):
                yield finding

    def _tell_siblings(self, finding: Finding) -> bool:
        """Keep the siblings check from finding the same again. False for an end that must wait for it."""
        if finding.time is None:
            return True
        if finding.unusual:
            for name in finding.named:
                self.hours.note_known(name, finding.time)
        elif finding.kind == "over":
            self.hours.end_known(finding.fields[0], finding.time + AFTERMATH)
        return finding.kind not in ("over", "settled") or finding.fields[0] not in self.hours.told

    def is_wrong(self, field: str) -> bool:
        return self.memory.is_wrong(self._key(field))

    def _take(self, samples: Samples, earlier: Sequence[Finding]) -> Iterator[Finding]:
        rows, done = samples.rows, 0
        for change in (each for each in earlier if each.kind == "change"):
            upto = max(done, int(rows.nows.searchsorted(change.now, "right")))
            yield from self._remember(rows[done:upto], samples.first_row + done)
            yield from self._judge(change)
            done = upto
        yield from self._remember(rows[done:] if done else rows, samples.first_row + done)
        for name, (_, since) in list(self._changed.items()) if len(rows) else ():
            if rows.nows[-1] >= since + SETTLED_AFTER:
                del self._changed[name]
                row = int(rows.nows.searchsorted(since + SETTLED_AFTER))
                if not self.is_wrong(name):
                    yield _turned("settled", name, float(rows.nows[row]), float(rows.walls[row]))

    def _judge(self, change: Finding) -> Iterator[Finding]:
        """The change with its verdict, after the end of each earlier one that it undoes."""
        is_unusual = self._is_unusual(change)
        yield replace(change, unusual=is_unusual)
        for move in change.moves:
            name = change.fields[move.field]
            if name in self._changed and _undoes(move, self._changed[name][0]):
                del self._changed[name]
                yield _turned("over", name, change.now, math.nan if change.time is None else change.time)
            elif is_unusual:
                self._changed.setdefault(name, (move, change.now))

    def hold(self, wrong: Sequence[Finding], now: float) -> None:
        for change in (each for each in wrong if each.kind == "change"):
            if change.siblings:
                self.hours.parted.setdefault(change.fields[0], int((change.time or 0.0) // 3600))
                self.hours.told.add(change.fields[0])
                self.hours.end_known(change.fields[0], 0.0)
            else:
                self._changed |= {change.fields[move.field]: (move, now) for move in change.moves}

    def _remember(self, block: Block, first: int) -> Iterator[Finding]:
        if not len(block):
            return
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
            rows = self._waiting[self._count : stop]
            rows[:, 0], rows[:, 1], rows[:, 2:] = times, block.walls, values
            self._count = stop
            return
        for time, departures in self._flush(np.column_stack((times, block.walls, values))):
            row = int(times.searchsorted(time))
            if not math.isnan(block.walls[row]):  # or its hours and days would be made up
                yield self._noted(self._finding(departures, first + row, time, block[row : row + 1]))
        for turn in self.memory.turns:
            row = min(int(times.searchsorted(turn.time)), len(block) - 1)
            if not math.isnan(block.walls[row]):
                yield self._finding_of_turn(turn, first + row, block[row : row + 1])

    def _finding_of_turn(self, turn: Turn, sample: int, row: Block) -> Finding:
        if turn.departure:
            return replace(self._finding((turn.departure,), sample, turn.time, row), kind="again")
        name = self._fields[self._keys.index(turn.field)]
        self._changed.pop(name, None)
        return _turned(turn.course, name, float(row.nows[0]), float(row.walls[0]))

    def _noted(self, finding: Finding) -> Finding:
        faults = {name: self.memory.fault(self._key(name)) for name in finding.named}
        self._reports.append((finding.time or 0.0, faults))
        return finding

    def _flush(self, *more: Floats) -> list[tuple[float, tuple[Departure, ...]]]:
        rows, self._count = np.concatenate((self._waiting[: self._count], *more)), 0
        self._configure()
        if self._clock.was_lost():
            self.memory.forget_time_of_day()
        reports = self.memory.feed(rows[:, 0], self._keys, rows[:, 2:], self._clock.of_day)
        self.hours.add(rows[:, 1], self._fields, rows[:, 2:])
        self._due[:] = [self.memory.due(key) for key in self._keys]
        self._soonest = float(self._due.min(initial=np.inf))
        return reports

    def _configure(self) -> None:
        """The settings may have been replaced since the last call."""
        fields = self.settings.fields
        self.memory.alpha = self.settings.detector.alpha
        least = (fields | self.settings.classed).items()
        self.memory.min_change = {self._key(name): each.min_change for name, each in least}
        self.memory.rates = {self._key(name) for name, each in fields.items() if each.rate}

    def _finding(self, departures: tuple[Departure, ...], sample: int, time: float, row: Block) -> Finding:
        # The first gives the words, and a meter's flow says more than the rise of its total.
        departures = tuple(sorted(departures, key=lambda each: each.field in self.memory.rates))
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

    def _is_unusual(self, change: Finding) -> bool:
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

    def accept(self, finding: Finding, wall: float) -> dict[str, float]:
        """Its time may have been cut to whole seconds."""
        if finding.kind != "change":
            return {}
        self._flush()
        if finding.siblings:
            self.hours.call_fine(finding.fields[0], finding.departures[0].excess, wall)
            return {}
        then = [faults for time, faults in self._reports if abs(time - (finding.time or 0.0)) < 1]
        for move, departure in zip_longest(finding.moves, finding.departures):
            name = finding.fields[move.field]
            fault = next((faults[name] for faults in then if name in faults), 0)
            self.memory.accept(self._key(name), fault, departure or move)
        return {}

    def accepted(self) -> dict[str, Any]:
        accepted = self.memory.accepted
        for name, excess in self.hours.fine.items():
            accepted.setdefault(name, {})["siblings"] = excess
        return accepted

    def set_accepted(self, accepted: dict[str, Any]) -> None:
        self.memory.accepted = accepted
        self.hours.fine = {name: own["siblings"] for name, own in accepted.items() if "siblings" in own}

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
        self.hours.learn_from(teacher.hours)
        self._clock = clock

    def usual_range(self, field: str) -> tuple[float, float]:
        return self.memory.usual_range(self._key(field))

    def set_connected(self, connected: bool, now: float) -> None:
        if not connected:
            self._interrupt()

    def pause_learning(self) -> None:
        super().pause_learning()
        self._interrupt()

    def _interrupt(self) -> None:
        self._flush()
        self.memory.interrupt()

    def export(self, now: float) -> Saved:
        self._flush()
        hours = self.hours.export()
        facts = {"clock": self._clock.export(), "reports": list(self._reports)}
        return Saved(facts | hours.facts, self.memory.export() | hours.arrays)

    def restore(self, saved: Saved, now: float) -> None:
        clock = MemoryClock(*map(float, saved.facts["clock"]))
        reports = [(float(time), dict(faults)) for time, faults in saved.facts["reports"]]
        hours = HourlyMeans.restored(saved)
        self.memory.restore(
            {key: array for key, array in saved.arrays.items() if not is_of_hours(key, array)}
        )
        self.hours = hours
        self._reports.extend(reports)
        self.memory.interrupt()
        self._clock = clock


def _turned(kind: str, field: str, now: float, wall: float) -> Finding:
    return replace(Finding.at_moment(kind, now, wall), fields=(field,))


def _undoes(move: Move, earlier: Move) -> bool:
    if earlier.how in ("up", "down"):
        level = move.after.median
        return abs(level - earlier.before.median) < abs(earlier.after.median - earlier.before.median) / 3
    return {move.how, earlier.how} in _OPPOSITES
