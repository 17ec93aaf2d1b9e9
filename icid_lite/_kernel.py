"""The Isolation Kernel: which Voronoi cell of each partitioning a sample falls in.

An interval's embedding is its count of samples per cell. The cosine of two such counts is the
paper's normalised Isolation Distributional Kernel. Series have shape (fields, n).
"""

import numpy as np

from icid_lite._arrays import Floats, Ints, scratch
from icid_lite._draw import draw
from icid_lite._scale import bounds, rescale

# Distances are found for this many pairs of centre and sample at a time: 0.5 MB, which stays in cache.
_PAIRS = 1 << 17


class Ranges:
    """Partitionings of one field. A cell is the range between two midpoints of sorted centres.

    A sample on a midpoint belongs to the lower centre. Scaling would move no sample to another cell.
    """

    def __init__(self, centres: Floats) -> None:
        self.partitions, self.psi = centres.shape
        centres.sort(axis=1)
        self._edges = upper_edges(centres.T)  # (psi, partitions)

    def counts(self, series: Floats, window: int) -> Floats:
        """(intervals, cells): the embedding of each run of `window` samples."""
        intervals = np.sort(series.reshape(-1, window), axis=1)
        below = np.zeros((len(intervals), self.psi + 1, self.partitions))
        for row, values in zip(below, intervals, strict=True):
            row[1:] = values.searchsorted(self._edges, "right")
        return (below[:, 1:] - below[:, :-1]).reshape(len(intervals), -1)

    def labels(self, series: Floats) -> Ints:
        """(partitions, n): each sample's cell."""
        order = series[0].argsort()
        below = series[0, order].searchsorted(self._edges.T, "right")  # (partitions, psi)
        cells = np.tile(np.arange(self.psi, dtype=np.min_scalar_type(self.psi - 1)), self.partitions)
        ordered = cells.repeat(np.diff(below, axis=1, prepend=0).ravel()).reshape(self.partitions, -1)
        labels = np.empty(ordered.T.shape, ordered.dtype)
        labels[order] = ordered.T
        return labels.T


def upper_edges(centres: Floats) -> Floats:
    """The top of each cell, for centres sorted along the first axis."""
    edges = np.empty(centres.shape)
    np.add(centres[:-1], centres[1:], out=edges[:-1])
    edges[:-1] *= 0.5
    edges[-1] = np.inf
    twins = centres[:-1] == centres[1:]
    if twins.any():
        # Equal centres share one cell: the last of them gets it, and the others end where it starts.
        edges[:-1][twins] = -np.inf
        for row in range(1, len(edges) - 1):
            np.maximum(edges[row], edges[row - 1], out=edges[row])
    return edges


class Voronoi:
    """Partitionings of several fields. Equally near centres: the first gets the sample.

    All centres come from one small pool, so a sample's distance to each member is found once, and a
    partitioning only looks its psi distances up. The bits of a positive float32 sort as an integer
    does. With the centre's number in the lowest bits, the integer minimum therefore carries its own
    argmin, and `minimum.reduce` over a first axis is several times faster than `argmin`.
    """

    def __init__(self, pool: Floats, picks: Ints, low: Floats, span: Floats) -> None:
        self.psi, self.partitions = picks.shape
        self._picks, self._low, self._span = picks, low, span
        fields, members = pool.shape
        # |c - x|² = (-2c, |c|², 1) · (x, 1, |x|²). That is summed in float64, where it does not cancel,
        # and lifted by far more than its rounding error, so that it stays positive and ties stay ties.
        self._pool = np.empty((fields + 2, members))
        scaled = self._pool[:fields]
        rescale(pool, low, span, scaled)
        np.einsum("ij,ij->j", scaled, scaled, out=self._pool[-2])
        self._pool[-2] += 1e-7 * fields
        self._pool[-1] = 1.0
        scaled *= -2.0
        self._mask = (1 << (self.psi - 1).bit_length()) - 1

    def counts(self, series: Floats, window: int) -> Floats:
        """(intervals, cells): the embedding of each run of `window` samples."""
        cells = self.psi * self.partitions
        counts = np.zeros((series.shape[1] // window, cells))
        first_cell = np.arange(0, cells, self.psi, dtype=np.int32)[:, None]
        step = max(1, 4 * _PAIRS // cells // window) * window
        for start in range(0, series.shape[1], step):
            labels = self.labels(series[:, start : start + step])
            labels += first_cell
            for at in range(0, labels.shape[1], window):
                found = labels[:, at : at + window].ravel()
                counts[(start + at) // window] = np.bincount(found, minlength=cells)
        return counts

    def labels(self, series: Floats) -> Ints:
        """(partitions, n): each sample's cell."""
        labels = np.empty((self.partitions, series.shape[1]), np.int32)
        step = max(1, _PAIRS // self._pool.shape[1])
        for start in range(0, series.shape[1], step):
            self._nearest(self._distances(series[:, start : start + step]), labels[:, start : start + step])
        labels &= self._mask
        return labels

    def _distances(self, series: Floats) -> Ints:
        """(pool, n): squared distances as integers, with the centre's number in the lowest bits."""
        fields, n = series.shape
        shape = (self._pool.shape[1], n)
        points = scratch("points", (fields + 2, n), np.float64)
        rescale(series, self._low, self._span, points[:fields])
        points[-2] = 1.0
        np.einsum("ij,ij->j", points[:fields], points[:fields], out=points[-1])
        rounded = scratch("rounded", shape, np.float32)
        rounded[:] = np.matmul(self._pool.T, points, out=scratch("exact", shape, np.float64))
        packed = rounded.view(np.int32)
        packed &= ~self._mask
        by_centre = packed.reshape(self.psi, -1)
        by_centre |= np.arange(self.psi, dtype=np.int32)[:, None]
        return packed

    def _nearest(self, packed: Ints, out: Ints) -> None:
        n = packed.shape[1]
        step = max(1, _PAIRS // (self.psi * n))
        for start in range(0, self.partitions, step):
            picks = self._picks[:, start : start + step]
            gathered = scratch("gathered", (*picks.shape, n), np.int32)
            packed.take(picks, axis=0, out=gathered, mode="clip")
            np.minimum.reduce(gathered, axis=0, out=out[start : start + step])


def partition(reference: Floats, psi: int, partitions: int, key: str) -> Ranges | Voronoi:
    """Draw the partitionings that `key` names from the samples in `reference`."""
    pool, picks = draw(key, reference.shape[1], psi, partitions)
    members = reference.take(pool.ravel(), axis=1)
    if len(reference) == 1:
        return Ranges(members[0].take(picks.T))
    return Voronoi(members, picks, *bounds(reference))


def dissimilarity(first: Floats, second: Floats, shared: Floats) -> Floats:
    """1 - cosine, from the products of two embeddings with themselves and each other: the paper's score."""
    score: Floats = np.maximum(1.0 - shared / np.sqrt(first * second), 0.0)
    return score


def adjacent_products(kernel: Ranges | Voronoi, series: Floats, window: int) -> tuple[Floats, Floats]:
    """The product of each whole interval's embedding with itself, and with the next one's."""
    intervals = series.shape[1] // window
    own, shared = np.empty(intervals), np.empty(intervals - 1)
    step = max(2, _PAIRS // (kernel.psi * kernel.partitions))
    for first in range(0, intervals - 1, step):
        last = min(first + step, intervals - 1)
        counts = kernel.counts(series[:, first * window : (last + 1) * window], window)
        own[first : last + 1] = np.einsum("ij,ij->i", counts, counts)
        shared[first:last] = np.einsum("ij,ij->i", counts[:-1], counts[1:])
    return own, shared


def adjacent_scores(kernel: Ranges | Voronoi, series: Floats, window: int) -> Floats:
    """The score of each whole interval of `series` against the one before, from the second on."""
    own, shared = adjacent_products(kernel, series, window)
    return dissimilarity(own[:-1], own[1:], shared)
