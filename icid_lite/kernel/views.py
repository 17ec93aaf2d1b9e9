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

import numpy as np

import icid_lite._calibration as tuned
from icid_lite._arrays import BLOCK, Floats, Unbuffered, scratch
from icid_lite._calibration import JOINT, LEVEL, ROUGHNESS, SHAPE
from icid_lite.kernel.ranges import range_counts
from icid_lite.kernel.voronoi import Scale, voronoi_counts

# Shapes are clipped to this many times their usual size, so that their squares fit float32.
_LARGEST_SHAPE = 1e6


def view_kinds(fields: int) -> list[int]:
    """The kind of each view of a stream, in the order of `Views.distances`."""
    return [LEVEL] * fields + [ROUGHNESS] * fields + [SHAPE] * fields + [JOINT] * (fields > 1)


def rows_at_a_time(n: int) -> int:
    """How many rows of n samples are worked on together."""
    return max(1, BLOCK // (4 * tuned.SHAPE_LENGTH * n))


def steps(series: Floats, out: Floats) -> Floats:
    """Each sample's distance from the one before. The first, which has none, repeats the second's."""
    flat = series.reshape(-1)
    np.subtract(flat[1:], flat[:-1], out=out.reshape(-1)[1:])
    out[:, 0] = out[:, 1]
    # 20.2 - 20.1 is not quite 20.1 - 20.0, and a kernel that adapts to any scale would tell them apart.
    # So steps are rounded to 10 bits. The same mask clears the sign.
    bits = out.view(np.int64)
    bits += 1 << 41
    bits &= (1 << 63) - (1 << 42)
    return out


def shapes(series: Floats, out: Floats) -> Floats:
    """The few samples up to each one, less their mean, in `out` of shape (fields, length, n)."""
    fields, length, n = out.shape
    # A view of the contiguous series, in which each row starts one sample before the row above.
    lagged = np.ndarray((fields, length, n - length + 1), float, series, 8 * (length - 1), (8 * n, -8, 8))
    # The oldest samples have no past, so they take the first whole shape.
    out[:, :, : length - 1], out[:, :, length - 1 :] = lagged[:, :, :1], lagged
    mean = np.add.reduce(out, axis=1, out=scratch("narrow", (fields, n), np.float64))
    mean /= length
    out -= mean[:, None]
    return out


class Views:
    def __init__(self, window: int, psi: int, partitions: int, seed: int) -> None:
        self._window, self._seed = window, seed
        self.sizes = tuned.kernel_sizes(psi, partitions)
        self._length = min(tuned.SHAPE_LENGTH, max(2, 2 * window // 5))

    def points(self, series: Floats, view: int) -> Floats:
        """(dimensions, n): what one view makes of the samples."""
        kind, field = divmod(view, len(series))
        if kind == JOINT:
            return series
        alone = series[field : field + 1].copy()
        if kind == SHAPE:
            return shapes(alone, np.empty((1, self._length, alone.size))).reshape(self._length, -1)
        return steps(alone, np.empty_like(alone)) if kind == ROUGHNESS else alone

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
                scaled = Scale(rows).apply(rows, scratch("wide", rows.shape, np.float64))
                scaled -= np.add.reduce(scaled, axis=1, keepdims=True) / n
                joint = self._voronoi_products(scaled.reshape(stack.shape), JOINT)
                products = np.concatenate((products, joint[:, None]), axis=1)
        # Every embedding of a view has the same length, as its counts have the same sum.
        products /= products[..., :1, :1].copy()
        np.subtract(1.0, products, out=products)
        return np.maximum(products, 0.0, out=products).astype(np.float64)

    def _alone(self, series: Floats, out: Floats) -> None:
        """Write the products of these fields' own views, of shape (3, fields, intervals, intervals)."""
        fields, n = series.shape
        rows = scratch("rows", (2 * fields, n), np.float64)
        levels, moves = rows[:fields], rows[fields:]
        levels[:] = series
        runs = shapes(levels, scratch("wide", (fields, self._length, n), np.float64))
        sizes = np.abs(runs[:, 0], out=moves)
        sizes.sort()
        runs /= np.maximum(sizes[:, tuned.SHAPE_PERCENTILE * n // 100, None, None], 1e-200)
        if np.vdot(runs, runs) > _LARGEST_SHAPE**2:
            runs.clip(-_LARGEST_SHAPE, _LARGEST_SHAPE, out=runs)
        out[SHAPE] = self._voronoi_products(runs, SHAPE)

        still = np.count_nonzero(steps(levels, moves).view(np.int64)) < moves.size
        resting = (moves > 0).sum(axis=1) < tuned.RESTING * n if still else None
        psi, partitions = self.sizes[LEVEL]
        counts = scratch("counts", (len(rows), n // self._window, psi * partitions), np.float32)
        out[:SHAPE] = _products(range_counts(rows, psi, self._seed, counts)).reshape(2, *out.shape[1:])
        if still:
            out[ROUGHNESS:, resting] = 1.0

    def _voronoi_products(self, views: Floats, kind: int) -> Floats:
        """(views, intervals, intervals), from points of shape (views, dimensions, n)."""
        (psi, partitions), n = self.sizes[kind], views.shape[2]
        psi = min(psi, n // 2)
        counts = scratch("counts", (len(views), n // self._window, psi * partitions), np.float32)
        return _products(voronoi_counts(views, psi, self._seed, counts))


def _products(counts: Floats) -> Floats:
    embeddings = np.sqrt(counts, out=counts)
    products: Floats = embeddings @ embeddings.transpose(0, 2, 1)
    return products
