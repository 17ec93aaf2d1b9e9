"""The online detector: cuts a stream into intervals and hands each to a rule."""

import math
from numbers import Integral, Real

import numpy as np

from icid_lite._arrays import Floats, as_series
from icid_lite._calibrated import CalibratedRule
from icid_lite._explain import explain
from icid_lite._paper import PaperRule
from icid_lite._regimes import Regimes
from icid_lite._results import Change, Interval

_RULES: dict[str, type[CalibratedRule | PaperRule]] = {"calibrated": CalibratedRule, "paper": PaperRule}


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def checked_alpha(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"alpha must be a number of at least 0, not {value!r}")
    return float(value)


class Detector:
    """Online change-interval detection with the Isolation Distributional Kernel (iCID).

    Cao et al., "Detecting Change Intervals with Isolation
    Distributional Kernel", JAIR 79 (2024).

    Args:
        window: w, the samples in an interval.
        psi: ψ, the cells in a partitioning, or "auto".
        alpha: α, how far a score must stand out. It may be changed between calls.
        rule: "calibrated", which keeps false alerts rare, or "paper", which is μ + ασ.
        partitions: t, the number of partitionings.
        seed: the same seed and samples give the same results, however they are cut into calls.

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
    ) -> None:
        if rule not in _RULES:
            raise ValueError(f'rule must be "calibrated" or "paper", not {rule!r}')
        self._window = whole_number("window", window, 2)
        self.alpha = alpha
        self._rule = _RULES[rule](
            self._window,
            None if psi == "auto" else whole_number('psi, if not "auto",', psi, 2),
            whole_number("partitions", partitions, 1),
            whole_number("seed", seed, 0),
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

    def feed(self, samples: object) -> list[Interval]:
        """Take samples of shape (n,) or (n, fields), and return the intervals that they complete.

        Raises ValueError, and takes none of them, if one is not finite or has other fields than before.
        """
        series = as_series(samples)
        fields, n = series.shape
        window = self._window
        if n and not self._recent.size:
            self._recent = np.zeros((fields, self._rule.keeps * window))
            self._regimes = Regimes(fields)
            self._rule.prepare(fields)
        if n and fields != len(self._recent):
            raise ValueError(f"samples have {fields} field(s), but earlier ones had {len(self._recent)}")
        intervals = []
        taken = 0
        while taken < n:
            filled = self._seen % window
            if not filled:
                # One move shifts every row. What spills into a row's end is about to be overwritten.
                flat = self._recent.reshape(-1)
                flat[:-window] = flat[window:]
            count = min(window - filled, n - taken)
            self._recent[:, -window:][:, filled : filled + count] = series[:, taken : taken + count]
            taken += count
            self._seen += count
            if filled + count == window:
                intervals.append(self._judge())
        return intervals

    def _judge(self) -> Interval:
        start, stop = self._seen - self._window, self._seen
        recent = self._recent[:, -min(stop, self._recent.shape[1]) :]
        verdict = self._rule.judge(recent, stop // self._window, self._alpha)
        if verdict.change is None:
            return Interval(start, stop, verdict.score, verdict.threshold)
        earliest, at, latest = verdict.change
        before, after = recent[:, -verdict.reach : -at], recent[:, -at:]
        moves, seen = explain(before, after), self._regimes.recall(before, after)
        change = Change(stop - earliest, stop - latest, stop - at, tuple(m.field for m in moves), moves, seen)
        return Interval(start, stop, verdict.score, verdict.threshold, change)
