"""`rate`: each counter as its rise per second. A first count or a reset has none.

Counts that arrive in a burst were not taken in one, so the pauses within it give no rate. Only its last count
belongs to its time, and the burst gives one rate, for its whole rise, once it is over.
"""

import math
from collections.abc import Collection

from agent.blocks import Block

# Counts are a burst if they come closer than this many seconds, and than this share of their mean pause.
BURST, BURST_SHARE = 0.25, 0.25
# Pauses that the mean is taken over: more than a broker keeps for a client that is away.
PAUSES = 10_000
# Seconds that they must add up to, as the first counts may all be one burst.
LEAST_SPAN = 2.0
_LARGEST = 1e300


class _Counter:
    def __init__(self) -> None:
        self._count = self._time = self._count_before = self._time_before = math.nan
        self._in_burst = False
        self._mean, self._pauses = 0.0, 0

    def forget(self) -> None:
        self._count = self._count_before = math.nan

    def recorded_rate(self, count: float, now: float) -> float:
        """A recording's times are when counts were taken. Those with the same time make one rise."""
        rate = _rate(count - self._count, now - self._time)
        if now != self._time or count < self._count:
            self._count, self._time = count, now
        return rate

    def live_rate(self, count: float, now: float) -> float:
        pause, rate = now - self._time, math.nan
        is_known = self._mean * self._pauses >= LEAST_SPAN
        in_burst = pause <= (min(BURST, BURST_SHARE * self._mean) if is_known else BURST)
        if pause >= 0:
            self._pauses = min(self._pauses + 1, PAUSES)
            self._mean += (pause - self._mean) / self._pauses
        if count < self._count:
            self.forget()
        if not in_burst:
            if self._in_burst:
                rate = _rate(self._count - self._count_before, self._time - self._time_before)
            else:
                rate = _rate(count - self._count, pause)
            self._count_before, self._time_before = self._count, self._time
        self._count, self._time, self._in_burst = count, now, in_burst
        return rate


def _rate(rise: float, seconds: float) -> float:
    return min(rise / seconds, _LARGEST) if rise >= 0 and seconds > 0 else math.nan


class Rates:
    def __init__(self, names: Collection[str]) -> None:
        self.names, self.recorded = frozenset(names), False
        self._counters = {name: _Counter() for name in names}

    def interrupt(self) -> None:
        """The next count may be the oldest of a backlog."""
        for counter in self._counters.values():
            counter.forget()

    def apply(self, block: Block) -> Block:
        values, nows = block.values.copy(), block.nows.tolist()
        for place, name in enumerate(block.fields):
            if counter := self._counters.get(name):
                rate = counter.recorded_rate if self.recorded else counter.live_rate
                counts = zip(values[:, place].tolist(), nows, strict=True)
                values[:, place] = [count if math.isnan(count) else rate(count, now) for count, now in counts]
        return Block(block.fields, values, block.nows, block.walls)
