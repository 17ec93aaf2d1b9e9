"""Random centres, as a pure function of a key.

There is no generator to save, and a key gives the same draw with every NumPy on every machine.
"""

from functools import lru_cache
from hashlib import shake_128

import numpy as np

from icid_lite._arrays import Ints

# Centres come from a random pool of the reference samples, so that cost does not grow with k.
# A pool of this size describes a distribution far better than the intervals that it helps compare.
POOL = 512
POOL_PER_CENTRE = 8


def shuffled(key: str, rows: int, n: int) -> Ints:
    """(rows, n): independent random orders of range(n)."""
    noise = np.frombuffer(shake_128(key.encode()).digest(4 * rows * n), "<u4").reshape(rows, n)
    # The index rides in the low bits: a plain sort then finds the order, and has no ties.
    order = noise.astype(np.int64) << 31
    order |= np.arange(n)
    order.sort(axis=1)
    order &= 2**31 - 1
    return order.astype(np.intp, copy=False)


def draw(key: str, samples: int, psi: int, partitions: int) -> tuple[Ints, Ints]:
    """Draw `psi` of `samples` without replacement, `partitions` times over.

    Returns `pool`, sample numbers of shape (psi, group), and `picks` of shape (psi, partitions):
    centre j of partitioning i is `pool.flat[picks[j, i]]`. The pool is a fresh shuffle cut into
    psi groups, and a partitioning takes one sample from each group, so every subset is equally likely.
    """
    group = min(samples, max(POOL, POOL_PER_CENTRE * psi)) // psi
    pool = shuffled(key, 1, samples)[0, : psi * group].reshape(psi, group)
    return pool, _picks(psi, group, partitions)


@lru_cache(maxsize=16)
def _picks(psi: int, group: int, partitions: int) -> Ints:
    picks: Ints = shuffled("picks", psi, max(partitions, group))[:, :partitions] % group
    picks += group * np.arange(psi)[:, None]
    return picks
