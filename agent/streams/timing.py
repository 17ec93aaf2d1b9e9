"""When samples were taken, and `every`, which puts them on a regular clock."""

import math
from collections.abc import Iterator

import numpy as np

from agent.blocks import Block
from agent.formats import MAX_FIELDS, TIME, Reading
from agent.streams.decoding import MOST_CELLS

# Seconds. Messages that come closer together than this were sent together.
TOGETHER = 0.02
# Seconds after a late sample, or after its source has come back, within which more of a backlog may follow.
BACKLOG = 2.0


class SampleClock:
    """A sample was taken at its arrival, unless its own time stamp shows that it was held up.

    A device's clock may be hours off, so only the steps between its stamps are believed. A late sample is
    placed that far after the one before, and never later than its arrival.
    """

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


# Steps filled in at one go. A longer gap is a pause in a recording, or a stalled machine.
MAX_FILL = 10_000


class Resampler:
    """A step's sample has the mean of each field that reported in it, and the time of its end."""

    def __init__(self, every: float) -> None:
        self._every = every
        self._start: float | None = None  # None while it is stopped
        self._steps, self._reached = 0, -math.inf
        self._means: dict[str, tuple[float, int]] = {}
        self.last: Reading = {}  # each field's last reading
        self._latest: Reading = {}  # in this step
        self._standing: Reading = {}  # the last readings of the step before, where they were not its means
        self.filled: set[str] = set()  # the fields in which such a reading has filled a step
        self._ended: list[tuple[Reading, float, float]] = []

    def start(self, now: float) -> None:
        if self._start is None:
            self._start, self._steps = max(now, self._reached), 0

    def stop(self) -> None:
        """Fill in nothing until the next reading."""
        if self._start is not None:
            self._reached, self._start = self._start + self._steps * self._every, None

    def take(self, block: Block) -> Iterator[Block]:
        """The steps that have ended by the last of these readings."""
        for reading, now, wall in zip(
            block.readings(), block.nows.tolist(), block.walls.tolist(), strict=True
        ):
            self._end_steps(now, wall - now)
            if reading:
                self.start(now)
            for name, value in reading.items():
                mean, count = self._means.get(name, (value, 0))
                if count or len(self._means) < MAX_FIELDS:
                    # A running mean of equal values is exactly that value, which a sum over a count is not.
                    self._means[name] = mean + (value / (count + 1) - mean / (count + 1)), count + 1
                    self._latest[name] = value
                    if name in self.last or len(self.last) < MAX_FIELDS:
                        self.last[name] = value
            if len(self._ended) * len(block.fields) > MOST_CELLS:
                yield from self._hand_over()
        yield from self._hand_over()

    def advance(self, until: float, wall_offset: float) -> Iterator[Block]:
        self._end_steps(until, wall_offset)
        return self._hand_over()

    def _end_steps(self, until: float, wall_offset: float) -> None:
        if self._start is None:
            return
        # The margin keeps a reading that is exactly on a step's start out of the step before.
        ended = int((until - self._start) / self._every + 1e-4)
        for step in range(self._steps + 1, min(ended, self._steps + MAX_FILL) + 1):
            means, self._means, end = self._means, {}, self._start + step * self._every
            sample = self._standing | {name: mean for name, (mean, _) in means.items()}
            self.filled.update((self._standing.keys() - means.keys()) & self.last.keys())
            self._standing = {name: last for name, last in self._latest.items() if last != sample[name]}
            self._latest = {}
            self._ended.append((sample, end, end + wall_offset))
        self._steps = max(self._steps, ended)

    def _hand_over(self) -> Iterator[Block]:
        ended, self._ended = self._ended, []
        size = MOST_CELLS // max(1, len({name for reading, _, _ in ended for name in reading})) + 1
        for first in range(0, len(ended), size):
            yield Block.of_readings(*zip(*ended[first : first + size], strict=True))
