"""The views of a stream that the calibrated rule scores, and the distances between intervals in each.

A view is a set of points made from the latest few intervals, with an Isolation Kernel drawn from
those very points:

    level      each field alone: its mean, its spread, the form of its distribution
    roughness  each field's steps from sample to sample, without their sign: noise and frequency
    shape      each field's last few samples about their own mean: the waveform, whatever the level
    joint      all fields together: how they move with each other

An interval's embedding is the square root of its count in each cell. The root gives full and
nearly empty cells the same sampling noise, so that a change in the tails weighs as it should.
"""

from functools import lru_cache

import numpy as np

from icid_lite._arrays import Floats, Ints, scratch
from icid_lite._draw import shuffled
from icid_lite._kernel import partition

LEVEL, ROUGHNESS, SHAPE, JOINT = range(4)
# Samples in a shape. Short ones fill their cells within an interval; longer ones found no more.
SHAPE_LENGTH = 8
# A field that moves at fewer of its samples than this is at rest, and left to the level view.
# Otherwise one blip, which marks several steps and shapes, would pass for a change.
RESTING = 0.15
# Array elements worked on at a time: enough to make a call worthwhile, few enough to stay in cache.
_BLOCK = 1 << 17


def steps(series: Floats) -> Floats:
    """Each sample's distance from the one before. The first, which has none, repeats the second's."""
    out = np.empty(series.shape)
    np.subtract(series[:, 1:], series[:, :-1], out=out[:, 1:])
    out[:, 0] = out[:, 1]
    # 20.2 - 20.1 is not quite 20.1 - 20.0, and a kernel that adapts to any scale would tell them apart.
    # So steps are rounded to 10 bits. The same mask clears the sign.
    bits = out.view(np.int64)
    bits += 1 << 41
    bits &= (1 << 63) - (1 << 42)
    return out


def shapes(series: Floats, length: int) -> Floats:
    """(fields, length, n): the `length` samples up to each one, less their mean."""
    runs: Floats = series.take(_lags(length, series.shape[1]), axis=1)
    runs -= runs.sum(axis=1, keepdims=True) / length
    return runs


@lru_cache(maxsize=8)
def _lags(length: int, n: int) -> Ints:
    # The oldest samples have no past, so they take the first whole shape.
    return np.maximum(np.arange(n), length - 1) - np.arange(length)[:, None]


@lru_cache(maxsize=16)
def _quantiles(seed: int, psi: int, partitions: int, n: int) -> Ints:
    """(psi, partitions): the ranks among n samples of each partitioning's centres, rising.

    Fixed ranks of ever new samples are as random as a new draw, need no sort, and keep the noise of
    drawing out of the scores. Between them, the partitionings use all ranks evenly.
    """
    order = shuffled(f"{seed}/ranks", psi, partitions)
    shares = (order * psi + np.arange(psi)[:, None] + 0.5) / (psi * partitions)
    return np.sort((shares * n).astype(np.intp), axis=0)


@lru_cache(maxsize=16)
def _centres(seed: int, psi: int, partitions: int, n: int) -> Ints:
    """(psi, partitions): the places among n samples of each partitioning's centres."""
    apart = n // psi  # partitionings that one shuffle can serve without sharing a sample
    places = shuffled(f"{seed}/places", -(-partitions // apart), n)[:, : apart * psi]
    return np.ascontiguousarray(places.reshape(-1, psi)[:partitions].T)


class Views:
    def __init__(self, window: int, psi: int, partitions: int, seed: int) -> None:
        self._window, self._seed = window, seed
        # A field alone needs few cells, or their sampling noise drowns a small shift. Shapes have many
        # dimensions and need many. Some 256 cells, over all partitionings, serve each about equally.
        self.psi = {LEVEL: max(2, psi // 4), ROUGHNESS: max(2, psi // 4), SHAPE: 4 * psi, JOINT: psi}
        self._partitions, self._shape_partitions = -(-partitions // 8), -(-partitions // 50)
        self._length = min(SHAPE_LENGTH, max(2, 2 * window // 5))

    @staticmethod
    def kinds(fields: int) -> list[int]:
        """The kind of each view of a stream, in the order of `distances`."""
        return [LEVEL] * fields + [ROUGHNESS] * fields + [SHAPE] * fields + [JOINT] * (fields > 1)

    def points(self, series: Floats, view: int) -> Floats:
        """(dimensions, n): what one view makes of the samples."""
        kind, field = divmod(view, len(series))
        if kind == JOINT:
            return series
        alone = series[field : field + 1]
        return (
            alone if kind == LEVEL else steps(alone) if kind == ROUGHNESS else shapes(alone, self._length)[0]
        )

    def distances(self, series: Floats, number: int) -> Floats:
        """(views, intervals, intervals): 1 - cosine between the intervals of `series`, oldest first."""
        fields, n = series.shape
        intervals = n // self._window
        products = np.empty((3 * fields + (fields > 1), intervals, intervals), np.float32)
        by_field = products[: 3 * fields].reshape(3, fields, intervals, intervals)
        block = max(1, _BLOCK // (4 * SHAPE_LENGTH * n))
        for first in range(0, fields, block):
            part = series[first : first + block]
            moves = steps(part)
            out = by_field[:, first : first + block]
            out[:2] = _products(self._range_counts(np.concatenate((part, moves)))).reshape(out[:2].shape)
            out[2] = _products(self._shape_counts(part))
            out[1:, (moves > 0).sum(axis=1) < RESTING * n] = 1.0
        if fields > 1:
            kernel = partition(
                series, min(self.psi[JOINT], n // 2), self._partitions, f"{self._seed}/{number}"
            )
            products[-1:] = _products(kernel.counts(series, self._window)[None].astype(np.float32))
        # Every embedding of a view has the same length, as its counts have the same sum.
        distances: Floats = np.maximum(1.0 - products / products[:, :1, :1], 0.0, dtype=np.float64)
        return distances

    def _range_counts(self, rows: Floats) -> Floats:
        """(rows, intervals, cells) for one-dimensional views, whose cells lie between sorted centres.

        Equal centres count as a hair apart: the first takes what is at or below them.
        """
        count, n = rows.shape
        intervals = n // self._window
        ranks = _quantiles(self._seed, self.psi[LEVEL], self._partitions, n)
        centres = np.sort(rows, axis=1).take(ranks, axis=1)
        edges = (centres[:, :-1] + centres[:, 1:]).reshape(count, -1)  # twice the midpoints
        ordered = np.sort(rows.reshape(count, intervals, -1), axis=2)
        ordered *= 2.0
        below = np.zeros((count, intervals, len(ranks) + 1, self._partitions), np.float32)
        below[:, :, -1] = self._window
        inner = below[:, :, 1:-1].reshape(count, intervals, -1)
        for row in range(count):
            for interval in range(intervals):
                inner[row, interval] = ordered[row, interval].searchsorted(edges[row], "right")
        return (below[:, :, 1:] - below[:, :, :-1]).reshape(count, intervals, -1)

    def _shape_counts(self, series: Floats) -> Floats:
        """(fields, intervals, cells), by the packed minimum that `_kernel.Voronoi` explains.

        Shapes are centred on zero, so float32 loses nothing to cancellation once they are scaled.
        """
        fields, n = series.shape
        psi, partitions = min(self.psi[SHAPE], n // 2), self._shape_partitions
        runs = shapes(series, self._length)
        size = np.sort(np.abs(runs[:, 0]), axis=1)[:, 9 * n // 10, None, None]  # untouched by outliers
        runs /= np.maximum(size, 1e-200)
        points = np.empty((fields, self._length + 2, n), np.float32)
        np.minimum(np.maximum(runs, -1e6, out=runs), 1e6, out=points[:, :-2], casting="same_kind")
        np.einsum("fij,fij->fj", points[:, :-2], points[:, :-2], out=points[:, -2])
        points[:, -1] = 1.0
        places = _centres(self._seed, psi, partitions, n).ravel()
        # (-2c, 1, |c|²) · (x, |x|², 1). Each centre has a handicap, just above the rounding error and
        # rising with its number. So no distance is negative, and of equal centres the first always wins.
        handicap = np.repeat(1.00001 + 2e-6 * np.arange(psi, dtype=np.float32), partitions)
        centres = points.take(places, axis=2)
        centres[:, :-2] *= -2.0
        np.multiply(centres[:, -2], handicap, out=centres[:, -1])
        centres[:, -2] = 1.0
        mask = (1 << (psi - 1).bit_length()) - 1
        numbers = np.arange(psi, dtype=np.int32)[:, None]
        labels = np.empty((fields, partitions, n), np.int32)
        block = max(1, _BLOCK // len(places))
        for field in range(fields):
            for first in range(0, n, block):
                some = points[field, :, first : first + block]
                squared = scratch("rounded", (len(places), some.shape[1]), np.float32)
                packed = np.matmul(centres[field].T, some, out=squared).view(np.int32).reshape(psi, -1)
                packed &= ~mask
                packed |= numbers
                labels[field, :, first : first + block] = packed.min(axis=0).reshape(partitions, -1)
        cells, intervals = psi * partitions, n // self._window
        labels &= mask
        labels += _first_cells(psi, partitions, self._window, intervals)
        counts = np.empty((fields, intervals, cells), np.float32)
        for field in range(fields):
            counts[field] = np.bincount(labels[field].ravel(), minlength=intervals * cells).reshape(-1, cells)
        return counts


@lru_cache(maxsize=8)
def _first_cells(psi: int, partitions: int, window: int, intervals: int) -> Ints:
    """(partitions, n): where the cells of a sample's interval and partitioning start in the counts."""
    interval = np.arange(intervals * window) // window
    return ((interval * partitions + np.arange(partitions)[:, None]) * psi).astype(np.int32)


def _products(counts: Floats) -> Floats:
    embeddings = np.sqrt(counts, out=counts)
    products: Floats = embeddings @ embeddings.transpose(0, 2, 1)
    return products
