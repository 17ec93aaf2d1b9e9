"""What the paper shows in pictures, as counts: which changes are flagged, and what else is."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.paper.protocol import (
    ALPHAS,
    DEFAULT_ALPHA,
    DEFAULT_WINDOW,
    SEEDS,
    Tally,
    flagged,
    table,
    tally,
)
from benchmarks.paper.recordings import Recording
from icid_lite import Detector, detect
from icid_lite._arrays import Floats
from icid_lite.kernel.isolation import CANDIDATES, CRITERIA
from icid_lite.offline import KERNELS

# Wider intervals would hold several of the well log's changes, and find them all with one flag.
WINDOWS = (10, 15, 20, 25, 30, 40, 50, 60, 75, 100)
SENSITIVITY_WINDOWS = (10, 20, 30, 50, 75, 100, 150, 200)
# The w and ψ that stay fixed while the other varies: the paper's, but it has none for the well log.
HELD = {"S1": (60, 64), "S2": (100, 64), "Well log": (DEFAULT_WINDOW, 64), "Yahoo-16": (16, 2)}


class Setting(NamedTuple):
    """The arguments of `detect` that shape its scores."""

    window: int
    psi: int | str = "auto"
    kernel: str = "isolation"
    criterion: str = "entropy"


class Outcome(NamedTuple):
    """A setting and an α, with each seed's tally and the mean F1 of those."""

    setting: Setting
    alpha: float
    tallies: list[Tally]
    f1: float

    def cells(self) -> list[str]:
        return [f"{self.setting.window}, {self.alpha:g}", *_counts(self.tallies)]


@cache
def _detected(recording: Recording, setting: Setting, seed: int) -> tuple[Floats, int]:
    window, psi, kernel, criterion = setting
    detection = detect(recording.samples, window, psi, seed=seed, kernel=kernel, criterion=criterion)
    return detection.scores, detection.psi


def outcome(recording: Recording, setting: Setting, alpha: float) -> Outcome:
    flags = (flagged(_detected(recording, setting, seed)[0], alpha) for seed in SEEDS)
    tallies = [tally(intervals, setting.window, recording) for intervals in flags]
    f1s = [2 * each.inside / (each.inside + each.false + len(recording.changes)) for each in tallies]
    return Outcome(setting, alpha, tallies, float(np.mean(f1s)))


def tuned(recording: Recording, settings: Iterable[Setting]) -> Outcome:
    """The one setting and α with the best mean F1. Of equals, the first."""
    outcomes = (outcome(recording, setting, alpha) for setting in settings for alpha in ALPHAS)
    return max(outcomes, key=lambda each: each.f1)


def _online(recording: Recording, seed: int) -> Tally:
    """The default detector. An alert is right if it is placed within a window of a change."""
    intervals = Detector(seed=seed).feed(recording.samples)
    places = np.array([interval.change.at for interval in intervals if interval.change], int)[:, None]
    first = np.array(recording.changes)
    near = (first - DEFAULT_WINDOW <= places) & (places <= first + recording.duration + DEFAULT_WINDOW)
    found = int(near.any(axis=0).sum())
    return Tally(found, found, int((~near.any(axis=1)).sum()))


def _counts(tallies: Sequence[Tally]) -> list[str]:
    """Inside, found and false: the mean over the seeds, and the range if they differ."""
    columns = np.array([(each.inside, each.found, each.false) for each in tallies]).T
    return [f"{c.mean():.1f} ({c.min()}–{c.max()})" if np.ptp(c) else str(c[0]) for c in columns]


def report_changes(recordings: Sequence[Recording]) -> None:
    def row(recording: Recording) -> list[object]:
        best = tuned(recording, map(Setting, WINDOWS))
        at, inside, _, false = tuned(recording, (Setting(window, 64) for window in WINDOWS)).cells()
        untuned = outcome(recording, Setting(DEFAULT_WINDOW), DEFAULT_ALPHA).tallies
        online = [_online(recording, seed) for seed in SEEDS]
        defaults = (" / ".join(_counts(tallies)[1:]) for tallies in (untuned, online))
        at_64 = f"{inside} / {false} at {at}"
        return [recording.name, len(recording.changes), *best.cells(), at_64, *defaults]

    header = ["", "Changes", "Tuned w, α", "Inside", "Found", "False"]
    header += ["Tuned, ψ = 64: inside / false", "Untuned: found / false", "Online, untuned: found / false"]
    table("Changes flagged", header, map(row, recordings))


def report_kernels(recording: Recording) -> None:
    ways = [("isolation", criterion) for criterion in CRITERIA]
    ways += [(kernel, "entropy") for kernel in KERNELS if kernel != "isolation"]
    rows = ([*way, *tuned(recording, (Setting(w, "auto", *way) for w in WINDOWS)).cells()] for way in ways)
    header = ["Kernel", "ψ by", "Tuned w, α", "Inside", "Found", "False"]
    table(f"Kernels and criteria on {recording.name}", header, rows)


def report_sensitivity(recordings: dict[str, Recording]) -> None:
    def f1s(name: str, settings: Iterable[Setting]) -> list[str]:
        return [f"{tuned(recordings[name], [setting]).f1:.2f}" for setting in settings]

    def by_psi(name: str, window: int) -> list[object]:
        chosen = " ".join(str(_detected(recordings[name], Setting(window), seed)[1]) for seed in SEEDS)
        return [name, window, *f1s(name, (Setting(window, psi) for psi in (*CANDIDATES, "auto"))), chosen]

    def by_window(name: str, psi: int) -> list[object]:
        return [name, psi, *f1s(name, (Setting(window, psi) for window in SENSITIVITY_WINDOWS))]

    header = ["", "w", *(f"ψ = {psi}" for psi in CANDIDATES), "auto", "ψ chosen, by seed"]
    table("F1 by ψ, with α tuned", header, (by_psi(name, w) for name, (w, _) in HELD.items()))
    header = ["", "ψ", *(f"w = {window}" for window in SENSITIVITY_WINDOWS)]
    table("F1 by w, with α tuned", header, (by_window(name, psi) for name, (_, psi) in HELD.items()))
