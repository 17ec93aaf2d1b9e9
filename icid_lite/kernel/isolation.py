"""The Isolation Kernel: which Voronoi cell of each partitioning a sample falls in.

An interval's embedding is its count of samples per cell. The cosine of two such counts is the
paper's normalised Isolation Distributional Kernel. Series have shape (fields, n).
"""

import math

import numpy as np

from icid_lite._arrays import BLOCK, Floats
from icid_lite.kernel.ranges import Ranges
from icid_lite.kernel.tables import draw_pool
from icid_lite.kernel.voronoi import Voronoi

Kernel = Ranges | Voronoi


def partition(reference: Floats, psi: int, partitions: int, key: str) -> Kernel:
    """Draw the partitionings that `key` names from the samples in `reference`."""
    pool = draw_pool(key, reference.shape[1], psi)
    if len(reference) == 1:
        return Ranges(reference[0].take(pool), psi, partitions)
    return Voronoi(reference, pool, psi, partitions)


def dissimilarity(first: Floats, second: Floats, shared: Floats) -> Floats:
    """1 - cosine, from the products of two embeddings with themselves and each other: the paper's score."""
    score: Floats = np.maximum(1.0 - shared / np.sqrt(first * second), 0.0)
    return score


def last_score(kernel: Kernel, series: Floats, window: int) -> float:
    """The same for the last two intervals of `series`."""
    counts = kernel.counts(series[:, -2 * window :], window)
    first, second = counts[0], counts[1]
    return max(1.0 - float(first.dot(second)) / math.sqrt(first.dot(first) * second.dot(second)), 0.0)


def intervals_at_a_time(cells: int, window: int) -> int:
    return max(4, BLOCK // 2 // max(cells, window))


def adjacent_products(kernel: Kernel, series: Floats, window: int) -> tuple[Floats, Floats]:
    """The product of each whole interval's embedding with itself, and with the next one's."""
    intervals, cells = series.shape[1] // window, kernel.psi * kernel.partitions
    own, shared, last = np.empty(intervals), np.empty(intervals), np.zeros(cells)
    step = intervals_at_a_time(cells, window)
    for start in range(0, intervals, step):
        stop = min(start + step, intervals)
        counts = kernel.counts(series[:, start * window : stop * window], window)
        rows, columns = counts[:, None], counts[:, :, None]
        own[start:stop] = (rows @ columns).ravel()
        shared[start], shared[start + 1 : stop] = last.dot(counts[0]), (rows[:-1] @ columns[1:]).ravel()
        last[:] = counts[-1]
    return own, shared[1:]


def adjacent_scores(kernel: Kernel, series: Floats, window: int) -> Floats:
    """The score of each whole interval of `series` against the one before, from the second on."""
    own, shared = adjacent_products(kernel, series, window)
    return dissimilarity(own[:-1], own[1:], shared)
