"""The time that a stream's long memory lives by."""

import math

import numpy as np

from agent.blocks import Block, Floats
from agent.formats.times import EARLIEST

# Seconds after a restart by which the wall clock has been set, if it ever is.
SETTLE = 3600.0
# A longer downtime is the same gap to the memory. This bounds the harm of a clock that is far ahead.
LONGEST_DOWNTIME = 86_400.0
WEEK = 7 * 86_400


class MemoryClock:
    """The long memory's time. It goes on across restarts, and no setting of the wall clock moves it.

    While the agent runs, it follows the clock for durations. The wall clock only says how long a restart
    took. A board with no clock may not know that for some minutes, so the time of day is settled later.
    """

    def __init__(self, time: float = 0.0, wall: float = math.nan, of_day: float = 0.0) -> None:
        """The arguments are what `export` gave."""
        self.time, self._wall = time, wall  # of the latest sample
        self._stored = (time + of_day, wall) if time else None  # until the time of day is settled
        self.of_day = math.nan if time else 0.0  # what `time` lacks to keep step with the time of day
        self._offset: float | None = None
        self._settle_at, self._lost = math.inf, False

    def read(self, block: Block) -> Floats:
        if self._offset is None:
            downtime = min(max(0.0, float(np.nan_to_num(block.walls[0] - self._wall))), LONGEST_DOWNTIME)
            self._offset = self.time + downtime - block.nows[0]
            self._settle_at = self.time + downtime + SETTLE
        times: Floats = block.nows + self._offset
        if times[0] < self.time:
            times[0] = self.time
        if len(times) > 1:  # joined topics in a recording each have their own clock
            np.maximum.accumulate(times, out=times)
        self.time, self._wall = float(times[-1]), float(block.walls[-1])
        if self._stored and self.time >= self._settle_at:
            (then, wall), self._stored = self._stored, None
            self._lost = not EARLIEST < wall <= self._wall
            self.of_day = 0.0 if self._lost else (then + self._wall - wall - self.time) % WEEK
        return times

    @property
    def ahead(self) -> float:
        """By how many seconds its time of day is ahead of UTC's."""
        time, wall, of_day = self.export()
        return (time + of_day - wall) % WEEK

    @classmethod
    def in_utc(cls) -> "MemoryClock":
        """For a memory that is taught before its first sample."""
        return cls(86_400.0, (EARLIEST // 86_400 + 1) * 86_400)

    def was_lost(self) -> bool:
        """True, once, if nothing tells how the time of day lies to what was learned before the restart."""
        lost, self._lost = self._lost, False
        return lost

    def export(self) -> tuple[float, float, float]:
        if self._stored:
            then, wall = self._stored
            return self.time, wall, then - self.time
        return self.time, 0.0 if math.isnan(self._wall) else self._wall, self.of_day
