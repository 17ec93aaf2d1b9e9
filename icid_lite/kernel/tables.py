"""Shuffled tables that say which samples are centres, each a pure function of a key.

There is no generator to save, and a key gives the same table with every NumPy on every machine.
"""

import math
from functools import lru_cache
from hashlib import shake_128

import numpy as np

from icid_lite._arrays import Ints


def shuffled(key: str, rows: int, n: int) -> Ints:
    """(rows, n): independent random orders of range(n)."""
    noise = np.frombuffer(shake_128(key.encode()).digest(4 * rows * n), "<u4").reshape(rows, n)
    # The index rides in the low bits: a plain sort then finds the order, and has no ties.
    order = noise.astype(np.int64) << 31
    order |= np.arange(n)
    order.sort(axis=1)
    order &= 2**31 - 1
    return order.astype(np.intp, copy=False)


def subsets(key: str, n: int, psi: int, partitions: int) -> Ints:
    """(psi, partitions): random subsets of range(n), which between them use all of it evenly."""
    apart = n // psi  # subsets that one shuffle can serve without sharing a number
    places = shuffled(key, -(-partitions // apart), n)[:, : apart * psi]
    return np.ascontiguousarray(places.reshape(-1, psi)[:partitions].T)


@lru_cache(maxsize=16)
def bundle_picks(psi: int, group: int, partitions: int) -> Ints:
    """(parts, partitions): the bundles that make each partitioning, from a pool of psi * group members.

    The pool has shape (psi / parts, parts * group), and each column is a bundle of about √psi centres.
    A partitioning takes one of the `group` bundles of each part.
    """
    parts = next(parts for parts in range(math.isqrt(psi - 1) + 1, psi + 1) if psi % parts == 0)
    picks: Ints = shuffled("picks", parts, max(partitions, group))[:, :partitions] % group
    picks += group * np.arange(parts)[:, None]
    return picks
