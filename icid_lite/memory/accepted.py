"""What a field's owner has called fine: for each test, how far it went. Unlike the days, it never ages."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from icid_lite._arrays import Floats
from icid_lite._state import Learner
from icid_lite.memory import constants as c
from icid_lite.memory.usual import SIZES, TESTS, tests_of

# These tell how bad a state is. The others grow by themselves while it merely lasts.
_DEPTHS = np.array([(t.aspect, t.hours) in (("level", 1), ("roughness", 4)) for t in TESTS])
_JUMP = tests_of("jump")
_SPELLS = np.array([not test.hours for test in TESTS])
# The seconds that each mean is taken over. NaN for the other tests.
_MEANS = np.array([t.hours * c.HOUR if t.aspect in ("level", "time_of_day") else np.nan for t in TESTS])


class Accepted(Learner):
    """A value is that of a test's summary, negated for a low side."""

    STORED: ClassVar = {
        "accepted": "values",
        "worst": "_worst",
        "excused": "_excused",
        "grace": "_grace",
        "reached": "_reached",
    }
    GAPS: ClassVar = True

    def __init__(self) -> None:
        self.values = np.full(len(TESTS), np.nan)
        # (faults, tests): how far each of the latest faults went, by its number, in a ring.
        self._worst = np.full((c.ANSWERABLE, len(TESTS)), np.nan)
        # The test of a fault that was accepted while under way, or -1; and until when it counts as under way.
        self._excused, self._grace = -1, 0.0
        self._reached = np.nan  # by that test since then. It is fine too, unless it grows to a new report.

    def begin(self, fault: int) -> None:
        self._worst[fault % c.ANSWERABLE], self._excused = np.nan, -1

    def note(self, fault: int, values: Floats, edges: Floats) -> None:
        """One slot of a fault. Each argument is (tests,)."""
        worst = self._worst[fault % c.ANSWERABLE]
        np.fmax(worst, values, out=worst, where=values > edges)

    def by_name(self) -> dict[str, float]:
        return {
            test.name: value
            for test, value in zip(TESTS, self.values.tolist(), strict=True)
            if value == value
        }

    def replace(self, by_name: Mapping[str, float]) -> None:
        values = np.array([by_name.get(test.name, np.nan) for test in TESTS])
        if not np.array_equal(values, self.values, equal_nan=True):
            self.values, self._excused = values, -1

    def add(self, test: int, value: float) -> None:
        self.values[test] = np.fmax(self.values[test], value)

    def add_fault(self, fault: int) -> None:
        self.values = np.fmax(self.values, self._worst[fault % c.ANSWERABLE])

    def excuse(self, test: int, until: float) -> None:
        self._excused, self._grace, self._reached = test, until, np.nan

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.values).all())

    def passed(self, time: float, values: Floats, edges: Floats, excess: Floats, pause: float) -> Floats:
        """One slot's `excess`, less what is fine. The rest of an excused fault becomes fine as it comes."""
        # Noise that is fine also scatters the means, the more so the longer the `pause` between readings.
        scatter = c.NOISE * self.values[SIZES[2]] * np.sqrt(min(pause, c.SLOT) / _MEANS)
        passed: Floats = np.where(values <= np.fmax(self.bounds(edges), edges + scatter), 0.0, excess)
        # A level that is fine may be jumped to, and from.
        reach = np.fmax.reduce(self.values[SIZES[:2]] + edges[SIZES[1::-1]])
        passed[_JUMP & np.isnan(self.values) & (values <= reach)] = 0.0
        if self._excused < 0:
            return passed
        own, test = np.arange(len(TESTS)) == self._excused, self._excused
        if not _DEPTHS[test] and values[test] - edges[test] < c.GROWTH * (self.values[test] - edges[test]):
            passed[test], self._reached = 0.0, float(np.fmax(self._reached, values[test]))
        if (passed[own | _DEPTHS | _SPELLS] > 1).any():
            return passed
        np.fmax(self.values, values, out=self.values, where=~(own | _DEPTHS | _SPELLS) & (values > edges))
        if time > self._grace and not excess[test] > c.WORSE:
            self.add(test, self._reached)
            self._excused = -1
        return np.zeros(len(TESTS))

    def bounds(self, edges: Floats) -> Floats:
        """(tests,): beyond these a value is clearly worse than what was fine. NaN where nothing was."""
        bounds: Floats = self.values + c.WORSE * np.fmax(self.values - edges, 0)
        return bounds
