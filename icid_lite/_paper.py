"""The paper's online rule: Algorithm 2 for the score, and μ + ασ of earlier scores for the threshold.

Lines and equations are numbered as in Cao et al., "Detecting Change Intervals with Isolation
Distributional Kernel" (arXiv:2212.14630). D', the latest k samples, is `recent`, of shape (fields, k).
"""

import math
from contextlib import nullcontext
from typing import ClassVar

import numpy as np

from icid_lite._arrays import Floats, Unbuffered, scratch
from icid_lite._results import Verdict
from icid_lite._state import Learner
from icid_lite.explain.locate import locate
from icid_lite.kernel.isolation import CANDIDATES, adjacent_products, choose_psi, dissimilarity, partition

# k, in intervals. Fewer would leave approximate entropy too few scores to tell one ψ from another.
REFERENCE_INTERVALS = 20
# With short intervals k is raised, so that a partitioning holds at most a quarter of the samples.
SAMPLES_PER_CENTRE = 4
# Scores needed before their standard deviation means anything.
WARM_UP_SCORES = 8
# Under psi="auto", until the first k samples are in.
PROVISIONAL_PSI = 16


def last_score(recent: Floats, window: int, psi: int, partitions: int, key: str) -> float:
    """Algorithm 2, lines 2 to 4: S, the score of the last interval of D'."""
    # Equation 4: t partitionings, each the cells of ψ centres drawn from D'.
    kernel = partition(recent, psi, partitions, key)
    # Line 2: the last two intervals.
    intervals = recent[:, -2 * window :]
    # Equations 5 and 6: an interval's embedding is its count in each cell. The factor 1/w cancels below.
    embeddings = kernel.counts(intervals, scratch("counts", (2, psi * partitions), np.float64))
    previous, last = embeddings[0], embeddings[1]
    # Equation 7: the normalised kernel is their cosine.
    similarity = float(previous.dot(last)) / math.sqrt(previous.dot(previous) * last.dot(last))
    # Line 3, which is equation 8.
    return max(1.0 - similarity, 0.0)


def reference_intervals(window: int, psi: int | None) -> int:
    """k, in intervals. Under psi="auto", which is None here, ψ is first chosen at the end of the kth."""
    return max(REFERENCE_INTERVALS, math.ceil(SAMPLES_PER_CENTRE * (psi or CANDIDATES[-1]) / window))


class PaperRule(Learner):
    """Scores each interval, and keeps ψ* and the running μ and σ of the scores."""

    STORED: ClassVar = {"psi": "psi", "count": "_count", "mean": "_mean", "squares": "_squares"}

    def __init__(
        self, window: int, psi: int | None, partitions: int, seed: int, criterion: str, reselect: int
    ) -> None:
        self._criterion, self._reselect = criterion, reselect
        self._window, self._partitions, self._seed = window, partitions, seed
        self._auto = psi is None
        self.psi = psi or PROVISIONAL_PSI
        self.keeps = reference_intervals(window, psi)
        self._first = max(2, math.ceil(self.psi / window))  # the first interval that has a score
        self.warm_up = self._first + WARM_UP_SCORES
        self._count, self._mean, self._squares = 0, 0.0, 0.0

    def judge(self, recent: Floats, number: int, alpha: float) -> Verdict:
        """The verdict on the last interval of `recent`, which is the stream's `number`th."""
        if number < self._first:
            return Verdict()
        key, window = f"{self._seed}/{number}", self._window
        with Unbuffered() if len(recent) > 1 else nullcontext():
            score = last_score(recent, window, self.psi, self._partitions, key)
        # Equation 10: τ = μ + ασ.
        threshold = None
        if self._count >= WARM_UP_SCORES:
            threshold = self._mean + alpha * math.sqrt(self._squares / self._count)
        self._remember(score)
        # Line 1 needs the reference set D, so it runs once k samples are in, and again if asked to.
        since = number - self.keeps
        if self._auto and (since == 0 or (since > 0 and self._reselect and since % self._reselect == 0)):
            self._choose(recent, key, first=since == 0)
        if threshold is None or score <= threshold:
            return Verdict(score, threshold)
        # The paper blames this interval, but a change late in the one before gives the same score.
        n = 3 * window
        after = n - locate([recent[:, -n:]], window, n - max(2, window // 4), window)
        return Verdict(score, threshold, (max(window, after), after, 0), 5 * window)

    def _choose(self, recent: Floats, key: str, first: bool) -> None:
        """Line 1: ψ* is the candidate under which the scores of D are the most stable (equation 9)."""

        def under(psi: int) -> Floats:
            kernel = partition(recent, psi, self._partitions, key)
            own, shared = adjacent_products(kernel, recent, self._window)
            return dissimilarity(own[:-1], own[1:], shared)

        psi, scores = choose_psi(under, recent.shape[1], self._criterion)
        if first or psi != self.psi:  # scores under another ψ are on another scale
            self.psi, self._count, self._mean = psi, len(scores), float(scores.mean())
            self._squares = float(scores.var()) * len(scores)

    def _remember(self, score: float) -> None:
        """Welford's update, which does not drift over years of scores."""
        self._count += 1
        step = score - self._mean
        self._mean += step / self._count
        self._squares += step * (score - self._mean)
