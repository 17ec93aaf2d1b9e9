"""The Isolation Kernel (equations 3 to 6), the scores that it gives, and the paper's choice of its ψ.

A kernel is t partitionings, each the Voronoi cells of ψ random centres. The centres come from one fresh
pool of the reference samples, so that cost does not grow with k. Tables, shuffled once, say which members
of the pool make each partitioning. No partitioning holds a sample twice, and the tables use all members
about evenly.

Of the candidates for ψ, the paper takes the one whose scores are the most stable.
"""

import math
from collections.abc import Callable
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


CANDIDATES = (2, 4, 8, 16, 32, 64)
# Approximate entropy compares every run of scores with every other. Past this many pairs, which is 2,896
# scores, it takes evenly spaced runs, but no fewer than LEAST_RUNS. So its cost becomes linear.
MOST_PAIRS, LEAST_RUNS = 1 << 23, 512


def approximate_entropy(scores: Floats) -> float:
    """Pincus's ApEn with the usual settings: runs of 2, alike within 0.2 standard deviations."""
    n = len(scores)
    if n < 3:
        return 0.0
    # The scores alike to one are a range of ranks, and one unsigned comparison tests for a range.
    ordered, reach, small = np.sort(scores), 0.2 * scores.std(), np.min_scalar_type(2 * n)
    rank, low = (ordered.searchsorted(each).astype(small) for each in (scores, scores - reach))
    width = ordered.searchsorted(scores + reach, "right").astype(small) - low
    runs = min(n - 1, max(LEAST_RUNS, MOST_PAIRS // n))
    starts = np.arange(runs, dtype=np.int64) * (n - 1) // runs
    of_two, of_three = [], []
    for first in range(0, runs, step := max(1, BLOCK // n)):
        at = starts[first : first + step, None]
        alike = (rank[:-1] - low[at] < width[at]) & (rank[1:] - low[at + 1] < width[at + 1])
        of_two.append(alike.sum(axis=1, dtype=small))
        at = at[at[:, 0] < n - 2]
        alike = alike[: len(at), :-1] & (rank[2:] - low[at + 2] < width[at + 2])
        of_three.append(alike.sum(axis=1, dtype=small))
    two, three = np.concatenate(of_two) / (n - 1.0), np.concatenate(of_three) / (n - 2.0)
    return float(np.log(two, dtype=np.float64).mean() - np.log(three, dtype=np.float64).mean())


def gini(scores: Floats) -> float:
    """Half of the mean difference between two scores, over the mean score."""
    n, total = len(scores), scores.sum()
    return float(np.sort(scores) @ (2.0 * np.arange(n) - n + 1) / (n * total)) if total > 0 else 0.0


CRITERIA: dict[str, Callable[[Floats], float]] = {
    "entropy": approximate_entropy,
    "variance": lambda scores: float(scores.var()),
    "gini": gini,
}


def choose_psi(scores_under: Callable[[int], Floats], samples: int, criterion: str) -> tuple[int, Floats]:
    """Algorithm 1: the best ψ for so many samples, and its scores. Of equals, the sharpest kernel wins."""
    scores = {psi: scores_under(psi) for psi in reversed(CANDIDATES) if psi <= samples}
    best = min(scores, key=lambda psi: float(f"{CRITERIA[criterion](scores[psi]):.12f}"))
    return best, scores[best]
