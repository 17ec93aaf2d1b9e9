"""The last day's slots, and the extremes of each summary on each earlier day."""

from typing import ClassVar

import numpy as np

from icid_lite._arrays import Array, Floats, Ints
from icid_lite._state import Learner
from icid_lite.memory import constants as c
from icid_lite.memory import summaries as m
from icid_lite.memory.slots import EMPTY, FINEST

# The kinds of day. One of a fault that is under way has that fault's number.
USUAL = 0
FORMER = -1  # usual until a fault lasted, and again if the field returns to its old ways
LEVEL = -2  # usual until the field was taken for a counter
_KEPT = {USUAL: c.DAYS, FORMER: 2 * c.WEEK, LEVEL: 4 * c.WEEK}
MOST = sum(_KEPT.values()) + c.LASTING
WEEK_SLOTS = c.WEEK * c.SLOTS


class Days(Learner):
    """Only days that had readings count, so no outage and no clock makes it forget."""

    STORED: ClassVar = {
        "slots": "slots",
        "today": "_today",
        "today_hours": "_today_hours",
        "days": "extremes",
        "hours": "hours",
        "ends": "_ends",
        "faults": "kinds",
    }
    GAPS: ClassVar = True

    def __init__(self, slots: int = 0, days: int = 0) -> None:
        self.slots: Floats = np.empty((FINEST, slots))
        # Each summary's highest value, and its lowest negated. By the hour of the day: the mean over 4 hours.
        self._today, self._today_hours = np.full((2, m.ROWS), np.nan), np.full(24, np.nan)
        self.extremes, self.hours = np.empty((days, 2, m.ROWS)), np.empty((days, 24))
        self._ends = np.empty(days, np.int64)  # the place in the week of each day's last slot, or -1
        self.kinds = np.empty(days, np.int64)

    @property
    def count(self) -> int:
        return min(int(np.count_nonzero(self.kinds != LEVEL)), c.DAYS)

    @property
    def hours_of_week(self) -> Ints:
        """(days, 24): where in the week each of `hours` lay, or -1. A day need not begin at midnight."""
        middles, ends = np.arange(24) * m.PER_HOUR + m.PER_HOUR // 2, self._ends[:, None]
        return np.where(ends < 0, -1, (ends - (ends - middles) % c.SLOTS) % WEEK_SLOTS // m.PER_HOUR)

    def add(self, slots: Floats, quarters: Ints) -> Floats:
        """The summaries after these slots of today. `quarters` is each one's place in the week, or -1."""
        unknown = EMPTY[:FINEST].repeat(c.SLOTS - 1 - self.slots.shape[1], axis=1)
        summaries = m.summarise(np.concatenate((unknown, self.slots), axis=1), slots)
        self.slots = np.concatenate((self.slots, slots[:FINEST]), axis=1)[:, 1 - c.SLOTS :].copy()
        self._today = np.fmax(self._today, np.fmax.reduce(np.array((summaries, -summaries)), axis=2))
        middle = quarters % m.PER_HOUR == m.PER_HOUR // 2
        self._today_hours[quarters[middle] // m.PER_HOUR % 24] = summaries[m.MEAN_4, middle]
        return summaries

    def end_day(self, fault: int, quarter: int) -> bool:
        """False if it had no readings. `quarter` is its last slot's place in the week, or -1."""
        # On a first day, a pause is worth knowing even if all of it was taken for a gap.
        if had_readings := not np.isnan(self._today[0, m.HIGH if self.count else m.PAUSE]):
            self.extremes = np.concatenate((self.extremes, self._today[None]))
            self.hours = np.concatenate((self.hours, self._today_hours[None]))
            self._ends = np.append(self._ends, quarter)
            self.kinds = np.append(self.kinds, fault if self.count >= c.WEEK else USUAL)
        self._today[:], self._today_hours[:] = np.nan, np.nan
        return had_readings

    def drop(self, unwanted: "Array | None" = None) -> None:
        """Those days, and the oldest of any kind that has too many."""
        kept = np.ones(len(self.kinds), bool)
        if unwanted is not None:
            kept[unwanted] = False
        for kind, most in _KEPT.items():
            kept[np.flatnonzero(kept & (self.kinds == kind))[:-most]] = False
        self.extremes, self.hours = self.extremes[kept], self.hours[kept]
        self._ends, self.kinds = self._ends[kept], self.kinds[kept]

    def adopt_fault(self) -> None:
        """Its days become the usual ones. A usual that was itself new does not replace the former one."""
        was_usual, was_former = self.kinds == USUAL, self.kinds == FORMER
        self.kinds[self.kinds > 0] = USUAL
        if was_former.any() and was_usual.sum() < c.DAYS:
            self.drop()
        else:
            self.kinds[was_usual] = FORMER
            self.drop(was_former)

    def turn(self, to_counter: bool) -> None:
        """Rates and levels do not compare. The days as a level are kept, as it may only rise for a while."""
        self.slots = self.slots[:, :0]
        self._today[:], self._today_hours[:] = np.nan, np.nan
        self.drop(self.kinds != (USUAL if to_counter else LEVEL))
        self.kinds[:] = LEVEL if to_counter else USUAL
        self.drop()

    def was_level_at(self, reading: float) -> bool:
        days = self.extremes[self.kinds == LEVEL]
        return len(days) >= c.WEEK and bool(reading <= np.fmax.reduce(days[:, 0, m.HIGH]))

    def add_earlier(self, other: "Days", hours_later: int, same_pace: bool) -> None:
        """Put another's usual days before its own."""
        extremes = other.extremes.copy()
        if not same_pace:
            extremes[:, :, m.PACED] = np.nan
        # A recording that is learned twice counts once.
        known = {day.tobytes() for day in self.extremes[:, :, m.MEAN_1]}
        new = np.array([day.tobytes() not in known for day in extremes[:, :, m.MEAN_1]], bool)
        new &= (other.kinds == USUAL) | (other.kinds == FORMER)
        # Of its own, a week at least is kept.
        self.drop(np.flatnonzero(self.kinds == USUAL)[: -max(c.WEEK, c.DAYS - int(new.sum()))])
        ends = np.where(other._ends < 0, -1, (other._ends + hours_later * m.PER_HOUR) % WEEK_SLOTS)
        self.extremes = np.concatenate((extremes[new], self.extremes))
        self.hours = np.concatenate((np.roll(other.hours, hours_later, axis=1)[new], self.hours))
        self._ends = np.concatenate((ends[new], self._ends))
        self.kinds = np.concatenate((other.kinds[new], self.kinds))
        self.drop()

    def forget_hours(self) -> None:
        self.hours[:], self._today_hours[:] = np.nan, np.nan
