"""iCPD: for every sample, the score of the w samples before it against the w after it.

The score needs only three sums over cells: L·L, R·R and L·R, for the counts on the left and the right.
One step moves three samples in, across and out, and each move changes those sums by what one cell per
partitioning holds. So a step costs the same whatever w and ψ are. Steps cannot be vectorised along time,
so several lanes, each at another place in the series, take theirs together.
"""

import numpy as np

from icid_lite._arrays import Floats, Ints
from icid_lite.kernel.isolation import Kernel

LANES = 16
# The least number of pairs of sample and partitioning that are labelled at a time.
_STRETCH = 1 << 23
# A cell's two counts share one integer, so that one look-up and one sum serve both.
_LEFT, _RIGHT = 1, 1 << 32


def point_scores(kernel: Kernel, series: Floats, window: int) -> Floats:
    """(n,): each sample's score, or 0 where a whole window does not fit on both sides."""
    n = series.shape[1]
    scores = np.zeros(n)
    step = max(_STRETCH // kernel.partitions, 8 * window)
    for start in range(window, n - window, step):
        stop = min(start + step, n - window)
        labels = np.ascontiguousarray(kernel.labels(series[:, start - window : stop + window]).T)
        scores[start:stop] = _slide(labels, kernel.psi, window)
    return scores


def _slide(labels: Ints, psi: int, window: int) -> Floats:
    """The scores of all but `window` samples at either end, from labels of shape (n, partitions)."""
    count, partitions = len(labels) - 2 * window, labels.shape[1]
    # Filling a lane's first counts costs 2w labels, so a lane is at least w long.
    lanes = max(1, min(LANES, count // window))
    length, cells = -(-count // lanes), psi * partitions
    starts = np.minimum(np.arange(lanes) * length, count - length)  # the last lane may overlap
    first_cell = np.arange(0, lanes * cells, psi).reshape(lanes, partitions)

    table, sums = np.empty((lanes, cells), np.int64), np.empty((3, length, lanes), np.int64)
    for lane, start in enumerate(starts):
        # The sample that is scored counts on the right, until its score is worked out.
        left, right = (
            np.bincount((side + first_cell[0]).ravel(), minlength=cells).astype(np.int64)
            for side in np.split(labels[start : start + 2 * window + 1], [window])
        )
        table[lane] = left * _LEFT + right * _RIGHT
        sums[:, 0, lane] = left @ left, right @ right, left @ right

    # Which sample moves, counted from the left window's start, and what that adds to its cells.
    moves = np.array([window, 0, 2 * window + 1]), (_LEFT - _RIGHT, -_LEFT, _RIGHT)
    rows, flat = starts + moves[0][:, None], table.reshape(-1)
    found = np.empty((length, 3, lanes), np.int64)  # what those cells held, summed
    places, held = np.empty((3, lanes, partitions), np.intp), np.empty((3, lanes, partitions), np.int64)
    parts = list(zip(places.reshape(3, -1), held.reshape(3, -1), moves[1], strict=True))
    for step in range(length):
        places[:] = labels[step:].take(rows, axis=0, mode="clip")  # only the very last move is clipped
        places += first_cell
        for place, before, change in parts:
            flat[place] = flat.take(place, out=before, mode="clip") + change
        np.add.reduce(held, axis=2, out=found[step])

    # A count that goes from c to c ± 1 changes its square by 1 ± 2c.
    left, right = found % _RIGHT, found // _RIGHT
    sums[0, 1:] = 2 * (left[:-1, 0] - left[:-1, 1] + partitions)
    sums[1, 1:] = 2 * (right[:-1, 2] - right[:-1, 0] + partitions)
    sums[2, 1:] = right[:-1, 0] - left[:-1, 0] - partitions - right[:-1, 1] + left[:-1, 2]
    own_left, own_right, shared = sums.cumsum(axis=1).astype(np.float64)
    own_right += partitions - 2 * right[:, 0]
    shared -= left[:, 0]
    scores = np.empty(count)
    scores[starts + np.arange(length)[:, None]] = 1.0 - shared / np.sqrt(own_left * own_right)
    return np.maximum(scores, 0.0)
