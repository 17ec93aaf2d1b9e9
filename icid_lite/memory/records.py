"""How wild a field is: by how much it has passed its own edges, in each week of the last year.

Rain, dust and a heating's first days pass six weeks' extremes again and again, each by an amount of its own.
"""

from typing import ClassVar

import numpy as np

from icid_lite._arrays import Array, Floats
from icid_lite._state import Learner
from icid_lite.memory import constants as c


class Records(Learner):
    STORED: ClassVar = {"records": "_weeks", "record_days": "_days"}
    GAPS: ClassVar = True

    def __init__(self, tests: int, weeks: int = 1) -> None:
        # In each test's own unit. The last is this week.
        self._weeks: Floats = np.full((weeks, tests), np.nan)
        self._days = 0  # of this week

    def note(self, overshoots: Floats) -> None:
        """`overshoots` is (days, tests), of one day or of one whole fault."""
        self._weeks[-1] = np.fmax(self._weeks[-1], np.fmax.reduce(overshoots))

    def pass_days(self, days: int) -> None:
        self._days += days
        if self._days >= c.WEEK:
            self._weeks = np.concatenate((self._weeks[1 - c.WEEKS :], np.full_like(self._weeks[:1], np.nan)))
            self._days = 0

    def margins(self, pressing: Array) -> Floats:
        """(tests,): the least that each needs. `pressing` tests heed only what has happened twice."""
        known = np.concatenate((np.zeros_like(self._weeks[:1]), np.nan_to_num(self._weeks)))
        second, first = np.sort(known, axis=0)[-2:]
        margins: Floats = np.maximum(np.where(pressing, 0, c.ONCE * first), c.TWICE * second)
        return margins

    def learn_from(self, teacher: "Records") -> None:
        """The longer record counts. Both may hold the same week, and that must not count as twice."""
        if len(teacher._weeks) > len(self._weeks):
            self._weeks, self._days = teacher._weeks.copy(), teacher._days
