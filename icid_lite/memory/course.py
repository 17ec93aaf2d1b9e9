"""Tells when a field's fault is over, and when it comes back before a calm day has passed."""

from typing import ClassVar, Literal

import numpy as np

from icid_lite._arrays import Floats
from icid_lite._state import Learner
from icid_lite.memory import constants as c
from icid_lite.memory.usual import TESTS, tests_of

# A jump is from the last day's mean, so it lingers for a day, and the way back is another.
_JUMP = tests_of("jump")
_HOURS = np.where(_JUMP, 24, [test.hours for test in TESTS])
_CALM = 0.5  # margins: halfway back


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
        self._lead = 0  # hours; 0 while only a jump has passed
        self._troubled = 0.0  # when it last was
        self._returned = False

    def begin(self, time: float, passed: "Floats | None") -> None:
        self.is_wrong, self._returned = True, False
        self._lead = 1 if passed is None else _lead(passed)
        self._troubled = time

    def step(self, time: float, passed: Floats) -> Literal["over", "again"] | None:
        """`passed` is (tests,): by how many margins one slot lies beyond each edge."""
        if not self.is_wrong:
            if not (passed[time - self._troubled >= _HOURS * c.HOUR] > 1).any():
                return None
            self.begin(time, passed)
            self._returned = True
            return "again"
        self._lead = self._lead or _lead(passed)
        lead = self._lead or 24
        if (passed[lead >= _HOURS] > _CALM).any() or np.isnan(passed[lead == _HOURS]).all():
            self._troubled = time
        elif time - self._troubled >= (c.DAY if self._returned else c.SETTLE):
            self.is_wrong = False
            return "over"
        return None


def _lead(passed: Floats) -> int:
    hours = _HOURS[(passed > 1) & ~_JUMP]
    return max(1, int(hours.min())) if len(hours) else 0
