"""Cells in several dimensions. Of equally near centres, the first gets the sample.

Fields are first scaled to [0, 1], in a way that one absurd reading cannot flatten.

`Voronoi` is the paper's kernel, and `voronoi_counts` the calibrated rule's. They differ in where centres
come from, and in the precision of the distances.

Both find an argmin as an integer minimum. The bits of a positive float32 sort as an integer does. With the
centre's number in the lowest bits, the minimum therefore carries its own argmin, and `minimum.reduce` over
a first axis is several times faster than `argmin`.
"""

from functools import lru_cache

import numpy as np

from icid_lite._arrays import BLOCK, Floats, Ints, scratch
from icid_lite.kernel.tables import bundle_picks, subsets

# A reading is wild if it lies this many times its field's range beyond the other readings...
WILD = 100.0
# ...where the others are all but this share at either end. More than that is a level, not a glitch.
WILD_SHARE = 0.01
_NARROWEST = 1e-200  # a smaller range could overflow a division


class Scale:
    """Takes the samples of `series` to [0, 1]. A wild one stops one range beyond that."""

    def __init__(self, series: Floats) -> None:
        low = np.minimum.reduce(series, axis=1)
        span = np.maximum.reduce(series, axis=1) - low
        spare = max(1, int(WILD_SHARE * series.shape[1]))
        self._clip = False
        if series.shape[1] > 8 * spare:
            # Trimming a part of the series as much as the whole leaves a range no wider than the whole's.
            # That clears most fields without sorting all their readings.
            part = series[:, : 3 * spare + 5].copy()
            part.sort()
            suspects = (span > WILD * (part[:, -1 - spare] - part[:, spare])).nonzero()[0]
            if len(suspects):
                self._clip = True
                room = scratch("narrow", (len(suspects), series.shape[1]), np.float64)
                ordered = series.take(suspects, 0, room, "clip")
                ordered.sort()
                low[suspects], span[suspects] = _without_wild(ordered, spare)
        span[span < _NARROWEST] = 1.0
        self._low, self._factor = low[:, None], np.reciprocal(span)[:, None]

    def apply(self, samples: Floats, out: Floats) -> Floats:
        np.subtract(samples, self._low, out=out)
        out *= self._factor
        if self._clip:
            np.maximum(np.minimum(out, 2.0, out=out), -1.0, out=out)
        return out


def _without_wild(ordered: Floats, spare: int) -> tuple[Floats, Floats]:
    lowest, highest = ordered[:, : spare + 1], ordered[:, -1 - spare :]
    inner_low, inner_high = lowest[:, -1:], highest[:, :1]
    reach = WILD * (inner_high - inner_low)
    reach[reach == 0] = np.inf  # a field that is otherwise constant has nothing to be flattened
    low = np.where(lowest >= inner_low - reach, lowest, inner_low).min(axis=1)
    high = np.where(highest <= inner_high + reach, highest, inner_high).max(axis=1)
    return low, high - low


# `add.at` counts in place, and is the quickest way from NumPy 1.25. Before that it is many times slower.
QUICK_ADD_AT = np.lib.NumpyVersion(np.__version__) >= "1.25.0"
# Otherwise `bincount` gets this many labels at a time, which keeps the array that it makes small.
_TALLIED = 10_000


def samples_at_a_time(members: int, picks: int) -> int:
    """Only the distances to the pool's members are gone over often, so the look-ups may be the larger."""
    return max(8, BLOCK // max(members, picks // 4))


class Voronoi:
    """Partitionings of a pool of samples.

    A sample's distance to each member is found once. So is the nearest of each bundle, and a partitioning
    only looks up its few bundles.
    """

    def __init__(self, reference: Floats, pool: Ints, psi: int, partitions: int) -> None:
        self.psi, self.partitions = psi, partitions
        self._picks, self._scale = bundle_picks(psi, len(pool) // psi, partitions), Scale(reference)
        self._step = samples_at_a_time(len(pool), self._picks.size)
        # |c - x|² = (c, |c|², 1) · (-2x, 1, |x|²). That is summed in float64, where it does not cancel,
        # and lifted by far more than its rounding error, so that it stays positive and ties stay ties.
        self._pool = scratch("centres", (len(reference) + 2, len(pool)), np.float64)
        members = reference.take(pool, 1, self._pool[:-2], "clip")
        self._scale.apply(members, members)
        np.add(np.einsum("ij,ij->j", members, members), 1e-7 * len(reference), out=self._pool[-2])
        self._pool[-1] = 1.0

    def counts(self, series: Floats, out: Floats) -> Floats:
        """Write the embedding of each interval of `series` to `out`, of shape (intervals, cells)."""
        window, step = series.shape[1] // len(out), self._step
        for first in range(0, len(out), together := max(1, step // window)):
            part = series[:, first * window : (first + together) * window]
            counts = out[None, first : first + together]
            _tally(self._nearest(part[:, :step])[None], self.psi, counts)
            for start in range(step, window, step):  # the rest of one long interval
                labels = self._nearest(part[:, start : start + step])
                counts += _tally(labels[None], self.psi, np.empty_like(counts))
        return out

    def labels(self, series: Floats) -> Ints:
        """(partitions, n): each sample's cell."""
        labels = np.empty((self.partitions, series.shape[1]), np.min_scalar_type(self.psi - 1))
        for start in range(0, series.shape[1], self._step):
            labels[:, start : start + self._step] = self._nearest(series[:, start : start + self._step])
        return labels

    def _nearest(self, series: Floats) -> Ints:
        """(partitions, n), in scratch space."""
        n, (rows, members), parts = series.shape[1], self._pool.shape, len(self._picks)
        points = scratch("points", (rows, n), np.float64)
        scaled = self._scale.apply(series, points[:-2])
        points[-2] = 1.0
        np.einsum("ij,ij->j", scaled, scaled, out=points[-1])
        scaled *= -2.0
        rounded = scratch("narrow", (members, n), np.float32)
        rounded[:] = np.matmul(self._pool.T, points, out=scratch("wide", (members, n), np.float64))
        packed = _pack(rounded, self.psi).reshape(self.psi // parts, -1, n)
        bundles = np.minimum.reduce(packed, out=scratch("labels", packed.shape[1:], np.int32))
        picked = bundles.take(self._picks, 0, scratch("wide", (parts, self.partitions, n), np.int32), "clip")
        labels = np.minimum.reduce(picked, out=scratch("narrow", (self.partitions, n), np.int32))
        return _unpack(labels, self.psi)


def voronoi_counts(views: Floats, psi: int, seed: int, out: Floats) -> Floats:
    """Write each view's embeddings, under centres at fixed places in it, to `out`: (views, intervals, cells).

    `views` has shape (views, dimensions, n). Its points are centred on zero and scaled, so float32 loses
    nothing that matters to cancellation.
    """
    (count, dimensions, n), partitions = views.shape, out.shape[2] // psi
    places, handicap = centre_places(seed, psi, partitions, n)
    # |c - x|² = (c, 1, |c|²) · (-2x, |x|², 1)
    points = scratch("points", (count, dimensions + 2, n), np.float32)
    own = points[:, :-2]
    own[:] = views
    points[:, -2] = 1.0
    np.einsum("fij,fij->fj", own, own, out=points[:, -1])
    centres = points.take(places, 2, scratch("centres", (*points.shape[:2], len(places)), np.float32), "clip")
    centres[:, -1] *= handicap
    own *= -2.0
    points[:, -2] = points[:, -1]
    points[:, -1] = 1.0
    labels = scratch("labels", (count, partitions, n), np.int32)
    for first in range(0, n, block := -(-n // -(-n * len(places) // BLOCK))):
        some = points[:, :, first : first + block]
        squared = scratch("narrow", (len(places), some.shape[2]), np.float32)
        nearest = scratch("wide", (count, partitions * some.shape[2]), np.int32)
        for view in range(count):
            np.matmul(centres[view].T, some[view], out=squared)
            np.minimum.reduce(_pack(squared, psi), out=nearest[view])
        labels[:, :, first : first + block] = nearest.reshape(count, partitions, -1)
    return _tally(_unpack(labels, psi), psi, out)


@lru_cache(maxsize=8)
def centre_places(seed: int, psi: int, partitions: int, n: int) -> tuple[Ints, Floats]:
    """Both (psi * partitions,): the place among n samples of each centre, and its handicap.

    The handicap is just above the rounding error, and rises with the centre's number. So no distance is
    negative, and of equal centres the first always wins.
    """
    handicap = np.repeat(1.00001 + 2e-6 * np.arange(psi, dtype=np.float32), partitions)
    return subsets(f"{seed}/places", n, psi, partitions).ravel(), handicap


def _pack(squared: Floats, psi: int) -> Ints:
    """(psi, any): these float32 distances, in place, with their row's number in the lowest bits."""
    packed = squared.view(np.int32).reshape(psi, -1)
    _, others, numbers = _bits(psi)
    packed &= others
    packed |= numbers
    return packed


def _unpack(packed: Ints, psi: int) -> Ints:
    """Leave only the numbers."""
    packed &= _bits(psi)[0]
    return packed


@lru_cache(maxsize=8)
def _bits(psi: int) -> tuple[Ints, Ints, Ints]:
    """Masks for the number's bits and for the others, and the numbers as a column."""
    mask = (1 << (psi - 1).bit_length()) - 1
    return np.array(mask, np.int32), np.array(~mask, np.int32), np.arange(psi, dtype=np.int32)[:, None]


def _tally(labels: Ints, psi: int, out: Floats) -> Floats:
    """Count and spoil labels of shape (views, partitions, n). `out` is (views, intervals, cells)."""
    (views, partitions, n), intervals = labels.shape, out.shape[1]
    if QUICK_ADD_AT and labels.size <= BLOCK:
        out.fill(0)
        places, one = _places(labels, psi, n // intervals), out.dtype.type(1)
        for view in range(views):
            np.add.at(out[view].reshape(-1), places[view], one)
        return out
    for first in range(0, partitions, step := max(1, min(_TALLIED, BLOCK // views) // n)):
        places = _places(labels[:, first : first + step], psi, n // intervals)
        for view in range(views):
            counts = out[view, :, first * psi : (first + step) * psi]
            counts[:] = np.bincount(places[view], minlength=counts.size).reshape(counts.shape)
    return out


def _places(labels: Ints, psi: int, window: int) -> Ints:
    """(views, partitions * n): each label's place in its view's counts."""
    views, partitions, n = labels.shape
    labels += _first_cells(psi, partitions, window, n)
    places = scratch("wide", (views, partitions * n), np.intp)
    places[:] = labels.reshape(views, -1)
    return places


@lru_cache(maxsize=8)
def _first_cells(psi: int, partitions: int, window: int, n: int) -> Ints:
    """(partitions, n): where the cells of a sample's interval and partitioning start in the counts."""
    return ((np.arange(n) // window * partitions + np.arange(partitions)[:, None]) * psi).astype(np.int32)
