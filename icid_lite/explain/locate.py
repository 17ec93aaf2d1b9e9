"""The best single sample for a change: the peak of the paper's point-wise score, iCPD."""

import numpy as np

from icid_lite._arrays import BLOCK, Floats
from icid_lite.kernel.isolation import partition

# Locating compares nested stretches under one kernel, so a small and coarse kernel does.
PSI, PARTITIONS = 8, 32


def locate(views: list[Floats], first: int, last: int, reach: int) -> int:
    """The sample from `first` to `last` at which the samples before differ most from those after.

    Each view has shape (dimensions, n), and their scores are added. A side has up to `reach` samples.
    """
    n = views[0].shape[1]
    at = np.arange(max(first, 1), min(last, n - 1) + 1)
    start, stop = np.maximum(at - reach, 0), np.minimum(at + reach, n)
    left, right = (at - start).astype(float), (stop - at).astype(float)
    total = np.zeros(len(at))
    for points in views:
        psi = min(PSI, n // 2)
        shared = np.zeros(len(at))
        labels = partition(points, psi, PARTITIONS, "locate").labels(points).T
        for some in range(0, PARTITIONS, step := max(1, BLOCK // 8 // (n * psi))):
            ones = np.eye(psi).take(labels[:, some : some + step], axis=0).reshape(n, -1)
            running = np.zeros((n + 1, ones.shape[1]))
            np.cumsum(ones, axis=0, out=running[1:])
            middle = running[at[0] : at[-1] + 1]
            shared += np.sqrt((middle - running[start]) * (running[stop] - middle)).sum(axis=1)
        total += 1.0 - shared / (PARTITIONS * np.sqrt(left * right))
    # A short side differs from anything by chance. Weighing by the sides' sizes evens that out.
    return int(at[np.argmax(total * left * right / (left + right))])
