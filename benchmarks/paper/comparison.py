"""The paper's table of F1 on HASC and USC-HAD, tuned as it was, and untuned."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from benchmarks.paper.methods import METHODS, Method, Trial
from benchmarks.paper.protocol import SEEDS, loose_f1, table
from benchmarks.paper.recordings import Recording
from icid_lite._arrays import Floats
from icid_lite.metrics import f1

MARGINS = {"HASC": (60, 100, 200), "USC-HAD": (100, 200, 400)}
MATCHINGS: dict[str, Callable[[Sequence[int], Sequence[int], float], float]] = {
    "one to one": f1,
    "loose": loose_f1,
}
# As the paper prints them, in the order of MARGINS.
PUBLISHED = {
    "iCID": (0.3333, 0.5630, 0.7943, 0.6857, 0.7536, 0.8378),
    "iCID(MMD)": (0.3117, 0.4734, 0.7612, 0.7273, 0.7632, 0.8421),
    "gCID(MMD)": (0.3522, 0.5493, 0.7813, 0.6786, 0.7941, 0.8451),
    "best of any method": (0.4785, 0.5630, 0.7943, 0.8235, 0.8571, 0.8451),
}


def report(recordings: dict[str, Recording]) -> None:
    cells = [(recordings[name], margin) for name, margins in MARGINS.items() for margin in margins]
    header = ["", *(f"{recording.name} {margin}" for recording, margin in cells)]

    def rows(matching: str) -> Iterator[list[str]]:
        for name, figures in PUBLISHED.items():
            yield [f"Paper: {name}", *map(_figure, figures)]
        for method in METHODS:
            yield [f"{method.name}, tuned", *(_mean(tuned(method, *cell, matching)[0]) for cell in cells)]
        for method in METHODS:
            if default := method.default:
                runs = (_over_seeds(method, default, *cell, matching)[:, 0] for cell in cells)
                yield [f"{method.name}, untuned", *map(_mean, runs)]

    for matching in MATCHINGS:
        table(f"F1, {matching}", header, rows(matching))
    settings = ([m.name, *(tuned(m, *cell, "one to one")[1] for cell in cells)] for m in METHODS)
    table("The tuned w and α, one to one", header, settings)


def tuned(method: Method, recording: Recording, margin: int, matching: str) -> tuple[Floats, str]:
    """Each seed's F1 at the one setting with the best mean, and that setting."""
    ranked = sorted(
        method.trials, key=lambda trial: -_f1s(method, trial, recording, SEEDS[0])[matching, margin].max()
    )
    runs = {
        (trial, alpha): column
        for trial in ranked[: max(1, method.shortlist)]
        for alpha, column in zip(
            trial.alphas, _over_seeds(method, trial, recording, margin, matching).T, strict=True
        )
    }
    trial, alpha = best = max(runs, key=lambda setting: runs[setting].mean())
    return runs[best], f"{trial.window}, {alpha:g}" + (f", ψ {trial.psi}" if trial.psi else "")


def _over_seeds(method: Method, trial: Trial, recording: Recording, margin: int, matching: str) -> Floats:
    """(seeds, alphas)"""
    seeds = SEEDS if method.shortlist else SEEDS[:1]
    return np.array([_f1s(method, trial, recording, seed)[matching, margin] for seed in seeds])


@cache
def _f1s(method: Method, trial: Trial, recording: Recording, seed: int) -> dict[tuple[str, int], Floats]:
    """The F1 at each α of a trial, by matching and margin."""
    by_alpha = method.run(recording, trial, seed)
    return {
        (matching, margin): np.array([score(found, recording.changes, margin) for found in by_alpha])
        for matching, score in MATCHINGS.items()
        for margin in MARGINS[recording.name]
    }


def _mean(by_seed: Floats) -> str:
    spread = f" ± {_figure(by_seed.std(ddof=1))}" if len(by_seed) > 1 else ""
    return _figure(by_seed.mean()) + spread


def _figure(value: float) -> str:
    return f"{value + 1e-9:.3f}".removeprefix("0")  # the paper's .4785 rounds up
