"""Random centres, as a pure function of a key.

There is no generator to save, and a key gives the same draw with every NumPy on every machine.
A kernel's centres come from one fresh pool of the reference samples, so that cost does not grow with k.
Tables, shuffled once, say which members of the pool make each partitioning. No partitioning holds a
sample twice, and the tables use all members about evenly.
"""

import math
from functools import lru_cache
from hashlib import shake_128

import numpy as np

from icid_lite._arrays import Ints

# A pool of this size describes a distribution far better than the intervals that it helps compare.
POOL = 384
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


def pool_size(samples: int, psi: int) -> int:
    return min(samples, max(POOL, POOL_PER_CENTRE * psi)) // psi * psi


def draw_pool(key: str, samples: int, psi: int) -> Ints:
    """Distinct random numbers below `samples`: a multiple of `psi` of them.

    n -> (stride * n + shift) mod samples is one to one, so it turns one random subset into another.
    """
    stride, shift = divmod(int.from_bytes(shake_128(key.encode()).digest(16)) % samples**2, samples)
    while math.gcd(stride, samples) != 1:
        stride += 1
    pool = _subset(samples, pool_size(samples, psi)) * stride
    pool += shift
    pool %= samples
    return pool.astype(np.intp, copy=False)


@lru_cache(maxsize=32)
def _subset(samples: int, size: int) -> Ints:
    return shuffled("pool", 1, samples)[0, :size].astype(np.int64)


def subsets(key: str, n: int, psi: int, partitions: int) -> Ints:
    """(psi, partitions): random subsets of range(n), which between them use all of it evenly."""
    apart = n // psi  # subsets that one shuffle can serve without sharing a number
    places = shuffled(key, -(-partitions // apart), n)[:, : apart * psi]
    return np.ascontiguousarray(places.reshape(-1, psi)[:partitions].T)


@lru_cache(maxsize=16)
def bundle_picks(psi: int, group: int, partitions: int) -> Ints:
    """(parts, partitions): the bundles that make each partitioning, from a pool of psi * group members.

    The pool has shape (psi / parts, parts * group), and each column is a bundle of about √psi centres.
    A partitioning takes one of the `group` bundles of each part.
    """
    parts = next(parts for parts in range(math.isqrt(psi - 1) + 1, psi + 1) if psi % parts == 0)
    picks: Ints = shuffled("picks", parts, max(partitions, group))[:, :partitions] % group
    picks += group * np.arange(parts)[:, None]
    return picks
