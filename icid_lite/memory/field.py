"""One field's memory: readings become slots, and each slot is held against the days before today."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from icid_lite._arrays import Array, Floats
from icid_lite._results import Departure, Move, Turn
from icid_lite._state import Learner
from icid_lite.memory import constants as c
from icid_lite.memory import summaries as m
from icid_lite.memory.accepted import Accepted
from icid_lite.memory.counter import Counter
from icid_lite.memory.course import Course
from icid_lite.memory.days import Days
from icid_lite.memory.slots import Slots
from icid_lite.memory.usual import SIZES, TESTS, Usual, nothing_known, number_of

_LONG_AGO = -3.0 * c.DAY


class Sighting(NamedTuple):
    """A fault that is under way at `time`. Its `sizes` say how far up, down, rough and still, in margins."""

    time: float
    field: str
    fault: int
    sizes: Floats
    move: float  # of its median or spread, in its own units
    departure: Departure | None  # None for a change that iCID found


def _moved(what: Move | Departure) -> float:
    return max(abs(what.after.median - what.before.median), abs(what.after.spread - what.before.spread))


class FieldMemory(Learner):
    """Its own times count from the start of its first slot, and leave out the whole days of a long gap."""

    STORED: ClassVar = {
        "origin": "_origin",
        "is_counter": "_is_counter",
        "may_count": "_may_count",
        "fault": "fault",
        "fault_began": "_began",
        "fault_seen": "_seen",
        "heard": "heard",
    }

    def __init__(self, name: str, time: float, value: float) -> None:
        self._name, self._origin, self._is_counter = name, time // c.SLOT * c.SLOT, False
        self._may_count = True
        self._counter = Counter(time - self._origin, value)
        self._slots, self.days, self.usual = Slots(time - self._origin, value), Days(), nothing_known()
        self.fault, self._began, self._seen = 0, 0.0, _LONG_AGO
        self.accepted, self.course = Accepted(), Course()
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
            skipped = max(0.0, own[-1] // c.DAY - first // c.SLOTS - c.LASTING) * c.DAY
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
                yield from self._judge(
                    some, stops, times[causes[ends.searchsorted(stops)]], clock, strictness
                )
                first += some.shape[1]
                if not first % c.SLOTS and self._end_day(float(stops[-1])):
                    self._slots = Slots(own[-1], 0.0 if self._is_counter else readings[len(own) - 1])
                    break
            self._origin += float(skipped)
            times, readings = times[len(own) :], readings[len(own) :]

    def _judge(
        self, slots: Floats, stops: Floats, times: Floats, clock: float, strictness: float
    ) -> list[Sighting]:
        in_day = np.nan_to_num((stops + self._origin + clock) % c.DAY // c.SLOT, nan=-1).astype(np.intp)
        summaries, hours = self.days.add(slots, in_day), in_day // m.PER_HOUR
        values, edges, excess = self.usual.compare(summaries, hours)
        excess, found, answered = excess / strictness, [], not self.accepted.is_empty
        for slot in range(len(stops)) if answered or self.course.is_wrong or (excess > 1).any() else ():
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
            found.append(Sighting(float(times[slot]), self._name, fault, sizes, _moved(departure), departure))
        return found

    def _note_fault(self, time: float, passed: "Floats | None" = None) -> int:
        """A fault is over after a calm day, so one that shows each night is still one."""
        if time - self._seen > c.DAY:
            self.fault, self._began = self.fault + 1, float(time)
            self.accepted.begin(self.fault)
            self.course.begin(float(time), passed)
        self._seen = max(self._seen, float(time))
        return self.fault

    def _end_day(self, time: float) -> bool:
        """True if the field turns out to be a counter, or none after all, and so starts afresh."""
        if turned := self._counter.counts(self._is_counter) != self._is_counter:
            self._is_counter, self.days = not self._is_counter, Days()
        else:
            # Summaries look a day back, so the day after a fault has it too.
            fault = self.fault if time - self._seen < 2 * c.DAY else 0
            is_lasting = self._seen - self._began >= c.LASTING * c.DAY
            self.days.end_day(fault, time - self._began < c.DAY, is_lasting)
        if self.course.is_wrong and (turned or is_lasting):
            self.course.is_wrong = False
            self.turns.append(Turn(time + self._origin, self._name, "settled"))
        self._may_count = self._is_counter or not self._counter.has_fallen
        self.learn()
        return turned

    def interrupt(self) -> None:
        self._slots.interrupted = True

    def learn(self) -> None:
        self.usual = Usual(self.days, self._counter.tick if self._is_counter else None)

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
        youth = 1 + c.YOUTH / max(len(self.days.faults), 0.5)
        margin = strictness * max(c.LEVEL * (high - low) * youth, c.SPREADS * before.spread, self.usual.least)
        sizes = np.maximum([move.after.median - high, low - move.after.median, 0, 0], 0) / margin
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
        if test in SIZES[:2] and self._slots.time - self._seen < c.HOUR:  # an hour's mean lags behind a step
            for slots in (self.days.slots, self._slots.open):
                self.accepted.add(test, TESTS[test].side * m.latest_mean(slots))
        self.accepted.excuse(test, self._slots.time + c.HOUR)
        self._seen = _LONG_AGO  # whatever comes now is a new fault
        self.course.is_wrong = False

    def fits(self, teacher: "FieldMemory") -> bool:
        """False if only one of them is a counter."""
        return self._may_count if teacher._is_counter else not self._is_counter

    def learn_from(self, teacher: "FieldMemory", hours_later: int = 0, same_pace: bool = True) -> None:
        if teacher._is_counter and not self._is_counter:
            self._is_counter, self.days, self._slots = True, Days(), Slots(self._slots.time, 0.0)
        self._counter.add_counts(teacher._counter)
        self.days.add_earlier(teacher.days, hours_later, same_pace)
        self.learn()

    @property
    def is_counter(self) -> bool:
        return self._is_counter or self._counter.counts(did=False)

    def export(self) -> dict[str, Array]:
        parts = self._counter, self._slots, self.days, self.accepted, self.course
        return super().export() | {name: array for part in parts for name, array in part.export().items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        slots, days = np.atleast_2d(state["slots"]).shape[1], len(np.atleast_1d(state["faults"]))
        self.days = Days(min(slots, c.SLOTS - 1), min(days, c.DAYS))
        super().restore(state)
        for part in (self._counter, self._slots, self.days, self.accepted):
            part.restore(state)
        self.course.restore(state if "wrong" in state else Course().export())  # format 2 has none
        self.learn()
