"""A stream's `fields` settings applied to a block: which fields, which values, and which as rates."""

import math
from collections.abc import Collection

import numpy as np

from agent.blocks import Block
from agent.config import FieldSettings
from agent.logs import excerpt, listed

Fields = dict[str, FieldSettings]


def pick(block: Block, fields: Collection[str]) -> Block:
    """The configured fields of a block. Another letter case counts where the exact name is absent."""
    others = [name for name in block.fields if name not in fields]
    if not fields or not others:
        return block
    spellings = {name.casefold(): name for name in fields}
    stand_ins = {name: own for name in others if (own := spellings.get(name.casefold()))}
    present = {*block.fields, *stand_ins.values()}
    names = tuple(name for name in fields if name in present)
    values = block.columns(names)
    for name, own in stand_ins.items():
        column = values[:, names.index(own)]
        np.copyto(column, block.values[:, block.fields.index(name)], where=np.isnan(column))
    return Block(names, values, block.nows, block.walls)


def rule_out(picked: Block, fields: Fields) -> Block:
    """With NaN for the values that `valid` and `ignore` rule out."""
    values = picked.values
    for place, name in enumerate(picked.fields):
        if (field := fields[name]).valid or field.ignore:
            (low, high), column = field.valid or (-math.inf, math.inf), picked.values[:, place]
            wrong = (column < low) | (column > high) | (column[:, None] == field.ignore).any(axis=1)
            values = values.copy() if values is picked.values else values
            values[wrong, place] = np.nan
    return picked if values is picked.values else Block(picked.fields, values, picked.nows, picked.walls)


def signs_of_life(block: Block, picked: Block, good: Block, fields: Fields) -> tuple[Block, int, str]:
    """`good`, less the samples whose values are all ruled out. Then how many have no value, and why."""
    if not (empty := np.isnan(good.values).all(axis=1)).any():
        return good, 0, ""
    if had := next(picked[empty].readings()):
        why = f"ruled out by `valid` or `ignore`: {excerpt(str(had))}"
    else:
        why = f"it has {listed(next(block[empty].readings()))}, but none of {listed(fields)}"
    return good[~empty | np.isnan(picked.values).all(axis=1)], int(empty.sum()), why


def with_values(block: Block) -> Block:
    if block.fields and not math.isnan(np.vdot(block.values, block.values)):  # the quickest look for a NaN
        return block
    return block[~np.isnan(block.values).all(axis=1)]


# Counts are a burst if they come closer than this many seconds, and than this share of their mean pause.
BURST, BURST_SHARE = 0.25, 0.25
# Pauses that the mean is taken over: more than a broker keeps for a client that is away.
PAUSES = 10_000
# Seconds that they must add up to, as the first counts may all be one burst.
LEAST_SPAN = 2.0
# What goes on for so many seconds is no burst, but the meter's new pace.
LONGEST_BURST = 30.0
# A count that rises by this many times the largest rise so far is doubted, as is one that falls.
WILD = 1000.0
_LARGEST = 1e300


class _Counter:
    def __init__(self, recorded: bool) -> None:
        self._believe = self._recorded_rate if recorded else self._live_rate
        self._count = self._time = self._count_before = self._time_before = math.nan
        self._burst_began = math.inf
        self._mean, self._pauses = 0.0, 0
        self._largest_rise = 0.0
        self._doubted: tuple[float, float] | None = None  # a count and its time

    def forget(self) -> None:
        self._count = self._count_before = math.nan
        self._doubted = None

    def rate(self, count: float, now: float) -> float:
        """A doubted count has none. The next shows whether the counter goes on from there or from before."""
        rise, doubted = count - self._count, self._doubted
        self._doubted = None
        if rise < 0 or rise > WILD * (self._largest_rise or max(abs(self._count), 1.0)):
            if doubted is None or count < doubted[0] or (rise > 0 and doubted[0] < self._count):
                self._doubted = count, now
                return math.nan
            if rise < 0 and count == doubted[0]:  # reset and at rest, or the same error again
                self._doubted = count, now
                return 0.0
            if rise < 0:
                self._believe(*doubted)
        self._largest_rise = max(self._largest_rise, count - self._count)
        return self._believe(count, now)

    def _recorded_rate(self, count: float, now: float) -> float:
        """A recording's times are when counts were taken. Those with the same time make one rise."""
        rate = _rate(count - self._count, now - self._time)
        if now != self._time or count < self._count:
            self._count, self._time = count, now
        return rate

    def _live_rate(self, count: float, now: float) -> float:
        pause, rate = now - self._time, math.nan
        is_known = self._mean * self._pauses >= LEAST_SPAN
        is_close = pause <= (min(BURST, BURST_SHARE * self._mean) if is_known else BURST)
        if pause >= 0:
            self._pauses = min(self._pauses + 1, PAUSES)
            self._mean += (pause - self._mean) / self._pauses
        if count < self._count:
            self.forget()
        if is_close and now - self._burst_began < LONGEST_BURST:
            self._burst_began = min(self._burst_began, now)
        else:
            if self._burst_began < math.inf:
                rate = _rate(self._count - self._count_before, self._time - self._time_before)
            else:
                rate = _rate(count - self._count, pause)
            self._count_before, self._time_before = self._count, self._time
            self._burst_began = now if is_close else math.inf
        self._count, self._time = count, now
        return rate


def _rate(rise: float, seconds: float) -> float:
    return min(rise / seconds, _LARGEST) if rise >= 0 and seconds > 0 else math.nan


class Rates:
    """`rate`: each counter as its rise per second. A first count or a reset has none.

    Counts that arrive in a burst were not taken in one, so the pauses within it give no rate. Only its last
    count belongs to its time, and the burst gives one rate, for its whole rise, once it is over.
    """

    def __init__(self, names: Collection[str], recorded: bool) -> None:
        self.names = frozenset(names)
        self._counters = {name: _Counter(recorded) for name in names}

    def interrupt(self) -> None:
        """The next count may be the oldest of a backlog."""
        for counter in self._counters.values():
            counter.forget()

    def apply(self, block: Block) -> Block:
        values, nows = block.values.copy(), block.nows.tolist()
        for place, name in enumerate(block.fields):
            if counter := self._counters.get(name):
                rate = counter.rate
                counts = zip(values[:, place].tolist(), nows, strict=True)
                values[:, place] = [count if math.isnan(count) else rate(count, now) for count, now in counts]
        return Block(block.fields, values, block.nows, block.walls)
