"""All that a field remembers: the last day's slots, and the extremes of each summary on each day."""

from typing import ClassVar

import numpy as np

from icid_lite._arrays import Floats, Ints
from icid_lite._state import Learner
from icid_lite.memory import constants as c
from icid_lite.memory import summaries as m
from icid_lite.memory.slots import EMPTY, FINEST


class Days(Learner):
    """Only days that had readings count, so no outage and no clock makes it forget."""

    STORED: ClassVar = {
        "slots": "slots",
        "today": "_today",
        "today_hours": "_today_hours",
        "days": "extremes",
        "hours": "hours",
        "faults": "faults",
    }
    GAPS: ClassVar = True

    def __init__(self, slots: int = 0, days: int = 0) -> None:
        self.slots: Floats = np.empty((FINEST, slots))
        # Each summary's highest value, and its lowest negated. By the hour: the mean over 4 hours.
        self._today, self._today_hours = np.full((2, m.ROWS), np.nan), np.full(24, np.nan)
        self.extremes, self.hours = np.empty((days, 2, m.ROWS)), np.empty((days, 24))
        self.faults = np.empty(days, np.int64)  # the number of the fault that each day had, or 0

    def add(self, slots: Floats, quarters: Ints) -> Floats:
        """The summaries after these slots of today. `quarters` is each one's place in the day, or -1."""
        unknown = EMPTY[:FINEST].repeat(c.SLOTS - 1 - self.slots.shape[1], axis=1)
        summaries = m.summarise(np.concatenate((unknown, self.slots), axis=1), slots)
        self.slots = np.concatenate((self.slots, slots[:FINEST]), axis=1)[:, 1 - c.SLOTS :].copy()
        self._today = np.fmax(self._today, np.fmax.reduce(np.array((summaries, -summaries)), axis=2))
        middle = quarters % m.PER_HOUR == m.PER_HOUR // 2
        self._today_hours[quarters[middle] // m.PER_HOUR] = summaries[m.MEAN_4, middle]
        return summaries

    def end_day(self, fault: int, began_today: bool, lasting: bool) -> None:
        """The days of a fault are kept apart, so that it does not hide the next. A lasting one is learned."""
        if self._had_readings:
            fault *= len(self.faults) >= c.WEEK
            if fault and began_today and not self.faults[-1]:
                self.faults[-1] = fault  # most faults are under way before they are noticed
            self.extremes = np.concatenate((self.extremes[1 - c.DAYS :], self._today[None]))
            self.hours = np.concatenate((self.hours[1 - c.DAYS :], self._today_hours[None]))
            self.faults = np.append(self.faults[1 - c.DAYS :], fault)
            if lasting:
                self.faults[self.faults == fault] = 0
        self._today[:], self._today_hours[:] = np.nan, np.nan

    @property
    def _had_readings(self) -> bool:
        """On a first day, a pause is worth knowing even if all of it was taken for a gap."""
        return not np.isnan(self._today[0, m.HIGH if len(self.faults) else m.PAUSE])

    def add_earlier(self, other: "Days", hours_later: int, same_pace: bool) -> None:
        """Put another's days before its own, of which it keeps a week at least."""
        extremes = other.extremes.copy()
        if not same_pace:
            extremes[:, :, m.PACED] = np.nan
        # A recording that is learned twice counts once.
        known = {day.tobytes() for day in self.extremes[:, :, m.MEAN_1]}
        new = np.array([day.tobytes() not in known for day in extremes[:, :, m.MEAN_1]], bool)
        own = slice(-max(c.WEEK, c.DAYS - int(new.sum())), None)
        hours, faults = np.roll(other.hours, hours_later, axis=1), -np.abs(other.faults)  # apart from its own
        self.extremes = np.concatenate((extremes[new], self.extremes[own]))[-c.DAYS :]
        self.hours = np.concatenate((hours[new], self.hours[own]))[-c.DAYS :]
        self.faults = np.concatenate((faults[new], self.faults[own]))[-c.DAYS :]

    def forget_hours(self) -> None:
        self.hours[:], self._today_hours[:] = np.nan, np.nan
