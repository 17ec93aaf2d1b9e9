"""The paper's online rule: Algorithm 2 for the score, and μ + ασ of earlier scores for the threshold."""

import math
from contextlib import nullcontext

from icid_lite._arrays import Floats, Unbuffered
from icid_lite._psi import CANDIDATES, choose_psi
from icid_lite._results import Verdict
from icid_lite._state import Learner
from icid_lite.explain.locate import locate
from icid_lite.kernel.isolation import adjacent_scores, last_score, partition

# k, in intervals. Fewer would leave approximate entropy too few scores to tell one ψ from another.
REFERENCE_INTERVALS = 20
# With short intervals k is raised, so that a partitioning holds at most a quarter of the samples.
SAMPLES_PER_CENTRE = 4
# Scores needed before their standard deviation means anything.
WARM_UP_SCORES = 8
# Under psi="auto", until the first k samples are in.
PROVISIONAL_PSI = 16


def reference_intervals(window: int, psi: int | None) -> int:
    """k, in intervals. Under psi="auto", which is None here, ψ is first chosen at the end of the kth."""
    return max(REFERENCE_INTERVALS, math.ceil(SAMPLES_PER_CENTRE * (psi or CANDIDATES[-1]) / window))


class PaperRule(Learner):
    LEARNED = ("psi", "_count", "_mean", "_squares")

    def __init__(
        self,
        window: int,
        psi: int | None,
        partitions: int,
        seed: int,
        criterion: str = "entropy",
        reselect: int = 0,
    ) -> None:
        self._criterion, self._reselect = criterion, reselect
        self._window, self._partitions, self._seed = window, partitions, seed
        self._auto = psi is None
        self.psi = psi or PROVISIONAL_PSI
        self.keeps = reference_intervals(window, psi)
        self._first = max(2, math.ceil(self.psi / window))  # the first interval that has a score
        self.warm_up = self._first + WARM_UP_SCORES
        self._count, self._mean, self._squares = 0, 0.0, 0.0

    def prepare(self, fields: int) -> None:
        """Nothing here depends on the number of fields."""

    def precompute(self, recent: Floats, coming: Floats) -> list[Floats]:
        """Nothing: each interval has a kernel of its own."""
        return []

    def judge(self, recent: Floats, number: int, alpha: float, precomputed: "Floats | None") -> Verdict:
        """The verdict on the last interval of `recent`, which is the stream's `number`th."""
        if number < self._first:
            return Verdict()
        key = f"{self._seed}/{number}"
        with Unbuffered() if len(recent) > 1 else nullcontext():
            score = last_score(partition(recent, self.psi, self._partitions, key), recent, self._window)
        threshold = None
        if self._count >= WARM_UP_SCORES:
            threshold = self._mean + alpha * math.sqrt(self._squares / self._count)
        self._remember(score)
        since = number - self.keeps
        if self._auto and (since == 0 or (since > 0 and self._reselect and since % self._reselect == 0)):
            self._choose(recent, key, first=since == 0)
        if threshold is None or score <= threshold:
            return Verdict(score, threshold)
        window = self._window
        after = 3 * window - locate(
            [recent[:, -3 * window :]], window, 3 * window - max(2, window // 4), window
        )
        # The paper blames this interval, but a change late in the one before gives the same score.
        return Verdict(score, threshold, (max(window, after), after, 0), 5 * window)

    def _choose(self, recent: Floats, key: str, first: bool) -> None:
        def under(psi: int) -> Floats:
            return adjacent_scores(partition(recent, psi, self._partitions, key), recent, self._window)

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
