"""The paper's choice of ψ: the candidate whose scores are the most stable."""

import numpy as np

from icid_lite._arrays import Floats
from icid_lite._kernel import adjacent_scores, partition

CANDIDATES = (2, 4, 8, 16, 32, 64)


def approximate_entropy(scores: Floats) -> float:
    """Pincus's ApEn with the usual settings: runs of 2, alike within 0.2 standard deviations."""
    if len(scores) < 3:
        return 0.0
    close = np.abs(scores[:, None] - scores) <= 0.2 * scores.std()
    pairs = close[:-1, :-1] & close[1:, 1:]
    triples = pairs[:-1, :-1] & close[2:, 2:]
    return float(np.log(pairs.mean(axis=1)).mean() - np.log(triples.mean(axis=1)).mean())


def choose_psi(series: Floats, window: int, partitions: int, key: str) -> tuple[int, Floats]:
    """Algorithm 1: the best ψ for `series`, and its scores. Of equals, the sharpest kernel wins."""
    scores = {
        psi: adjacent_scores(partition(series, psi, partitions, key), series, window)
        for psi in reversed(CANDIDATES)
        if psi <= series.shape[1]
    }
    best = min(scores, key=lambda psi: round(approximate_entropy(scores[psi]), 9))
    return best, scores[best]
