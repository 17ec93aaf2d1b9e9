"""The rows of the F1 tables: each way to turn a recording into the samples at which it changed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from benchmarks.paper.protocol import ALPHAS, DEFAULT_ALPHA, DEFAULT_WINDOW, flagged
from benchmarks.paper.recordings import Recording
from icid_lite import Detector, detect, detect_points
from icid_lite._arrays import Floats
from icid_lite.kernel.isolation import CANDIDATES, choose_psi
from icid_lite.offline import located, peaks

WINDOWS = range(10, 401, 5)  # the paper's grid
# For the costlier methods. The first holds every window that the paper found best for its variants.
FEWER_WINDOWS = (*range(20, 101, 5), 120, 150, 200, 250, 255, 300, 400)
FEWEST_WINDOWS = (30, 40, 50, 60, 80, 100, 150, 200, 300, 400)
# The timer has two settings, as the methods have: its period, and how far into a period it first rings.
PERIODS, PHASES = range(10, 4001, 5), tuple(tenths / 10 for tenths in range(10))


class Trial(NamedTuple):
    """One pass over a recording, which serves these values of α."""

    window: int
    alphas: tuple[float, ...]
    psi: int | None = None  # None: by approximate entropy


Found: TypeAlias = list[list[int]]  # the samples at which changes were found, for each α of a trial


@dataclass(frozen=True, eq=False)
class Method:
    """The `shortlist` best trials of a cell, by the first seed, are run with all. 0: it needs no seed."""

    name: str
    run: Callable[[Recording, Trial, int], Found]
    trials: Sequence[Trial]
    shortlist: int
    default: Trial | None = None


@cache
def _scores(
    recording: Recording, window: int, psi: int | None, seed: int, kernel: str, measure: str
) -> tuple[Floats, int]:
    """What `detect` gives. Its choice of ψ is made here, so that a sweep of ψ shares the passes."""
    if psi is not None:
        return detect(recording.samples, window, psi, seed=seed, kernel=kernel, measure=measure).scores, psi

    def under(candidate: int) -> Floats:
        return _scores(recording, window, candidate, seed, kernel, measure)[0]

    chosen, _ = choose_psi(lambda candidate: under(candidate)[1:], len(recording.samples), "entropy")
    return under(chosen), chosen


def _runs(scores: Floats, alpha: float) -> list[list[int]]:
    """The flagged intervals, in runs of neighbours."""
    numbers = flagged(scores, alpha)
    return [run.tolist() for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if len(run)]


def plain(
    recording: Recording, trial: Trial, seed: int, kernel: str = "isolation", measure: str = "cosine"
) -> Found:
    """Each flagged interval stands for its first sample, which parts the two that were compared."""
    scores, _ = _scores(recording, trial.window, trial.psi, seed, kernel, measure)
    return [[number * trial.window for number in flagged(scores, alpha)] for alpha in trial.alphas]


def one_per_run(recording: Recording, trial: Trial, seed: int) -> Found:
    """Of neighbouring flags, only the one with the highest score."""
    scores, _ = _scores(recording, trial.window, trial.psi, seed, "isolation", "cosine")
    tops = ([max(run, key=scores.item) for run in _runs(scores, alpha)] for alpha in trial.alphas)
    return [[number * trial.window for number in numbers] for numbers in tops]


def one_per_change(recording: Recording, trial: Trial, seed: int) -> Found:
    """The `at` of `detect(...).changes`."""
    scores, _ = _scores(recording, trial.window, trial.psi, seed, "isolation", "cosine")
    series = np.ascontiguousarray(recording.samples.T)

    @cache  # only neighbours are merged, and most runs of neighbours are the same at the next α
    def places(*run: int) -> list[int]:
        return [at for _, _, at in located(series, trial.window, run)]

    return [[at for run in _runs(scores, alpha) for at in places(*run)] for alpha in trial.alphas]


def pointwise(recording: Recording, trial: Trial, seed: int) -> Found:
    """The peaks of iCPD. Its ψ is the one that `detect` chooses, which is known already."""
    window = trial.window
    _, psi = _scores(recording, window, trial.psi, seed, "isolation", "cosine")
    scores = detect_points(recording.samples, window, psi, seed=seed).scores
    mean, deviation = scores[window:-window].mean(), scores[window:-window].std()
    tops = peaks(scores, mean, window)
    return [[at for at in tops if scores[at] > mean + alpha * deviation] for alpha in trial.alphas]


def calibrated(recording: Recording, trial: Trial, seed: int) -> Found:
    """The `at` of the online detector's changes."""
    passes = (Detector(trial.window, alpha=a, seed=seed).feed(recording.samples) for a in trial.alphas)
    return [[interval.change.at for interval in intervals if interval.change] for intervals in passes]


def timer(recording: Recording, trial: Trial, seed: int) -> Found:
    """Rings once a window and never looks at a sample. Its phase takes the place of α."""
    period, length = trial.window, len(recording.samples)
    return [list(range(round(phase * period) or period, length, period)) for phase in trial.alphas]


_SWEEP = [Trial(window, ALPHAS) for window in WINDOWS]
_WITH_PSI = [Trial(window, ALPHAS, psi) for window in WINDOWS for psi in CANDIDATES]
_LONGER = [*_WITH_PSI, *(Trial(w, ALPHAS, psi) for w in range(410, 1001, 10) for psi in CANDIDATES)]
_FEWER = [Trial(window, ALPHAS) for window in FEWER_WINDOWS]
_DEFAULT = Trial(DEFAULT_WINDOW, (DEFAULT_ALPHA,))
# Placing every flag costs more than scoring, and the online detector needs a pass for each α.
_FEWEST = [Trial(window, ALPHAS[::2]) for window in FEWEST_WINDOWS]
_ONLINE = [Trial(window, (alpha,)) for window in (50, 100, 200) for alpha in (1.0, 2.0, 3.0)]
_TIMER = [Trial(period, PHASES) for period in PERIODS]

METHODS = (
    Method("iCID", plain, _SWEEP, 3, _DEFAULT),
    Method("iCID, ψ swept too", plain, _WITH_PSI, 5),
    Method("iCID, ψ swept, w to 1,000", plain, _LONGER, 5),
    Method("iCID(MMD)", partial(plain, measure="mmd"), _FEWER, 2),
    Method("gCID(MMD)", partial(plain, kernel="gaussian", measure="mmd"), _FEWER, 0),
    Method("Ours: one alert per run", one_per_run, _SWEEP, 2),
    Method("Ours: peaks of iCPD", pointwise, _FEWER, 1),
    Method("Ours: located changes", one_per_change, _FEWEST, 1, _DEFAULT),
    Method("Ours: online, several views", calibrated, _ONLINE, 1, _DEFAULT),
    Method("Timer", timer, _TIMER, 0, Trial(DEFAULT_WINDOW, (0.0,))),
)
