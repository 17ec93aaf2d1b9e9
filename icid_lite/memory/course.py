"""Tells when a field's fault is over, and when it comes back before a calm day has passed."""

from typing import ClassVar, Literal

import numpy as np

from icid_lite._arrays import Floats
from icid_lite._state import Learner
from icid_lite.memory import constants as c
from icid_lite.memory.usual import TESTS

_HOURS = np.array([test.hours for test in TESTS])


class Course(Learner):
    """A day's mean stays unusual long after its cause. So only tests as quick as the first to pass count."""

    STORED: ClassVar = {
        "wrong": "is_wrong",
        "lead": "_lead",
        "troubled": "_troubled",
        "returned": "_returned",
    }

    def __init__(self) -> None:
        self.is_wrong = False
        self._lead = 0  # hours
        self._troubled = 0.0  # when it last was
        self._returned = False

    def begin(self, time: float, passed: "Floats | None") -> None:
        self.is_wrong, self._returned = True, False
        self._lead = 1 if passed is None else max(1, int(_HOURS[passed > 1].min()))
        self._troubled = time

    def step(self, time: float, passed: Floats) -> Literal["over", "again"] | None:
        """`passed` is (tests,): by how many margins one slot lies beyond each edge."""
        if not self.is_wrong:
            if not (passed[time - self._troubled >= _HOURS * c.HOUR] > 1).any():
                return None
            self.begin(time, passed)
            self._returned = True
            return "again"
        quick = passed[self._lead >= _HOURS]
        if (quick > c.CALM_EXCESS).any() or np.isnan(passed[self._lead == _HOURS]).all():
            self._troubled = time
        elif time - self._troubled >= (c.DAY if self._returned else c.CALM):
            self.is_wrong = False
            return "over"
        return None
