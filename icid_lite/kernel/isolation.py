"""The Isolation Kernel (equations 3 to 6): t partitionings, each the Voronoi cells of ψ random centres.

The centres come from one fresh pool of the reference samples, so that cost does not grow with k.
Tables, shuffled once, say which members of the pool make each partitioning. No partitioning holds a
sample twice, and the tables use all members about evenly.
"""

import math
from functools import lru_cache
from hashlib import shake_128

import numpy as np

from icid_lite._arrays import BLOCK, Floats, Ints
from icid_lite.kernel.ranges import Ranges
from icid_lite.kernel.tables import shuffled
from icid_lite.kernel.voronoi import Voronoi

# A pool of this size describes a distribution far better than the intervals that it helps compare.
POOL = 384
POOL_PER_CENTRE = 8

Kernel = Ranges | Voronoi


def partition(reference: Floats, psi: int, partitions: int, key: str) -> Kernel:
    """Draw the partitionings that `key` names from the samples in `reference`.

    The kernel lies in scratch space, so it is valid until this thread draws the next.
    """
    pool = draw_pool(key, reference.shape[1], psi)
    if len(reference) == 1:
        return Ranges(reference[0].take(pool), psi, partitions)
    return Voronoi(reference, pool, psi, partitions)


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


def intervals_at_a_time(cells: int, window: int) -> int:
    return max(4, BLOCK // 2 // max(cells, window))


def adjacent_products(kernel: Kernel, series: Floats, window: int) -> tuple[Floats, Floats]:
    """The product of each whole interval's embedding with itself, and with the next one's."""
    intervals, cells = series.shape[1] // window, kernel.psi * kernel.partitions
    own, shared, last = np.empty(intervals), np.empty(intervals), np.zeros(cells)
    step = intervals_at_a_time(cells, window)
    room = np.empty((min(step, intervals), cells))
    for start in range(0, intervals, step):
        stop = min(start + step, intervals)
        counts = kernel.counts(series[:, start * window : stop * window], room[: stop - start])
        rows, columns = counts[:, None], counts[:, :, None]
        own[start:stop] = (rows @ columns).ravel()
        shared[start], shared[start + 1 : stop] = last.dot(counts[0]), (rows[:-1] @ columns[1:]).ravel()
        last[:] = counts[-1]
    return own, shared[1:]


def dissimilarity(first: Floats, second: Floats, shared: Floats) -> Floats:
    """1 - cosine, from the products of two embeddings with themselves and each other: equations 7 and 8."""
    score: Floats = np.maximum(1.0 - shared / np.sqrt(first * second), 0.0)
    return score
