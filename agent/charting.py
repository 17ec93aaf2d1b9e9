"""What charts share: the columns by which readings are thinned, and the scale of values with its ticks.

It needs neither NumPy nor matplotlib, because the page's process loads neither.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

MARGIN = 0.08  # of the range, above and below it
FLAT_MARGIN = 0.05  # of the level, if there is no range
TINY = 1e-200  # a smaller range could not be divided into steps
LEAST_TICKS = 2  # one alone gives no sense of size

T = TypeVar("T")


def columns(items: Sequence[T], column_of: Callable[[T], float]) -> Iterator[Sequence[T]]:
    """The items of each column that has any. `column_of` must never decrease from one item to the next.

    A column's end is found by bisection, so a million samples cost little more than a thousand.
    """
    start = 0
    while start < len(items):
        stop = bisect_right(items, column_of(items[start]), start + 1, key=column_of)
        yield items[start:stop]
        start = stop


@dataclass(frozen=True)
class Scale:
    """The values at a chart's lower and upper edge.

    >>> Scale.around(10, 35, resolution=1e-9)
    Scale(low=8.0, high=37.0)
    >>> Scale(8, 37).ticks(most_steps=4)
    [10.0, 20.0, 30.0]
    """

    low: float
    high: float

    @classmethod
    def around(cls, lowest: float, highest: float, resolution: float) -> "Scale":
        """With a margin. Readings that differ by less than `resolution` of their size are drawn flat."""
        if highest - lowest > max(resolution * abs(highest), TINY):
            margin = MARGIN * (highest - lowest)
        elif abs(highest) >= TINY:
            margin = FLAT_MARGIN * abs(highest)
        else:
            margin = 1.0
        return cls(lowest - margin, highest + margin)

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def step(self, most_steps: float) -> float:
        """The least round step of which the scale holds `most_steps` at most, if it gives enough ticks."""
        span = self.high - self.low
        power = 10.0 ** math.floor(math.log10(span / most_steps))
        steps = [power * factor for factor in (0.5, 1, 2, 5, 10, 20)]
        index = next(index for index, step in enumerate(steps) if span / step <= most_steps)
        if len(self._multiples(steps[index])) < LEAST_TICKS:
            index -= 1
        return steps[index]

    def ticks(self, most_steps: float) -> list[float]:
        return self._multiples(self.step(most_steps))

    def _multiples(self, step: float) -> list[float]:
        first, last = math.ceil(self.low / step), math.floor(self.high / step)
        return [count * step for count in range(first, last + 1)]
