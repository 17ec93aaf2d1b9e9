"""The Isolation Kernel of one field, where a cell is the range between two midpoints of sorted centres.

A sample on a midpoint belongs to the lower centre. Scaling would move no sample to another cell.
"""

from functools import cached_property, lru_cache

import numpy as np

from icid_lite._arrays import Floats, Ints, scratch
from icid_lite.kernel.tables import subsets

# Up to this many intervals, edges are looked up among the samples. Past it, samples among the edges.
_FEW = 3


def centre_ranks(members: int, psi: int, partitions: int) -> Ints:
    """(psi, partitions): each partitioning's centres, as rising ranks in a pool of so many members."""
    return np.sort(subsets("ranks", members, psi, partitions), axis=0)


@lru_cache(maxsize=8)
def _neighbours(members: int, psi: int, partitions: int) -> tuple[Ints, Ints]:
    """(2, edges): the distinct pairs of neighbouring ranks. (psi - 1, partitions): which pair lies where.

    Pairs are in the order of their middle rank. Their edges are then nearly sorted, whatever the data,
    and each is found close to the one before.
    """
    ranks = centre_ranks(members, psi, partitions).astype(np.int64)
    codes = (ranks[:-1] + ranks[1:]) * members + ranks[:-1]
    ordered = np.sort(codes, axis=None)
    distinct = ordered[np.diff(ordered, prepend=-1) > 0]
    both, lower = np.divmod(distinct, members)
    return np.array((lower, both - lower), np.intp), distinct.searchsorted(codes)


class Ranges:
    def __init__(self, pool: Floats, psi: int, partitions: int) -> None:
        self.psi, self.partitions = psi, partitions
        pairs, self._layout = _neighbours(len(pool), psi, partitions)
        pool.sort()
        lower, upper = pool.take(pairs, mode="clip")
        self._edges = lower + upper  # twice the midpoints
        self._twins = lower == upper

    def counts(self, series: Floats, window: int) -> Floats:
        """(intervals, cells): the embedding of each run of `window` samples."""
        intervals = series.shape[1] // window
        below, places = (self._search_samples if intervals <= _FEW else self._search_edges)(series[0], window)
        bounds = below.take(places.ravel(), 1, scratch("wide", (intervals, places.size), np.float64), "clip")
        return bounds[:, self.partitions :] - bounds[:, : -self.partitions]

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
        return order, self._bounds(np.interp(self._edges, *stairs).astype(np.intp), len(values))

    @cached_property
    def _sorted(self) -> tuple[Floats, Ints]:
        order = self._edges.argsort()
        ranks = np.empty_like(order)
        ranks[order] = np.arange(1, len(order) + 1)
        return self._edges[order], self._bounds(ranks, len(order) + 1)

    def _bounds(self, by_edge: Ints, top: int) -> Ints:
        """(psi + 1, partitions): a number that rises with the edges, at every bound of every cell."""
        bounds = np.empty((self.psi + 1, self.partitions), np.intp)
        bounds[0], bounds[-1] = 0, top
        # Equal centres share one cell: the last of them gets it, and the others end where it starts.
        if twins := np.count_nonzero(self._twins):
            by_edge *= ~self._twins
        by_edge.take(self._layout, out=bounds[1:-1], mode="clip")
        return np.maximum.accumulate(bounds, out=bounds) if twins else bounds
