"""The Isolation Kernel of several fields. Of equally near centres, the first gets the sample.

All centres come from one small pool, so a sample's distance to each member is found once. So is the
nearest of each bundle, and a partitioning only looks up its few bundles.
"""

import numpy as np

from icid_lite._arrays import BLOCK, Floats, Ints, scratch
from icid_lite.kernel.packed import pack, tally, unpack
from icid_lite.kernel.scale import Scale
from icid_lite.kernel.tables import bundle_picks


def samples_at_a_time(members: int, picks: int) -> int:
    """Only the distances to the pool's members are gone over often, so the look-ups may be the larger."""
    return max(8, BLOCK // max(members, picks // 4))


class Voronoi:
    def __init__(self, reference: Floats, pool: Ints, psi: int, partitions: int) -> None:
        self.psi, self.partitions = psi, partitions
        self._picks, self._scale = bundle_picks(psi, len(pool) // psi, partitions), Scale(reference)
        self._step = samples_at_a_time(len(pool), self._picks.size)
        # |c - x|² = (c, |c|², 1) · (-2x, 1, |x|²). That is summed in float64, where it does not cancel,
        # and lifted by far more than its rounding error, so that it stays positive and ties stay ties.
        self._pool = np.empty((len(reference) + 2, len(pool)))
        members = reference.take(pool, 1, self._pool[:-2], "clip")
        self._scale.apply(members, members)
        np.add(np.einsum("ij,ij->j", members, members), 1e-7 * len(reference), out=self._pool[-2])
        self._pool[-1] = 1.0

    def counts(self, series: Floats, window: int) -> Floats:
        """(intervals, cells): the embedding of each run of `window` samples."""
        intervals, step = series.shape[1] // window, self._step
        if series.shape[1] <= step:
            return tally(self._nearest(series), self.psi, window).astype(np.float64)
        counts = np.zeros((intervals, self.psi * self.partitions))
        together = max(1, step // window)
        for first in range(0, intervals, together):
            part = series[:, first * window : (first + together) * window]
            for start in range(0, part.shape[1], step):  # more than once only within one long interval
                labels = self._nearest(part[:, start : start + step])
                counts[first : first + together] += tally(labels, self.psi, min(window, labels.shape[1]))
        return counts

    def labels(self, series: Floats) -> Ints:
        """(partitions, n): each sample's cell."""
        labels = np.empty((self.partitions, series.shape[1]), np.min_scalar_type(self.psi - 1))
        for start in range(0, series.shape[1], self._step):
            labels[:, start : start + self._step] = self._nearest(series[:, start : start + self._step])
        return labels

    def _nearest(self, series: Floats) -> Ints:
        """(partitions, n), in scratch space."""
        n, (rows, members), parts = series.shape[1], self._pool.shape, len(self._picks)
        points = np.empty((rows, n))
        scaled = self._scale.apply(series, points[:-2])
        points[-2] = 1.0
        np.einsum("ij,ij->j", scaled, scaled, out=points[-1])
        scaled *= -2.0
        rounded = scratch("narrow", (members, n), np.float32)
        rounded[:] = np.matmul(self._pool.T, points, out=scratch("wide", (members, n), np.float64))
        bundles = np.minimum.reduce(pack(rounded, self.psi).reshape(self.psi // parts, -1, n))
        picked = bundles.take(self._picks, 0, scratch("wide", (parts, self.partitions, n), np.int32), "clip")
        labels = np.minimum.reduce(picked, out=scratch("narrow", (self.partitions, n), np.int32))
        return unpack(labels, self.psi)
