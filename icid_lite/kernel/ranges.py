"""Cells in one dimension, where a cell is the range between two midpoints of sorted centres.

A sample on a midpoint belongs to the lower centre. Scaling would move no sample to another cell.
`Ranges` is the paper's kernel, and `range_counts` the calibrated rule's. They differ in where centres
come from, and in what equal centres get.
"""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from icid_lite._arrays import Floats, Ints, scratch
from icid_lite.kernel.tables import shuffled, subsets

# Up to this many intervals, edges are looked up among the samples. Past it, samples among the edges.
_FEW = 3


def centre_ranks(members: int, psi: int, partitions: int) -> Ints:
    """(psi, partitions): each partitioning's centres, as rising ranks in a pool of so many members."""
    return np.sort(subsets("ranks", members, psi, partitions), axis=0)


def quantile_ranks(seed: int, psi: int, partitions: int, n: int) -> Ints:
    """(psi, partitions): each partitioning's centres, as rising ranks among all n samples.

    Fixed ranks of ever new samples are as random as a new draw, need no sort, and keep the noise of
    drawing out of the scores. Between them, the partitionings use all ranks evenly.
    """
    order = shuffled(f"{seed}/ranks", psi, partitions)
    shares = (order * psi + np.arange(psi)[:, None] + 0.5) / (psi * partitions)
    return np.sort((shares * n).astype(np.intp), axis=0)


@lru_cache(maxsize=8)
def _pool_neighbours(members: int, psi: int, partitions: int) -> tuple[Ints, Ints]:
    return _neighbours(centre_ranks(members, psi, partitions), members)


@lru_cache(maxsize=16)
def _quantile_neighbours(seed: int, psi: int, partitions: int, n: int) -> tuple[Ints, Ints]:
    return _neighbours(quantile_ranks(seed, psi, partitions, n), n)


def _neighbours(ranks: Ints, members: int) -> tuple[Ints, Ints]:
    """(2, edges): the distinct pairs of neighbouring ranks. (psi - 1, partitions): which pair lies where.

    Pairs are in the order of their middle rank. Their edges are then nearly sorted, whatever the data,
    and each is found close to the one before.
    """
    ranks = ranks.astype(np.int64)
    codes = (ranks[:-1] + ranks[1:]) * members + ranks[:-1]
    ordered = np.sort(codes, axis=None)
    distinct = ordered[np.diff(ordered, prepend=-1) > 0]
    both, lower = np.divmod(distinct, members)
    return np.array((lower, both - lower), np.intp), distinct.searchsorted(codes)


class Ranges:
    """Partitionings of a pool of samples. Of equal centres, the last gets their whole cell."""

    def __init__(self, pool: Floats, psi: int, partitions: int) -> None:
        self.psi, self.partitions = psi, partitions
        pairs, self._layout = _pool_neighbours(len(pool), psi, partitions)
        pool.sort()
        centres = pool.take(pairs, None, scratch("centres", pairs.shape, np.float64), "clip")
        lower, upper = centres[0], centres[1]
        self._twins = lower == upper
        self._edges = np.add(lower, upper, out=lower)  # twice the midpoints

    def counts(self, series: Floats, out: Floats) -> Floats:
        """Write the embedding of each interval of `series` to `out`, of shape (intervals, cells)."""
        search = self._search_samples if len(out) <= _FEW else self._search_edges
        below, places = search(series[0], series.shape[1] // len(out))
        bounds = below.take(places.ravel(), 1, scratch("wide", (len(out), places.size), np.float64), "clip")
        upper, lower = bounds[:, self.partitions :], bounds[:, : -self.partitions]
        if len(out) > _FEW:
            return np.subtract(upper, lower, out=out)
        for row in range(len(out)):  # given all rows at once, an older NumPy allocates buffers
            np.subtract(upper[row], lower[row], out=out[row])
        return out

    def labels(self, series: Floats) -> Ints:
        """(partitions, n): each sample's cell."""
        order, places = self._among(series[0])
        cells = np.tile(np.arange(self.psi, dtype=np.min_scalar_type(self.psi - 1)), self.partitions)
        ordered = cells.repeat((places[1:] - places[:-1]).T.ravel()).reshape(self.partitions, -1)
        labels = np.empty(ordered.T.shape, ordered.dtype)
        labels[order] = ordered.T
        return labels.T

    def _search_samples(self, values: Floats, window: int) -> tuple[Floats, Ints]:
        """Each interval's count among the lowest 0, 1, 2… samples, and how many lie under each bound."""
        order, places = self._among(values)
        below = np.zeros((len(values) // window, len(values) + 1))
        below[order // window, np.arange(1, len(values) + 1)] = 1.0
        return np.add.accumulate(below, axis=1, out=below), places

    def _search_edges(self, values: Floats, window: int) -> tuple[Floats, Ints]:
        """Each interval's count under no edge, each edge in rising order and infinity, and which is where."""
        edges, places = self._sorted
        intervals = 2.0 * np.sort(values.reshape(-1, window), axis=1)
        ends = np.empty((len(intervals), window + 2), np.intp)  # of the runs of edges that share a count
        ends[:, 0], ends[:, 1:-1], ends[:, -1] = -1, edges.searchsorted(intervals), len(edges) + 1
        counts = np.empty((len(intervals), window + 1))
        counts[:] = np.arange(window + 1)
        return counts.repeat((ends[:, 1:] - ends[:, :-1]).ravel()).reshape(len(intervals), -1), places

    def _among(self, values: Floats) -> tuple[Ints, Ints]:
        order = values.argsort()
        # This staircase is `searchsorted`, exactly. But `interp` starts each search where the last one ended.
        stairs = 2.0 * values.take(order.repeat(2)), np.arange(1, 2 * len(values) + 1) >> 1
        under = scratch("wide", self._edges.shape, np.intp)
        under[:] = np.interp(self._edges, *stairs)
        return order, self._bounds(under, len(values))

    @cached_property
    def _sorted(self) -> tuple[Floats, Ints]:
        order = self._edges.argsort()
        ranks = np.empty_like(order)
        ranks[order] = np.arange(1, len(order) + 1)
        return self._edges[order], self._bounds(ranks, len(order) + 1).copy()

    def _bounds(self, by_edge: Ints, top: int) -> Ints:
        """(psi + 1, partitions): a number that rises with the edges, at every bound of every cell."""
        bounds = scratch("labels", (self.psi + 1, self.partitions), np.intp)
        bounds[0], bounds[-1] = 0, top
        # Equal centres share one cell: the last of them gets it, and the others end where it starts.
        if twins := np.count_nonzero(self._twins):
            by_edge *= ~self._twins
        by_edge.take(self._layout, out=bounds[1:-1], mode="clip")
        return np.maximum.accumulate(bounds, out=bounds) if twins else bounds


def range_counts(rows: Floats, psi: int, seed: int, out: Floats) -> Floats:
    """Write each row's embeddings, under centres at its own quantiles, to `out`: (rows, intervals, cells).

    Equal centres count as a hair apart: the first takes what is at or below them. It spoils `rows`.
    """
    (count, n), intervals, partitions = rows.shape, out.shape[1], out.shape[2] // psi
    owners, ones, lane = _lanes(n // intervals, intervals)
    # A sample's interval rides through the sort in its lowest three bits, which is quicker than argsort.
    bits = rows.view(np.int64)
    bits &= -8
    bits |= owners
    rows.sort()
    # Each interval's count among a row's lowest 1, 2, 3… samples.
    order = np.bitwise_and(bits, 7, out=scratch("wide", rows.shape, np.intp))
    marks = ones.take(order, 0, scratch("narrow", (count, n, ones.shape[1]), np.uint64), "clip")
    running = np.add.accumulate(marks, axis=1, out=scratch("wide", marks.shape, np.uint64))
    bits &= -8
    pairs, layout = _quantile_neighbours(seed, psi, partitions, n)
    centres = rows.take(pairs, 1, scratch("centres", (count, *pairs.shape), np.float64), "clip")
    edges = np.add(centres[:, 0], centres[:, 1], out=scratch("points", (count, pairs.shape[1]), np.float64))
    rows += rows  # as the edges are twice the midpoints
    under = scratch("labels", edges.shape, np.intp)
    for row in range(count):
        under[row] = rows[row].searchsorted(edges[row], "right")
    under += np.arange(-1, count * n - 1, n)[:, None]
    bounds = scratch("narrow", (count, (psi + 1) * partitions, ones.shape[1]), np.uint64)
    bounds[:, :partitions], bounds[:, -partitions:] = 0, running[:, -1:]
    bounds[:, partitions:-partitions] = running.reshape(count * n, -1).take(under.take(layout.ravel(), 1), 0)
    counts = bounds[:, partitions:] - bounds[:, :-partitions]
    out[:] = counts.view(lane)[:, :, :intervals].transpose(0, 2, 1)
    return out


@lru_cache(maxsize=8)
def _lanes(window: int, intervals: int) -> tuple[Ints, Ints, "np.dtype[Any]"]:
    """Each sample's interval, words with a one in each of 8 intervals' lane, and the type of a lane.

    Adding words adds all their lanes at once.
    """
    lane = np.min_scalar_type(window)
    return np.arange(intervals, dtype=np.int64).repeat(window), np.eye(8, dtype=lane).view(np.uint64), lane
