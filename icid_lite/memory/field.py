"""One field's memory: readings become slots, and each slot is held against the days before today."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from icid_lite._arrays import Array, Floats, Ints
from icid_lite._results import Departure, Move, Turn
from icid_lite._state import Learner
from icid_lite.memory import constants as c
from icid_lite.memory import summaries as m
from icid_lite.memory.accepted import Accepted
from icid_lite.memory.counter import Counter
from icid_lite.memory.course import Course
from icid_lite.memory.days import FORMER, MOST, USUAL, WEEK_SLOTS, Days
from icid_lite.memory.records import Records
from icid_lite.memory.slots import Slots
from icid_lite.memory.usual import SIZES, TESTS, Usual, nothing_known, number_of

_LONG_AGO = -3.0 * c.DAY
_STILL = SIZES[3]


class Sighting(NamedTuple):
    """A fault that is under way at `time`. Its `sizes` say how far up, down, rough and still, in margins."""

    time: float
    field: str
    fault: int
    sizes: Floats
    move: float  # of its median or spread, in its own units; infinite if it is stuck
    departure: Departure | None  # None for a change that iCID found

    @property
    def size(self) -> float:
        return self.departure.excess if self.departure else float(self.sizes.max())


def _moved(what: Move | Departure) -> float:
    return max(abs(what.after.median - what.before.median), abs(what.after.spread - what.before.spread))


class FieldMemory(Learner):
    """Its own times count from the start of its first slot, and leave out the whole days of a long gap."""

    STORED: ClassVar = {
        "origin": "_origin",
        "is_counter": "_is_counter",
        "may_count": "_may_count",
        "fault": "fault",
        "fault_seen": "_seen",
        "heard": "heard",
    }

    def __init__(self, name: str, time: float, value: float) -> None:
        self._name, self._origin, self._is_counter = name, time // c.SLOT * c.SLOT, False
        self._may_count = True
        self._counter = Counter(time - self._origin, value)
        self._slots, self.days, self.usual = Slots(time - self._origin, value), Days(), nothing_known()
        self.fault, self._seen = 0, _LONG_AGO
        self.accepted, self.course = Accepted(), Course()
        self._records = Records(len(TESTS))
        self.turns: list[Turn] = []  # for the caller to empty
        self.heard = True  # False while it only holds what it was taught

    @property
    def due(self) -> float:
        """The time from which a reading completes a slot."""
        return self._origin + (self._slots.time // c.SLOT + 1) * c.SLOT

    def feed(
        self, times: Floats, readings: Floats, clock: float, strictness: float, is_rate: bool
    ) -> Iterator[Sighting]:
        while len(times):
            # What is known changes at the end of a day, so the first reading past it ends a run.
            first = int(self._slots.time // c.SLOT)
            own = (
                times[: times.searchsorted(self._origin + (first // c.SLOTS + 1) * c.DAY) + 1] - self._origin
            )
            skipped = max(0.0, own[-1] // c.DAY - first // c.SLOTS - c.WEEK) * c.DAY
            own[-1] -= skipped
            if self._may_count:
                ends, rates, causes = self._counter.rates(own, readings[: len(own)])
            if not self._is_counter:
                ends, causes = own, np.arange(len(own))
                fold = self._slots.fold_rates if is_rate else self._slots.fold
                slots = fold(own, readings[: len(own)], self.usual.known)
            else:
                slots = self._slots.fold_rates(ends, rates, self.usual.known)
            while slots.shape[1]:
                some, slots = np.split(slots, [c.SLOTS - first % c.SLOTS], axis=1)
                stops = (first + 1 + np.arange(some.shape[1])) * float(c.SLOT)
                in_week = (stops + self._origin + clock) // c.SLOT % WEEK_SLOTS
                quarters = np.nan_to_num(in_week, nan=-1).astype(np.intp)
                yield from self._judge(
                    some, stops, times[causes[ends.searchsorted(stops)]], quarters, strictness
                )
                first += some.shape[1]
                if not first % c.SLOTS and self._end_day(float(stops[-1]), int(quarters[-1]), strictness):
                    self._slots = Slots(own[-1], 0.0 if self._is_counter else readings[len(own) - 1])
                    break
            self._origin += float(skipped)
            times, readings = times[len(own) :], readings[len(own) :]

    def _judge(
        self, slots: Floats, stops: Floats, times: Floats, quarters: Ints, strictness: float
    ) -> list[Sighting]:
        summaries, hours = self.days.add(slots, quarters), quarters // m.PER_HOUR
        values, edges, excess = self.usual.compare(summaries, hours)
        excess, found, answered = excess / strictness, [], not self.accepted.is_empty
        if not (answered or self.course.is_wrong or (excess > 1).any()):
            return []
        for slot in range(len(stops)):
            passed = excess[:, slot]
            if answered:
                pause = float(summaries[m.PAUSE, slot])
                passed = self.accepted.passed(stops[slot], values[:, slot], edges[:, slot], passed, pause)
            is_beyond = bool((passed > 1).any())
            is_known = self.course.is_wrong or (is_beyond and stops[slot] - self._seen <= c.DAY)
            turn = self.course.step(stops[slot], passed) if is_known else None
            if turn == "over":
                self.turns.append(Turn(float(times[slot]), self._name, turn))
            if not is_beyond:
                continue
            fault, here = (
                self._note_fault(stops[slot], passed),
                (passed, summaries[:, slot], int(hours[slot])),
            )
            self.accepted.note(fault, values[:, slot], edges[:, slot])
            departure = self.usual.departure(self._name, self._is_counter, *here)
            if turn == "again":
                self.turns.append(Turn(float(times[slot]), self._name, turn, departure))
            sizes = np.fmax(excess[SIZES, slot], 0.0)
            sizes[-1] = min(sizes[-1], c.GROWTH)  # to stay stuck is not to get worse
            is_stuck = passed[_STILL] > 1 and not self.usual.is_switch
            move = math.inf if is_stuck else _moved(departure)
            found.append(Sighting(float(times[slot]), self._name, fault, sizes, move, departure))
        return found

    def _note_fault(self, time: float, passed: "Floats | None" = None) -> int:
        """A fault is over after a calm day, so one that shows each night is still one."""
        if time - self._seen > c.DAY:
            self.fault += 1
            self.accepted.begin(self.fault)
            self.course.begin(float(time), passed)
        self._seen = max(self._seen, float(time))
        return self.fault

    def _end_day(self, time: float, quarter: int, strictness: float) -> bool:
        """True if the field turns out to be a counter, or none after all."""
        counter, is_settled = self._counter, False
        if self._is_counter and counter.has_fallen and self.days.was_level_at(counter.latest):
            counter.forget()
        if turned := counter.counts(self._is_counter) != self._is_counter:
            self._turn()
        elif self.days.end_day(self.fault if time - self._seen < c.DAY else USUAL, quarter):
            is_settled = self._sort_days(strictness)
        if self.course.is_wrong and (turned or is_settled):
            self.course.is_wrong = False
            self.turns.append(Turn(time + self._origin, self._name, "settled"))
        self._may_count = self._is_counter or not counter.has_fallen
        self.learn()
        return turned

    def _turn(self) -> None:
        self._is_counter = not self._is_counter
        self._records = Records(len(TESTS))
        self.days.turn(self._is_counter)

    def _sort_days(self, strictness: float) -> bool:
        """Decide which days stay usual, now that one more has ended. True if a fault has become usual."""
        days = self.days
        # What was called fine is covered by that answer. As a usual day, it would widen the margins besides.
        if self.fault and not self.accepted.is_empty and days.count > c.WEEK:
            days.kinds[-1] = self.fault if self.usual.passed_on(days, strictness)[-1] else days.kinds[-1]
        today = days.kinds[-1]
        if (ended := (days.kinds > 0) & (days.kinds != today)).any():
            self._forget_fault(ended)
        if today == USUAL and days.count > c.WEEK:
            self._records.note(self.usual.overshoots(days, np.array([-1])))
        self._records.pass_days(1)
        if FORMER in days.kinds and self._return_to_former(strictness):
            return bool(today != USUAL)
        if is_lasting := np.count_nonzero(days.kinds > 0) >= c.LASTING:
            days.adopt_fault()
        days.drop()
        return bool(is_lasting)

    def _forget_fault(self, its_days: Array) -> None:
        """A short one shows how wild the field is. A long one was something broken."""
        if its_days.sum() < c.WEEK - 1:
            overshoots = self.usual.overshoots(self.days, its_days)
            self._records.note(np.where(np.isnan(self.accepted.values), overshoots, np.nan))
        self.days.drop(its_days)

    def _return_to_former(self, strictness: float) -> bool:
        """If the last days were usual in the old way, forget the days that were not."""
        days = self.days
        former = Usual(days, self._records, self._tick, FORMER)
        # Today's rests and runs were told apart by the new levels, which may not suit the old.
        is_told_alike = abs(self.usual.known.on - former.known.on) < 1.5 * (
            former.known.on - former.known.off
        )
        is_apart = former.passed_on(days, strictness, is_told_alike)[-c.RETURNED :].any()
        if is_apart or np.isnan(days.extremes[-1, 0, m.MEAN_24]):
            return False
        unusual = former.passed_on(days, strictness) & (days.kinds >= USUAL)
        days.kinds[days.kinds >= FORMER] = USUAL
        days.drop(unusual)
        return True

    def interrupt(self) -> None:
        self._slots.interrupted = True

    @property
    def _tick(self) -> float | None:
        return self._counter.tick if self._is_counter else None

    def learn(self) -> None:
        self.usual = Usual(self.days, self._records, self._tick)

    def sight(self, move: Move, began: float, time: float, strictness: float) -> Sighting | None:
        """If a move that began then leads to a level at which the field had not been."""
        if self.is_counter:
            return None
        slots, done = self.days.slots, int(self._slots.time // c.SLOT)
        since = max(0, done - int((began - self._origin) // c.SLOT))
        today = slots[:, max(0, slots.shape[1] - done % c.SLOTS) : max(0, slots.shape[1] - since)]
        (tops, bottoms), (low, high), before = m.levels(today), self.usual.levels, move.before
        high = np.fmax.reduce(tops, initial=np.fmax(high, before.median))
        low = np.fmin.reduce(bottoms, initial=np.fmin(low, before.median))
        youth = 1 + c.YOUTH / max(self.days.count, 0.5)
        least = max(c.LEVEL * (high - low) * youth, c.NOISE * before.spread, self.usual.least)
        margins = strictness * np.fmax(self.usual.margins[SIZES], least)
        sizes = np.maximum([move.after.median - high, low - move.after.median, 0, 0], 0) / margins
        fine = self.accepted.bounds(np.where(np.arange(len(TESTS)) == SIZES[0], high, -low))[SIZES[:2]]
        if sizes.max() <= 1 or (sizes[:2] > 1)[[move.after.median, -move.after.median] <= fine].any():
            return None
        return Sighting(time, self._name, self._note_fault(time - self._origin), sizes, _moved(move), None)

    def accept(self, fault: int, what: Move | Departure) -> None:
        """The owner has called this fine. `fault` is its number, or 0 if that is no longer known."""
        if isinstance(what, Departure):
            test, level = number_of(what), what.value
        elif what.how in ("up", "down"):
            test, level = SIZES[what.how == "down"], what.after.median
        else:
            test, level = SIZES[3 if what.how == "stuck" else 2], math.nan
        self.accepted.add(test, TESTS[test].side * level)
        if fault and self.fault - fault < c.ANSWERABLE:
            self.accepted.add_fault(fault)
        if fault != self.fault:
            return
        if TESTS[test].hours == 1 and self._slots.time - self._seen < c.HOUR:  # its mean lags behind a step
            way = SIZES[what.after.median < what.before.median]
            for slots in (self.days.slots, self._slots.open):
                self.accepted.add(way, TESTS[way].side * m.latest_mean(slots))
        self.accepted.excuse(test, self._slots.time + c.HOUR)
        self._seen = _LONG_AGO  # whatever comes now is a new fault
        self.course.is_wrong = False

    def fits(self, teacher: "FieldMemory") -> bool:
        """False if only one of them is a counter."""
        return self._may_count if teacher._is_counter else not self._is_counter

    def learn_from(self, teacher: "FieldMemory", hours_later: int = 0, same_pace: bool = True) -> None:
        if teacher._is_counter and not self._is_counter:
            self._turn()
            self._slots = Slots(self._slots.time, 0.0)
        self._records.learn_from(teacher._records)
        self._counter.add_counts(teacher._counter)
        self.days.add_earlier(teacher.days, hours_later, same_pace)
        self.learn()

    @property
    def is_counter(self) -> bool:
        return self._is_counter or self._counter.counts(did=False)

    def export(self) -> dict[str, Array]:
        parts = self._counter, self._slots, self.days, self._records, self.accepted, self.course
        return super().export() | {name: array for part in parts for name, array in part.export().items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        slots, days = np.atleast_2d(state["slots"]).shape[1], len(np.atleast_1d(state["faults"]))
        self.days = Days(min(slots, c.SLOTS - 1), min(days, MOST))
        self._records = Records(
            len(TESTS), min(max(len(np.atleast_2d(state.get("records", ()))), 1), c.WEEKS)
        )
        super().restore(state)
        for part in (self._counter, self._slots, self.days, self._records, self.accepted, self.course):
            part.restore(state)
        self.learn()

    def forget_past_faults(self) -> None:
        """Format 2 kept the days of faults that were over. Each counts as of a week of its own."""
        for fault in sorted(set(self.days.kinds[self.days.kinds > 0].tolist()) - {self.fault}):
            self._forget_fault(self.days.kinds == fault)
            self._records.pass_days(c.WEEK)
            self.learn()
