"""The online detector: cuts a stream into intervals and hands each to a rule."""

from collections.abc import Mapping

import numpy as np

from icid_lite._arrays import (
    Array,
    Floats,
    as_series,
    checked_alpha,
    checked_psi,
    checked_seed,
    one_of,
    whole_number,
)
from icid_lite._calibrated import CalibratedRule, Comparison
from icid_lite._paper import PaperRule
from icid_lite._results import Change, Interval
from icid_lite._state import fitting
from icid_lite.explain.regimes import Regimes
from icid_lite.kernel.isolation import CRITERIA

STATE_FORMAT = 1
_RULES = ("calibrated", "paper")


class Detector:
    """Online change-interval detection with the Isolation Distributional Kernel (iCID).

    Cao et al., "Detecting Change Intervals with Isolation Distributional Kernel", JAIR 79 (2024).

    Args:
        window: w, the samples in an interval.
        psi: ψ, the cells in a partitioning, or "auto".
        alpha: α, how far a score must stand out. It may be changed between calls.
        rule: "calibrated", which keeps false alerts rare, or "paper", which is μ + ασ.
        partitions: t, the number of partitionings.
        seed: the same seed and samples give the same results, however they are cut into calls.
        criterion: what psi="auto" makes least under the paper's rule: "entropy", "variance" or "gini".
        reselect: the intervals after which that rule chooses ψ again, or 0 for never.

    >>> import numpy as np
    >>> samples = np.random.default_rng(0).normal(size=1500)
    >>> samples[1200:] += 5
    >>> [i.change.at for i in Detector().feed(samples) if i.change]
    [1200]
    """

    def __init__(
        self,
        window: int = 50,
        psi: int | str = "auto",
        alpha: float = 3.0,
        rule: str = "calibrated",
        partitions: int = 200,
        seed: int = 0,
        *,
        criterion: str = "entropy",
        reselect: int = 0,
    ) -> None:
        rule = one_of("rule", rule, _RULES)
        self._window = whole_number("window", window, 2)
        self.alpha = alpha
        fixed, seed = checked_psi(psi), checked_seed(seed)
        partitions = whole_number("partitions", partitions, 1)
        self._settings = self._window, fixed or 0, _RULES.index(rule), partitions, seed
        self._choice = one_of("criterion", criterion, CRITERIA), whole_number("reselect", reselect, 0)
        if self._choice != ("entropy", 0) and (fixed or rule != "paper"):
            raise ValueError('criterion and reselect need rule="paper" and psi="auto"')
        self._rule = (
            PaperRule(self._window, fixed, partitions, seed, *self._choice)
            if rule == "paper"
            else CalibratedRule(self._window, fixed, partitions, seed)
        )
        self._seen = 0
        self._recent: Floats = np.empty((0, 0))  # (fields, k), oldest first; made at the first sample

    @property
    def alpha(self) -> float:
        return self._alpha

    @alpha.setter
    def alpha(self, value: float) -> None:
        self._alpha = checked_alpha(value)

    @property
    def psi(self) -> int:
        """The ψ in use."""
        return self._rule.psi

    @property
    def progress(self) -> float:
        """How much of the warm-up is done, from 0 to 1. Changes are reported from 1."""
        return min(1.0, self._seen / (self._rule.warm_up * self._window))

    @property
    def before_choice(self) -> int | None:
        """The samples that come before the one at which ψ is next chosen, which is slow; or None."""
        if _RULES[self._settings[2]] != "paper" or self._settings[1]:
            return None
        ahead, period = self._rule.keeps * self._window - 1 - self._seen, self._choice[1] * self._window
        return ahead if ahead >= 0 else ahead % period if period else None

    def feed(self, samples: object) -> list[Interval]:
        """Take samples of shape (n,) or (n, fields), and return the intervals that they complete.

        Raises ValueError, and takes none of them, if one is not finite or has other fields than before.
        """
        series = as_series(samples)
        fields, n = series.shape
        window = self._window
        if n and not self._recent.size:
            self._prepare(fields)
        if n and fields != len(self._recent):
            raise ValueError(f"samples have {fields} field(s), but earlier ones had {len(self._recent)}")
        intervals = []
        taken = 0
        precomputed: list[Comparison] = []
        while taken < n:
            filled = self._seen % window
            if not filled:
                several = n - taken >= 2 * window and self._seen >= self._recent.shape[1]
                if several and not precomputed and isinstance(self._rule, CalibratedRule):
                    precomputed = self._rule.precompute(self._recent, series[:, taken:])
                # One move shifts every row. What spills into a row's end is about to be overwritten.
                flat = self._recent.reshape(-1)
                flat[:-window] = flat[window:]
            count = min(window - filled, n - taken)
            self._recent[:, -window:][:, filled : filled + count] = series[:, taken : taken + count]
            taken += count
            self._seen += count
            if filled + count == window:
                intervals.append(self._judge(precomputed.pop() if precomputed else None))
        return intervals

    def export(self) -> dict[str, Array]:
        """All that has been learned, as plain arrays that `numpy.savez` can store without pickle."""
        state = {
            "format": np.array(STATE_FORMAT, np.int64),
            "settings": np.array(self._settings, np.int64),
            "seen": np.array(self._seen, np.int64),
            "recent": self._recent.copy(),
        }
        return state | self._rule.export() | self._regimes.export() if self._seen else state

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on exactly where the detector that exported `state` stopped.

        That one must have had the same settings, but for α and how ψ is chosen.
        Raises ValueError, and takes nothing, if not.

        >>> first, second = Detector(), Detector()
        >>> _ = first.feed(np.arange(333) % 7)
        >>> second.restore(first.export())
        >>> first.feed(np.arange(99) % 7) == second.feed(np.arange(99) % 7)
        True
        """
        window, psi, rule, partitions, seed = self._settings
        settings = window, psi or "auto", self.alpha, _RULES[rule], partitions, seed
        fresh = Detector(*settings, criterion=self._choice[0], reselect=self._choice[1])
        blank = fresh.export()
        if (version := fitting(state, "format", blank["format"])) != STATE_FORMAT:
            raise ValueError(f"the state has format {version}, and this release reads {STATE_FORMAT}")
        if tuple(fitting(state, "settings", blank["settings"])) != self._settings:
            raise ValueError("the state is from a detector with other settings")
        fresh._seen = int(fitting(state, "seen", blank["seen"]))
        if fresh._seen < 0:
            raise ValueError("the state's count of samples is negative")
        if fresh._seen:
            fresh._prepare(max(1, len(np.atleast_2d(np.asarray(state.get("recent"))))))
            fresh._recent = fitting(state, "recent", fresh._recent)
            fresh._rule.restore(state)
            fresh._regimes.restore(state)
        vars(self).update(vars(fresh))

    def _prepare(self, fields: int) -> None:
        self._recent = np.zeros((fields, self._rule.keeps * self._window))
        self._regimes = Regimes(fields)
        if isinstance(self._rule, CalibratedRule):
            self._rule.prepare(fields)

    def _judge(self, precomputed: Comparison | None) -> Interval:
        start, stop = self._seen - self._window, self._seen
        recent = self._recent[:, -min(stop, self._recent.shape[1]) :]
        if isinstance(self._rule, CalibratedRule):
            verdict = self._rule.judge(recent, stop // self._window, self._alpha, precomputed)
        else:
            verdict = self._rule.judge(recent, stop // self._window, self._alpha)
        if verdict.change is None:
            return Interval(start, stop, verdict.score, verdict.threshold)
        earliest, at, latest = verdict.change
        before, after = recent[:, -verdict.reach : -at], recent[:, -at:]
        moves, seen = self._regimes.meet(before, after)
        change = Change(stop - earliest, stop - latest, stop - at, tuple(m.field for m in moves), moves, seen)
        return Interval(start, stop, verdict.score, verdict.threshold, change)
