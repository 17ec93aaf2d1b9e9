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
from typing import Any

import numpy as np

from icid_lite._arrays import BLOCK, Floats, Ints, Unbuffered, scratch
from icid_lite.kernel.packed import pack, tally, unpack
from icid_lite.kernel.scale import Scale
from icid_lite.kernel.tables import shuffled, subsets

LEVEL, ROUGHNESS, SHAPE, JOINT = range(4)
# Samples in a shape. Short ones fill their cells within an interval; longer ones found no more.
SHAPE_LENGTH = 8
# A field that moves at fewer of its samples than this is at rest, and left to the level view.
# Otherwise one blip, which marks several steps and shapes, would pass for a change.
RESTING = 0.15


def rows_at_a_time(n: int) -> int:
    """How many rows of n samples are worked on together."""
    return max(1, BLOCK // (4 * SHAPE_LENGTH * n))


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
    runs: Floats = series.take(_lags(length, series.shape[1]), axis=1, mode="clip")
    runs -= np.add.reduce(runs, axis=1, keepdims=True) / length
    return runs


@lru_cache(maxsize=8)
def _lags(length: int, n: int) -> Ints:
    # The oldest samples have no past, so they take the first whole shape.
    return np.maximum(np.arange(n), length - 1) - np.arange(length)[:, None]


@lru_cache(maxsize=16)
def _quantiles(seed: int, psi: int, partitions: int, n: int) -> Ints:
    """(psi * partitions,): the ranks among n samples of each partitioning's centres, rising.

    Fixed ranks of ever new samples are as random as a new draw, need no sort, and keep the noise of
    drawing out of the scores. Between them, the partitionings use all ranks evenly.
    """
    order = shuffled(f"{seed}/ranks", psi, partitions)
    shares = (order * psi + np.arange(psi)[:, None] + 0.5) / (psi * partitions)
    return np.sort((shares * n).astype(np.intp), axis=0).ravel()


@lru_cache(maxsize=8)
def _centres(seed: int, psi: int, partitions: int, n: int) -> tuple[Ints, Floats]:
    """Both (psi * partitions,): the place among n samples of each centre, and its handicap.

    The handicap is just above the rounding error, and rises with the centre's number. So no distance is
    negative, and of equal centres the first always wins.
    """
    handicap = np.repeat(1.00001 + 2e-6 * np.arange(psi, dtype=np.float32), partitions)
    return subsets(f"{seed}/places", n, psi, partitions).ravel(), handicap


@lru_cache(maxsize=8)
def _lanes(window: int, intervals: int) -> tuple[Ints, Ints, "np.dtype[Any]"]:
    """Each sample's interval, words with a one in each of 8 intervals' lane, and the type of a lane.

    Adding words adds all their lanes at once.
    """
    lane = np.min_scalar_type(window)
    return np.arange(intervals, dtype=np.int64).repeat(window), np.eye(8, dtype=lane).view(np.uint64), lane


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

    def distances(self, stack: Floats) -> Floats:
        """(moments, views, intervals, intervals): 1 - cosine between the intervals, oldest first.

        `stack` holds the latest samples at several moments, each of shape (fields, n) and scored alone.
        """
        moments, fields, n = stack.shape
        rows, square = stack.reshape(-1, n), (n // self._window,) * 2
        alone = np.empty((3, len(rows), *square), np.float32)
        with Unbuffered():
            for first in range(0, len(rows), block := rows_at_a_time(n)):
                self._alone(rows[first : first + block], alone[:, first : first + block])
            products = alone.reshape(3, moments, -1).transpose(1, 0, 2).reshape(moments, -1, *square)
            if fields > 1:
                scaled = Scale(rows).apply(rows, np.empty(rows.shape))
                scaled -= np.add.reduce(scaled, axis=1, keepdims=True) / n
                joint = self._cell_counts(scaled.reshape(stack.shape), self.psi[JOINT], self._partitions)
                products = np.concatenate((products, _products(joint)[:, None]), axis=1)
        # Every embedding of a view has the same length, as its counts have the same sum.
        distances: Floats = np.maximum(1.0 - products / products[..., :1, :1], 0.0, dtype=np.float64)
        return distances

    def _alone(self, series: Floats, out: Floats) -> None:
        """Write the products of these fields' own views, of shape (3, fields, intervals, intervals)."""
        n, moves = series.shape[1], steps(series)
        out[:2] = _products(self._range_counts(np.concatenate((series, moves)))).reshape(2, *out.shape[1:])
        runs = shapes(series, self._length)
        sizes = np.abs(runs[:, 0])
        sizes.sort()
        runs /= np.maximum(sizes[:, 9 * n // 10, None, None], 1e-200)  # a size that outliers do not touch
        runs.clip(-1e6, 1e6, out=runs)
        out[2] = _products(self._cell_counts(runs, self.psi[SHAPE], self._shape_partitions))
        if np.count_nonzero(moves.view(np.int64)) < moves.size:
            out[1:, (moves > 0).sum(axis=1) < RESTING * n] = 1.0

    def _range_counts(self, rows: Floats) -> Floats:
        """(rows, intervals, cells) for one-dimensional views, whose cells lie between sorted centres.

        Equal centres count as a hair apart: the first takes what is at or below them. It spoils `rows`.
        """
        (count, n), partitions = rows.shape, self._partitions
        intervals = n // self._window
        owners, ones, lane = _lanes(self._window, intervals)
        # A sample's interval rides through the sort in its lowest three bits, which is quicker than argsort.
        bits = rows.view(np.int64)
        bits &= -8
        bits |= owners
        rows.sort()
        # Each interval's count among a row's lowest 1, 2, 3… samples.
        order = (bits & 7).astype(np.intp, copy=False)  # a 32-bit `take` refuses 64-bit places
        running = np.add.accumulate(ones.take(order, axis=0), axis=1).reshape(count * n, -1)
        bits &= -8
        centres = rows.take(_quantiles(self._seed, self.psi[LEVEL], partitions, n), axis=1)
        edges = centres[:, :-partitions] + centres[:, partitions:]  # twice the midpoints
        rows += rows
        under = np.full(centres.shape, n)  # the last cell has no upper edge
        for row in range(count):
            under[row, :-partitions] = rows[row].searchsorted(edges[row], "right")
        under += np.arange(-1, count * n - 1, n)[:, None]
        counts = running.take(under, axis=0)
        counts[:, partitions:] -= counts[:, :-partitions].copy()
        return counts.view(lane)[:, :, :intervals].astype(np.float32).transpose(0, 2, 1)

    def _cell_counts(self, views: Floats, psi: int, partitions: int) -> Floats:
        """(views, intervals, cells), from points of shape (views, dimensions, n).

        Those are centred on zero and scaled, so float32 loses nothing that matters to cancellation.
        """
        (count, dimensions, n), window = views.shape, self._window
        psi = min(psi, n // 2)
        places, handicap = _centres(self._seed, psi, partitions, n)
        # |c - x|² = (c, 1, |c|²) · (-2x, |x|², 1)
        points = np.empty((count, dimensions + 2, n), np.float32)
        own = points[:, :-2]
        own[:] = views
        points[:, -2] = 1.0
        np.einsum("fij,fij->fj", own, own, out=points[:, -1])
        centres = points.take(places, axis=2, mode="clip")
        centres[:, -1] *= handicap
        own *= -2.0
        points[:, -2] = points[:, -1]
        points[:, -1] = 1.0
        labels = np.empty((count, partitions, n), np.int32)
        block = -(-n // -(-n * len(places) // BLOCK))
        for first in range(0, n, block):
            some = points[:, :, first : first + block]
            squared = scratch("narrow", (len(places), some.shape[2]), np.float32)
            nearest = np.empty((count, partitions * some.shape[2]), np.int32)
            for left, right, out in zip(centres.transpose(0, 2, 1), some, nearest, strict=True):
                np.minimum.reduce(pack(np.matmul(left, right, out=squared), psi), out=out)
            labels[:, :, first : first + block] = nearest.reshape(count, partitions, -1)
        counts = tally(unpack(labels, psi).reshape(-1, n), psi, window).astype(np.float32)
        return counts.reshape(n // window, count, -1).transpose(1, 0, 2)


def _products(counts: Floats) -> Floats:
    embeddings = np.sqrt(counts, order="C")  # one layout, so that sums round alike in any company
    products: Floats = embeddings @ embeddings.transpose(0, 2, 1)
    return products
