"""The paper's choice of ψ: the candidate whose scores are the most stable."""

from collections.abc import Callable

import numpy as np

from icid_lite._arrays import Floats

CANDIDATES = (2, 4, 8, 16, 32, 64)
# Approximate entropy compares every run of scores with every other. Past this many pairs, which is 2,896
# scores, it takes evenly spaced runs, but no fewer than LEAST_RUNS. So its cost becomes linear.
MOST_PAIRS, LEAST_RUNS = 1 << 23, 512
_BLOCK = 1 << 17


def approximate_entropy(scores: Floats) -> float:
    """Pincus's ApEn with the usual settings: runs of 2, alike within 0.2 standard deviations."""
    n = len(scores)
    if n < 3:
        return 0.0
    # The scores alike to one are a range of ranks, and one unsigned comparison tests for a range.
    ordered, reach, small = np.sort(scores), 0.2 * scores.std(), np.min_scalar_type(2 * n)
    rank, low = (ordered.searchsorted(each).astype(small) for each in (scores, scores - reach))
    width = ordered.searchsorted(scores + reach, "right").astype(small) - low
    runs = min(n - 1, max(LEAST_RUNS, MOST_PAIRS // n))
    starts = np.arange(runs, dtype=np.int64) * (n - 1) // runs
    of_two, of_three = [], []
    for first in range(0, runs, step := max(1, _BLOCK // n)):
        at = starts[first : first + step, None]
        alike = (rank[:-1] - low[at] < width[at]) & (rank[1:] - low[at + 1] < width[at + 1])
        of_two.append(alike.sum(axis=1, dtype=small))
        at = at[at[:, 0] < n - 2]
        alike = alike[: len(at), :-1] & (rank[2:] - low[at + 2] < width[at + 2])
        of_three.append(alike.sum(axis=1, dtype=small))
    two, three = np.concatenate(of_two) / (n - 1.0), np.concatenate(of_three) / (n - 2.0)
    return float(np.log(two, dtype=np.float64).mean() - np.log(three, dtype=np.float64).mean())


def gini(scores: Floats) -> float:
    """Half of the mean difference between two scores, over the mean score."""
    n, total = len(scores), scores.sum()
    return float(np.sort(scores) @ (2.0 * np.arange(n) - n + 1) / (n * total)) if total > 0 else 0.0


CRITERIA: dict[str, Callable[[Floats], float]] = {
    "entropy": approximate_entropy,
    "variance": lambda scores: float(scores.var()),
    "gini": gini,
}


def choose_psi(scores_under: Callable[[int], Floats], samples: int, criterion: str) -> tuple[int, Floats]:
    """Algorithm 1: the best ψ for so many samples, and its scores. Of equals, the sharpest kernel wins."""
    scores = {psi: scores_under(psi) for psi in reversed(CANDIDATES) if psi <= samples}
    best = min(scores, key=lambda psi: float(f"{CRITERIA[criterion](scores[psi]):.12f}"))
    return best, scores[best]
