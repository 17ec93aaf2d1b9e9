"""Offline iCID (the paper's Algorithm 1) and iCPD: a whole recording under one kernel."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from icid_lite._arguments import checked_alpha, checked_psi, checked_seed, one_of, whole_number
from icid_lite._arrays import Floats, as_series
from icid_lite._psi import CRITERIA, choose_psi
from icid_lite._results import Change
from icid_lite.explain.locate import locate
from icid_lite.explain.regimes import Regimes
from icid_lite.kernel.isolation import adjacent_products, dissimilarity, partition
from icid_lite.offline import other_kernels
from icid_lite.offline.pointwise import point_scores

KERNELS = ("isolation", *other_kernels.KERNELS)
MEASURES = ("cosine", "mmd")
# Intervals on either side of a change that say what it was, unless another change is nearer.
CONTEXT = 4

Span: TypeAlias = tuple[int, int, int]  # a change's start, stop and best single sample


@dataclass(frozen=True, eq=False)
class Detection:
    """`scores`, the `psi` that gave them, their `threshold` of μ + ασ, and the `changes` above it."""

    scores: Floats
    psi: int
    threshold: float
    _find: Callable[[], list[Change]] = field(repr=False)

    @cached_property
    def changes(self) -> list[Change]:
        """In order. Placing and explaining them is left until they are asked for."""
        return self._find()


def detect(
    samples: object,
    window: int = 50,
    psi: int | str = "auto",
    alpha: float = 3.0,
    seed: int = 0,
    *,
    partitions: int = 200,
    criterion: str = "entropy",
    kernel: str = "isolation",
    measure: str = "cosine",
) -> Detection:
    """Offline iCID: one score per whole interval, against the one before. The first is 0.

    Args:
        samples: of shape (n,) or (n, fields), at least two windows of them.
        criterion: what psi="auto" makes least: the scores' approximate "entropy", "variance" or "gini".
        kernel: "isolation", or for comparison "gaussian", "laplacian", "chi2", "polynomial" or "sigmoid".
        measure: "cosine" for 1 - cosine of two embeddings, or "mmd" for the distance between them.

    The others are as in `Detector`.

    >>> samples = np.random.default_rng(0).normal(size=2000)
    >>> samples[1220:] += 9
    >>> [(change.start, change.at, change.stop) for change in detect(samples).changes]
    [(1200, 1220, 1250)]
    """
    alpha = checked_alpha(alpha)
    recording = _Recording(samples, window, seed, partitions)
    under = partial(recording.scores, one_of("kernel", kernel, KERNELS), one_of("measure", measure, MEASURES))
    chosen, scores = recording.choose(psi, criterion, under)
    scores = under(chosen) if scores is None else scores
    threshold, padded = _threshold(scores, alpha), np.concatenate(([0.0], scores))
    flagged, w = np.flatnonzero(padded > threshold).tolist(), recording.window

    def changes() -> list[Change]:
        found = located(recording.series, w, flagged)
        return recording.described([(min(first * w, at), (last + 1) * w, at) for first, last, at in found])

    return Detection(padded, chosen, threshold, changes)


def detect_points(
    samples: object,
    window: int = 50,
    psi: int | str = "auto",
    alpha: float = 3.0,
    seed: int = 0,
    *,
    partitions: int = 200,
    criterion: str = "entropy",
) -> Detection:
    """iCPD: one score per sample, of the `window` samples before it against those after it.

    Scores are 0 where those do not fit. A change is a score above the threshold that is the highest
    within a window. The arguments are those of `detect`, which also chooses ψ.

    >>> samples = np.random.default_rng(0).normal(size=2000)
    >>> samples[1220:] += 9
    >>> [change.at for change in detect_points(samples).changes]
    [1220]
    """
    alpha = checked_alpha(alpha)
    recording = _Recording(samples, window, seed, partitions, spare=1)
    chosen, _ = recording.choose(psi, criterion, partial(recording.scores, "isolation", "cosine"))
    series, w = recording.series, recording.window
    scores = point_scores(partition(series, chosen, recording.partitions, recording.key), series, w)
    threshold = _threshold(scores[w:-w], alpha)
    found = peaks(scores, threshold, w)

    def changes() -> list[Change]:
        # A score leaves its own sample out, so the samples on both sides of a step tie. Each side decides.
        near = [(at, max(at - 2 * w, 0)) for at in found]
        exact = [low + locate([series[:, low : at + 2 * w]], at - low, at - low + 1, w) for at, low in near]
        return recording.described([(at - w // 4, at + w // 4 + 1, at) for at in exact])

    return Detection(scores, chosen, threshold, changes)


class _Recording:
    def __init__(self, samples: object, window: int, seed: int, partitions: int, spare: int = 0) -> None:
        self.window = whole_number("window", window, 2)
        self.partitions = whole_number("partitions", partitions, 1)
        self.key = f"{checked_seed(seed)}/offline"
        self.series = as_series(samples).copy()  # the caller's array may change before `changes` is read
        if (n := self.series.shape[1]) < (least := 2 * self.window + spare):
            raise ValueError(f"a window of {window} needs at least {least} samples, and there are {n}")

    def scores(self, kernel: str, measure: str, psi: int) -> Floats:
        """From the second interval on."""
        series, window = self.series, self.window
        if kernel == "isolation":
            own, shared = adjacent_products(partition(series, psi, self.partitions, self.key), series, window)
            unit = self.partitions * window**2
        else:
            (own, shared), unit = other_kernels.adjacent_products(series, window, kernel, psi), 1
        if measure == "cosine":
            return dissimilarity(own[:-1], own[1:], shared)
        distance: Floats = np.sqrt(np.maximum(own[:-1] + own[1:] - 2 * shared, 0.0) / unit)
        return distance

    def choose(
        self, psi: object, criterion: str, under: Callable[[int], Floats]
    ) -> tuple[int, "Floats | None"]:
        """ψ, and its scores if choosing it has given them."""
        criterion, n = one_of("criterion", criterion, CRITERIA), self.series.shape[1]
        if (given := checked_psi(psi)) is None:
            return choose_psi(under, n, criterion)
        if given > n:
            raise ValueError(f"psi {given} needs at least as many samples, and there are {n}")
        return given, None

    def described(self, spans: list[Span]) -> list[Change]:
        series, reach = self.series, CONTEXT * self.window
        regimes, changes = Regimes(len(series)), []
        edges = [0, *(at for _, _, at in spans), series.shape[1]]
        for (start, stop, at), earlier, later in zip(spans, edges, edges[2:], strict=False):
            before = series[:, max(0, at - min(reach, max(at - earlier, self.window))) : at]
            after = series[:, at : at + min(reach, max(later - at, self.window))]
            moves, seen = regimes.meet(before, after)
            fields = tuple(move.field for move in moves)
            changes.append(Change(start, stop, at, fields, moves, seen))
        return changes


def _threshold(scores: Floats, alpha: float) -> float:
    """μ + ασ, and a hair more, so that rounding never lifts one of equal scores above the rest."""
    return float(scores.mean() + alpha * scores.std()) + 1e-12


def located(series: Floats, window: int, flagged: Iterable[int]) -> list[tuple[int, int, int]]:
    """The first and last flagged interval of each change, and its best single sample.

    A change in mid-interval raises two scores. Neighbours that point at the same place are one change.
    """

    def place(first: int, last: int) -> int:
        low, slack = max(0, (first - 2) * window), 3 * window // 4
        part = series[:, low : (last + 2) * window]
        latest = min(last * window + slack - low, part.shape[1] - 2)
        return low + locate([part], max(2, first * window - slack - low), latest, window)

    found: list[tuple[int, int, int]] = []
    for number in flagged:
        at = place(number, number)
        if found and found[-1][:2] == (number - 1, number - 1) and at - found[-1][2] <= window // 2:
            found[-1] = number - 1, number, place(number - 1, number)
        else:
            found.append((number, number, at))
    return sorted(found, key=lambda change: change[2])


def peaks(scores: Floats, threshold: float, apart: int) -> list[int]:
    """The scores above the threshold that are the first highest within `apart` on either side."""
    inner = scores[1:-1]
    tops = 1 + np.flatnonzero((inner > threshold) & (inner > scores[:-2]) & (inner >= scores[2:]))
    return [
        at for at in tops.tolist() if scores[max(0, at - apart) : at + apart + 1].argmax() == min(at, apart)
    ]
