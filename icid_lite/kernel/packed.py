"""Argmin as an integer minimum, and the counting of its results.

The bits of a positive float32 sort as an integer does. With the centre's number in the lowest bits, the
integer minimum therefore carries its own argmin, and `minimum.reduce` over a first axis is several times
faster than `argmin`.
"""

from functools import lru_cache

import numpy as np

from icid_lite._arrays import BLOCK, Floats, Ints, scratch


def pack(squared: Floats, psi: int) -> Ints:
    """(psi, any): these float32 distances, in place, with their row's number in the lowest bits."""
    packed = squared.view(np.int32).reshape(psi, -1)
    _, others, numbers = _bits(psi)
    packed &= others
    packed |= numbers
    return packed


def unpack(packed: Ints, psi: int) -> Ints:
    """Leave only the numbers."""
    packed &= _bits(psi)[0]
    return packed


@lru_cache(maxsize=8)
def _bits(psi: int) -> tuple[Ints, Ints, Ints]:
    """Masks for the number's bits and for the others, and the numbers as a column."""
    mask = (1 << (psi - 1).bit_length()) - 1
    return np.array(mask, np.int32), np.array(~mask, np.int32), np.arange(psi, dtype=np.int32)[:, None]


def tally(labels: Ints, psi: int, window: int) -> Ints:
    """(intervals, cells) from labels of shape (partitions, n), which it spoils."""
    partitions, n = labels.shape
    if partitions > (step := max(1, BLOCK // 2 // n)):
        return np.hstack([tally(labels[at : at + step], psi, window) for at in range(0, partitions, step)])
    labels += _first_cells(psi, partitions, window, n)
    places = scratch("wide", (labels.size,), np.intp)
    places[:] = labels.reshape(-1)
    return np.bincount(places, minlength=n // window * partitions * psi).reshape(n // window, -1)


@lru_cache(maxsize=8)
def _first_cells(psi: int, partitions: int, window: int, n: int) -> Ints:
    """(partitions, n): where the cells of a sample's interval and partitioning start in the counts."""
    return ((np.arange(n) // window * partitions + np.arange(partitions)[:, None]) * psi).astype(np.int32)
