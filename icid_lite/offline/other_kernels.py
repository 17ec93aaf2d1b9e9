"""The kernels that the paper compares with, none of which adapts to the data. Their cost goes with w².

The paper gives no bandwidths. Here ψ is the sharpness of each kernel that has one, as it is of the
Isolation Kernel: the bandwidth is 1/ψ of a field's range.
"""

from collections.abc import Callable

import numpy as np

from icid_lite._arrays import Floats
from icid_lite.kernel.scale import Scale

_PAIRS = 1 << 16

# What one field adds for a pair of points, and the kernel as a function of its mean over fields, and of ψ.
KERNELS: dict[str, tuple[Callable[[Floats, Floats], Floats], Callable[[Floats, int], Floats]]] = {
    "gaussian": (lambda x, y: (x - y) ** 2, lambda mean, psi: _decay(mean * (psi * psi / 2))),
    "laplacian": (lambda x, y: np.abs(x - y), lambda mean, psi: _decay(mean * psi)),
    "chi2": (lambda x, y: (x - y) ** 2 / (x + y + 1e-300), lambda mean, psi: _decay(mean * (psi * psi / 2))),
    "polynomial": (np.multiply, lambda mean, _: (mean + 1) ** 2 * (mean + 1)),
    "sigmoid": (np.multiply, lambda mean, _: np.tanh(mean + 1)),
}


def _decay(distance: Floats) -> Floats:
    """exp(-distance), short of the underflow that makes exp slow."""
    result: Floats = np.exp(-np.minimum(distance, 100.0))
    return result


def adjacent_products(series: Floats, window: int, kernel: str, psi: int) -> tuple[Floats, Floats]:
    """The distributional kernel of each interval with itself, and with the next."""
    scaled = Scale(series).apply(series, np.empty(series.shape))
    whole = scaled.clip(0.0, 1.0)[:, : series.shape[1] // window * window].reshape(len(series), -1, window)
    return _mean_kernel(whole, whole, kernel, psi), _mean_kernel(whole[:, :-1], whole[:, 1:], kernel, psi)


def _mean_kernel(first: Floats, second: Floats, kernel: str, psi: int) -> Floats:
    """(intervals,) from two arrays of shape (fields, intervals, window)."""
    term, finish = KERNELS[kernel]
    fields, intervals, window = first.shape
    total = np.zeros(intervals)
    together, rows = max(1, _PAIRS // window**2), max(1, _PAIRS // window)
    for start in range(0, intervals, together):
        some = slice(start, start + together)
        for row in range(0, window, rows):
            xs, ys = first[:, some, row : row + rows, None], second[:, some, None]
            terms = term(xs[0], ys[0])
            for x, y in zip(xs[1:], ys[1:], strict=True):
                terms += term(x, y)
            total[some] += finish(terms / fields, psi).sum(axis=(1, 2))
    total /= window**2
    return total
