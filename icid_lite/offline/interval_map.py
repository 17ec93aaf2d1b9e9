"""The paper's map of intervals: classical multidimensional scaling of their IDK dissimilarities."""

import numpy as np

from icid_lite._arrays import Floats, Ints, as_series
from icid_lite.kernel.isolation import partition

MOST_INTERVALS = 500  # the cost is cubic in these, and more would only hide each other
PARTITIONS = 200
MOST_CELLS = 1 << 13  # a high ψ gets fewer partitionings, so that the embeddings stay within 33 MB


def map_intervals(samples: object, window: int, psi: int, seed: int = 0) -> tuple[Ints, Floats]:
    """The first sample of each interval shown, and its place in the plane, of shape (intervals, 2).

    A long series is shown by evenly spaced intervals.
    """
    series = as_series(samples)
    whole = series.shape[1] // window
    if whole < 3:
        raise ValueError(f"a map needs 3 intervals of {window} samples, and there are {whole}")
    starts = np.linspace(0, whole - 1, min(whole, MOST_INTERVALS)).round().astype(np.intp) * window
    shown = series[:, (starts[:, None] + np.arange(window)).ravel()]
    psi = min(psi, shown.shape[1])
    kernel = partition(shown, psi, max(1, min(PARTITIONS, MOST_CELLS // psi)), f"{seed}/map")
    return starts, classical_mds(kernel.counts(shown, np.empty((len(starts), psi * kernel.partitions))))


def classical_mds(embeddings: Floats) -> Floats:
    """(n, 2): points whose squared distances are as near as may be to twice the dissimilarities.

    For unit vectors, |a - b|² = 2 (1 - cosine). So the doubly centred matrix that MDS takes apart is
    the Gram matrix of the centred unit embeddings.
    """
    unit = embeddings / np.linalg.norm(embeddings, axis=1, keepdims=True)
    unit -= unit.mean(axis=0)
    values, vectors = np.linalg.eigh(unit @ unit.T)
    points: Floats = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0.0))
    # An eigenvector's sign is arbitrary. This one makes the series start at the lower left.
    points[:, points[0] > 0] *= -1
    return points
