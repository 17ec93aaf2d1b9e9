"""A series of any length reduced to what a panel can show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agent.blocks import Floats

COLUMNS = 700
MOST_POINTS = 4 * COLUMNS  # up to here every sample is drawn
# A reading is off the scale if it lies this many ranges beyond the others, which are all but a share
# at either end. It would leave them too little of the panel's height to see a change in.
FAR = 8.0
FAR_SHARE = 0.01
LARGEST = 1e150  # an axis must be able to compute with its limits


@dataclass(frozen=True)
class Outline:
    """A NaN in `low`, `mean` and `high` lifts the pen."""

    x: Floats
    low: Floats
    mean: Floats
    high: Floats


def outline(x: Floats, values: Floats, gaps: "np.ndarray[Any, Any]") -> Outline:
    """The range and mean of each column's samples. No column reaches across a gap; NaN is left out."""
    starts = np.arange(len(x))
    if len(x) > MOST_POINTS:
        edges = x.searchsorted(np.linspace(x[0], x[-1], COLUMNS, endpoint=False))
        starts = np.union1d(edges, np.flatnonzero(gaps))
    known = ~np.isnan(values)
    counts = np.add.reduceat(known, starts, dtype=np.intp)
    mean = np.add.reduceat(np.where(known, values, 0.0), starts) / np.where(counts, counts, np.nan)
    middle = (x[starts] + x[np.append(starts[1:], len(x)) - 1]) / 2
    lifts = np.flatnonzero(gaps[starts])
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    lifted = (np.insert(y, lifts, np.nan) for y in (low, mean, high))
    return Outline(np.insert(middle, lifts, middle[lifts]), *lifted)


def scale(values: Floats, levels: Sequence[float] = ()) -> tuple[float, float]:
    """The lowest and highest reading on the scale. `levels`, which alerts speak of, are always on it."""
    ordered = np.sort(values[~np.isnan(values)]).clip(-LARGEST, LARGEST)
    spare = max(1, int(FAR_SHARE * len(ordered))) if len(ordered) > 8 else 0
    inner = np.clip([ordered[spare], ordered[-1 - spare], *levels], -LARGEST, LARGEST)
    low, high = inner.min(), inner.max()
    reach = FAR * (high - low)
    if not reach:  # a field at rest: its few other readings are all there is to see
        moves = np.abs(ordered[ordered != low] - low)
        reach = FAR * np.sort(moves)[(len(moves) - 1) // 2] if len(moves) else 0.0
    kept = ordered[(ordered >= low - reach) & (ordered <= high + reach)]
    return float(kept[0]), float(kept[-1])
