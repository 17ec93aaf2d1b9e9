"""When a sample was taken: at its arrival, unless its own time stamp shows that it was held up.

A device's clock may be hours off, so only the steps between its stamps are believed. A late sample is placed
that far after the one before, and never later than its arrival.
"""

import math

import numpy as np

from agent.blocks import Block
from agent.formats import TIME

# Seconds. Messages that come closer together than this were sent together.
TOGETHER = 0.02
# Seconds after a late sample, or after its source has come back, within which more of a backlog may follow.
BACKLOG = 2.0


class SampleClock:
    def __init__(self) -> None:
        self.stamp = self.wall = math.nan  # of the last sample that had a stamp
        self._now = self._arrived = math.nan
        self._lag = 0.0
        self.late_at = self._awaited_until = -math.inf  # when a late sample last came; see `awaits_backlog`

    def place(self, block: Block) -> Block:
        """The block without its stamps, at the times at which its samples were taken."""
        if TIME not in block.fields:
            return block
        stamps = block.values[:, block.fields.index(TIME)].tolist()
        lags = np.array(list(map(self._lag_of, stamps, block.nows.tolist(), block.walls.tolist())))
        if lags.any():
            self.late_at = float(block.nows[lags > 0][-1])
            self.await_backlog(self.late_at)
        return without_stamps(Block(block.fields, block.values, block.nows - lags, block.walls - lags))

    def _lag_of(self, stamp: float, now: float, wall: float) -> float:
        if math.isnan(stamp + wall):
            return 0.0
        if math.isnan(self._now):  # after a restart, only the wall clock knows when the last sample was
            self._now = self._arrived = now - (wall - self.wall)
        step = stamp - self.stamp
        lag, slack = now - self._now - step, max(step / 2, 1.0 if stamp.is_integer() else TOGETHER)
        begins = step > 0 and self._lag <= slack < lag
        goes_on = step >= 0 and self._lag > 0 and now - self._arrived < max(step / 2, TOGETHER)
        self._lag = max(lag, 0.0) if begins or goes_on else 0.0
        self.stamp, self.wall, self._now, self._arrived = stamp, wall - self._lag, now - self._lag, now
        return self._lag

    def is_newer(self, sample: Block) -> bool:
        """Whether its stamp shows it to be later than all before."""
        return bool(sample.columns((TIME,))[0, 0] > self.stamp)

    def await_backlog(self, now: float) -> None:
        if not math.isnan(self.stamp):
            self._awaited_until = now + BACKLOG

    def awaits_backlog(self, now: float) -> bool:
        """Whether samples from before `now` may still come."""
        return now < self._awaited_until


def without_stamps(block: Block) -> Block:
    if TIME not in block.fields:
        return block
    fields = tuple(name for name in block.fields if name != TIME)
    return Block(fields, block.columns(fields), block.nows, block.walls)
