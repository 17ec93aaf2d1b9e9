"""Array types, the check that all input passes, and scratch space shared between detectors."""

import threading
from typing import Any, TypeAlias

import numpy as np

Floats: TypeAlias = "np.ndarray[Any, np.dtype[np.floating[Any]]]"
Ints: TypeAlias = "np.ndarray[Any, np.dtype[np.integer[Any]]]"
Array: TypeAlias = "np.ndarray[Any, np.dtype[Any]]"

# Readings are clipped to this, so that the square of a difference of two is still finite.
LARGEST = 1e100

# Array elements worked on at a time: enough to make a call worthwhile, few enough to stay in cache.
BLOCK = 1 << 17

_scratch = threading.local()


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
    large array, and a thousand detectors need no more working memory than one.
    """
    try:
        return np.ndarray(shape, dtype, _scratch.__dict__[name])
    except (KeyError, TypeError):  # there is none yet, or it is too small
        array: Array = np.empty(shape, dtype)
        _scratch.__dict__[name] = array
        return array
