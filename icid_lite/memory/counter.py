"""Tells a counter from a reading, and gives its rise per hour."""

from typing import ClassVar

import numpy as np

from icid_lite._arrays import LARGEST, Floats, Ints
from icid_lite._state import Learner
from icid_lite.memory.constants import HOUR, RISES


class Counter(Learner):
    STORED: ClassVar = {"counts": "_recent", "rises": "_rises", "falls": "_falls", "tick": "tick"}

    def __init__(self, time: float, value: float) -> None:
        self._recent = np.array([[time] * 3, [value] * 3])
        self._rises = self._falls = 0
        self.tick = LARGEST  # the least rise

    def counts(self, did: bool) -> bool:
        """Whether it is a counter, given that it `did` count until now. A reset does not end that."""
        return self._rises >= RISES and self._falls * RISES <= did * self._rises

    @property
    def has_fallen(self) -> bool:
        return self._falls > 0

    @property
    def latest(self) -> float:
        """The median of the last three readings."""
        return float(np.sort(self._recent[1])[1])

    def forget(self) -> None:
        self._rises = self._falls = 0

    def add_counts(self, other: "Counter") -> None:
        self._rises, self._falls = self._rises + other._rises, self._falls + other._falls
        self.tick = min(self.tick, other.tick)

    def rates(self, times: Floats, counts: Floats) -> tuple[Floats, Floats, Ints]:
        """Times, the rate up to each, and the reading that made it known. A reset is no rise."""
        later = np.flatnonzero(np.diff(times, prepend=self._recent[0, -1]) > 0)
        t, x = both = np.concatenate((self._recent, (times[later], counts[later])), axis=1)
        self._recent = both[:, -3:].copy()
        # The median of three leaves a counter as it is, less its wild readings.
        rises = np.diff(
            np.maximum(np.minimum(x[:-2], x[1:-1]), np.minimum(np.maximum(x[:-2], x[1:-1]), x[2:]))
        )
        self._rises += int((rises > 0).sum())
        self._falls += int((rises < 0).sum())
        self.tick = float(rises.min(initial=self.tick, where=rises > 0))
        rates = HOUR * np.maximum(rises, 0) / np.maximum(np.diff(t[1:-1]), 1e-6)
        return t[2:-1], np.minimum(rates, LARGEST), later
