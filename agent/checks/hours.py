"""A stream's hourly means over the last weeks, by which its fields are compared with their siblings."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from agent.blocks import Floats
from agent.checks.check import Saved

Means: TypeAlias = "np.ndarray[Any, np.dtype[np.float32]]"

KEPT = 42 * 24  # hours
# A recording may run this many hours ahead of the comparing, as an export lists one sensor after another.
MOST_AHEAD = 400 * 24
MOST_FIELDS = 32
# After so many hours apart from its siblings, a field is learned afresh.
LASTING = 14 * 24
CLEARLY_WORSE = 1.5  # than a parting that was called fine
_PREFIX = "hours:"  # of the stored arrays
_LARGEST = 1e30


class HourlyMeans:
    """Hours are counted in UTC from 1970, so those of all streams line up. One without a reading is NaN."""

    def __init__(self) -> None:
        self._means: dict[str, Means] = {}  # by field; each ends with the hour `_last`
        self._last = 0
        self._open: dict[str, tuple[float, float]] = {}  # that hour's sum and count
        self.compared = math.inf  # the hour up to which they have been
        self.parted: dict[str, int] = {}  # by field: the hour at which it was found apart from its siblings
        self.told: set[str] = set()  # the parted fields that have been reported
        self.partings: dict[str, list[int]] = {}  # by field: the hours of its latest reports
        # By field: the margins of a parting that its owner has called fine, and the hour of that answer.
        self.fine: dict[str, float] = {}
        self.answered: dict[str, int] = {}
        # By field: from and to which hour its owner knows it to be off.
        self._known: dict[str, list[list[int]]] = {}

    @property
    def fields(self) -> list[str]:
        return list(self._means)

    def add(self, walls: Floats, fields: Sequence[str], values: Floats) -> None:
        """Each sum runs in the order of the readings, so how they are cut into calls changes no bit."""
        if not (is_timed := (walls >= 0) & (walls < 1e12)).any():
            return
        hours, values = np.maximum.accumulate(walls[is_timed] // 3600).astype(np.intp), values[is_timed]
        if not self._means or not -KEPT < hours[0] - self._last < KEPT:  # or the clock was wrong
            self._means, self._open, self._known = {}, {}, {}
            self.compared = self._last = int(hours[0])
            self.parted = dict.fromkeys(self.parted, self._last - LASTING)
        hours = hours.clip(self._last)  # a clock that is set back stays in its hour
        last = int(hours[-1])
        self._last = max(self._last, last - MOST_AHEAD - KEPT)
        kept = int(min(KEPT + max(0, last - self.compared), KEPT + MOST_AHEAD))
        means, opened = {}, {}
        for name, column in zip(fields[:MOST_FIELDS], values.T, strict=False):
            there = (column == column) & (hours >= self._last)
            places = np.concatenate(([0], hours[there] - self._last))
            total, count = self._open.get(name, (0.0, 0.0))
            size = last - self._last + 1
            sums = np.bincount(
                places, np.concatenate(([total], column[there].clip(-_LARGEST, _LARGEST))), size
            )
            counts = np.bincount(places, np.concatenate(([count], np.ones(len(places) - 1))), size)
            new = np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0).astype(np.float32)
            means[name] = np.concatenate((self._means.get(name, new[:0])[-kept:-1], new))[-kept:]
            opened[name] = float(sums[-1]), float(counts[-1])
        self._means, self._open, self._last = means, opened, last

    def before(self, field: str, hour: int, count: int) -> Floats:
        """(count,): the means of so many hours before that one."""
        window, means = np.full(count, np.nan), self._means.get(field, np.empty(0))
        start = len(means) - 1 - (self._last - hour) - count  # the window's, as a place in `means`
        part = means[max(start, 0) : max(start + count, 0)]
        window[max(-start, 0) : max(-start, 0) + len(part)] = part
        return window

    def forget(self, field: str, start: float, stop: int) -> None:
        if (means := self._means.get(field)) is not None:
            first = self._last - len(means) + 1
            means[int(max(start - first, 0)) : max(stop - first, 0)] = np.nan

    def note_known(self, field: str, wall: float) -> None:
        """The owner has heard that the field is off, so it is no news that it differs from its siblings."""
        hour = int(wall // 3600)
        spans = [span for span in self._known.get(field, ()) if span[1] >= self.compared]
        self._known[field] = [*spans, [hour, hour + LASTING + 2 * 24]][-MOST_AHEAD // 24 :]

    def end_known(self, field: str, wall: float) -> None:
        for span in self._known.get(field, ()):
            span[1] = min(span[1], int(wall // 3600))

    def is_known(self, field: str, hour: int) -> bool:
        return any(start <= hour <= stop for start, stop in self._known.get(field, ()))

    def call_fine(self, field: str, excess: float, wall: float) -> None:
        self.told.discard(field)
        self.fine[field] = max(self.fine.get(field, 0.0), excess)
        self.answered[field] = int(wall // 3600)

    def is_fine(self, field: str, excess: float, hour: int) -> bool:
        """A day's mean takes a day to show all of what was answered."""
        if field in self.fine and hour <= self.answered.get(field, 0) + 24:
            self.fine[field] = max(self.fine[field], excess)
        return excess <= CLEARLY_WORSE * self.fine.get(field, 0.0)

    def learn_from(self, teacher: "HourlyMeans") -> None:
        """Its means fill in the hours that have none."""
        if not teacher._means:
            return
        last = max(self._last, teacher._last)
        for name in dict.fromkeys([*self._means, *teacher._means]):
            own, taught = self.before(name, last + 1, KEPT), teacher.before(name, last + 1, KEPT)
            self._means[name] = np.where(own == own, own, taught).astype(np.float32)
        self._open = self._open if last == self._last else teacher._open
        self._last = self.compared = last

    def export(self) -> Saved:
        facts = {"last": self._last, "open": self._open, "parted": self.parted, "told": sorted(self.told)}
        facts |= {
            "partings": self.partings,
            "known": self._known,
            "fine": self.fine,
            "answered": self.answered,
        }
        # As bytes, since stored floats are twice as long.
        arrays = {
            _PREFIX + name: means[-KEPT:].astype("<f4").view(np.uint8) for name, means in self._means.items()
        }
        return Saved({"hours": facts}, arrays)

    @classmethod
    def restored(cls, saved: Saved) -> "HourlyMeans":
        made = cls()
        if facts := saved.facts.get("hours"):
            for key, array in saved.arrays.items():
                if is_of_hours(key, array):
                    made._means[key.removeprefix(_PREFIX)] = array.view("<f4").astype(np.float32)
            made._last = int(facts["last"])
            made.compared = made._last if made._means else math.inf
            made._open = {name: (float(x), float(count)) for name, (x, count) in dict(facts["open"]).items()}
            made.parted = {name: int(hour) for name, hour in dict(facts["parted"]).items()}
            made.fine = {name: float(excess) for name, excess in dict(facts["fine"]).items()}
            made.answered = {name: int(hour) for name, hour in dict(facts["answered"]).items()}
            made.told = set(map(str, facts["told"]))
            made.partings = {name: [*map(int, hours)] for name, hours in dict(facts["partings"]).items()}
            for name, spans in dict(facts["known"]).items():
                made._known[name] = [[int(start), int(stop)] for start, stop in spans]
        return made


def is_of_hours(key: str, array: "np.ndarray[Any, Any]") -> bool:
    """Whether `HourlyMeans` exported it."""
    return key.startswith(_PREFIX) and array.dtype == np.uint8
