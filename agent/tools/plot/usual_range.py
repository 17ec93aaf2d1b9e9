"""The range of readings that the long memory knew at each moment of a recording."""

import numpy as np

from agent.blocks import Floats
from icid_lite import LongMemory

_DAY = 86_400


def usual_range(times: Floats, values: Floats, alpha: float) -> Floats:
    """(2, samples): the lowest and highest usual reading, or NaN while no day is known."""
    found, memory = np.full((2, len(times)), np.nan), LongMemory(alpha)
    if not np.isnan(times).any():
        steady = np.cumsum(np.maximum(np.diff(times, prepend=times[0]), 0))  # a clock may be set back
        # A day is learned with the first reading after it.
        stops = [*(np.flatnonzero(np.diff(steady // _DAY)) + 2), len(times)]
        for start, stop in zip([0, *stops], stops, strict=False):
            found[0, start:stop], found[1, start:stop] = memory.usual_range("")
            memory.feed(steady[start:stop], [""], values[start:stop, None])
    return found
