"""Array types, the checks that samples and settings pass, and scratch space shared between detectors.

Each check returns the plain value, or raises ValueError.
"""

import math
import threading
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

Floats: TypeAlias = "np.ndarray[Any, np.dtype[np.floating[Any]]]"
Ints: TypeAlias = "np.ndarray[Any, np.dtype[np.integer[Any]]]"
Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"

# Readings are clipped to this, so that the square of a difference of two is still finite.
LARGEST = 1e100

# Array elements worked on at a time: enough to make a call worthwhile, few enough to stay in cache.
BLOCK = 1 << 17

# The scratch buffers, and the most bytes that each may grow to. Steps take turns with them, to keep the
# total small. The first two hold whatever one step needs; the others carry work from step to step.
SCRATCH = {"wide": 16 * BLOCK, "narrow": 8 * BLOCK}
SCRATCH |= dict.fromkeys(("rows", "points", "centres", "labels", "counts"), 2 * BLOCK)
_CACHE_LINE = 64  # each buffer starts on one, so that no vector load straddles two
_MOST_ARRAYS = 128


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.rooms: dict[str, Array] = {}  # the bytes under each name
        self.arrays: dict[object, Array] = {}  # over those bytes; to make one again takes three times as long


_scratch = _Scratch()


class Unbuffered:
    """A context in which NumPy does not copy a broadcast operand out to fill its buffer.

    That copy pays for short rows. With rows as long as ours it doubles the time.
    """

    def __enter__(self) -> None:
        self._usual = np.setbufsize(256)

    def __exit__(self, *_: object) -> None:
        np.setbufsize(self._usual)


def as_series(samples: object) -> Floats:
    """Samples of shape (n,) or (n, fields) as a finite float64 array of shape (fields, n)."""
    try:
        array = np.asarray(samples, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"samples must be numbers, with the same fields in each: {error}") from None
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise ValueError(f"samples must have shape (n,) or (n, fields), not {array.shape}")
    series = array[None] if array.ndim == 1 else array.T
    if not np.vdot(array, array) <= LARGEST**2:
        bad = np.flatnonzero(~np.isfinite(series).all(axis=0))
        if len(bad):
            raise ValueError(f"row {bad[0]} of the samples is NaN or infinite; leave such rows out")
        series = series.clip(-LARGEST, LARGEST)
    return series


def scratch(name: str, shape: tuple[int, ...], dtype: type) -> Array:
    """An uninitialised array, valid until this thread next asks for `name`.

    Each name has one buffer per thread, as large as the largest request so far. So scoring makes no
    large array, and a thousand detectors need no more working memory than one. A request past
    the buffer's limit gets a new array, so that a very large stream leaves little behind.
    """
    rooms, arrays = _scratch.rooms, _scratch.arrays
    if (array := arrays.get((name, shape, dtype))) is None:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > SCRATCH[name]:
            return np.empty(shape, dtype)
        if name not in rooms or len(rooms[name]) < size:
            arrays.clear()  # some lie in the old buffer
            rooms.pop(name, None)
            room = np.empty(size + _CACHE_LINE, np.uint8)
            rooms[name] = room[-room.__array_interface__["data"][0] % _CACHE_LINE :]
        elif len(arrays) >= _MOST_ARRAYS:
            arrays.clear()
        array = arrays[name, shape, dtype] = np.ndarray(shape, dtype, rooms[name])
    return array


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        *first, last = (f'"{choice}"' for choice in choices)
        raise ValueError(f"{name} must be {', '.join(first)} or {last}, not {value!r}")
    return value


def checked_alpha(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"alpha must be a number of at least 0, not {value!r}")
    return float(value)


def checked_psi(value: object) -> int | None:
    """None stands for "auto"."""
    return None if value == "auto" else whole_number('psi, if not "auto",', value, 2)


def checked_seed(value: object) -> int:
    return whole_number("seed", value, 0) % (1 << 63)
