"""The detector beside ikpykit's iCID, a plain NumPy loop, and River's detectors."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from ikpykit.stream import ICID
from river.drift import ADWIN, KSWIN

from benchmarks.table import Row
from benchmarks.timing import Step, race, seconds, spell
from icid_lite import Detector, detect
from icid_lite._arrays import Floats
from icid_lite._paper import REFERENCE_INTERVALS
from icid_lite.kernel.isolation import CANDIDATES

PARTITIONS = 200
# The rule, fields, w and ψ; then how many times quicker than ikpykit it must be, and aims to be.
CASES = (
    ("paper", 1, 50, 16, 30, 100),
    ("paper", 3, 100, 16, 30, 100),
    ("paper", 8, 50, 16, 30, 100),
    ("paper", 1, 100, 64, 20, 100),
    ("paper", 8, 100, 64, 10, 30),
    ("paper", 784, 100, 16, 1.5, 4),
    ("calibrated", 1, 50, 16, 12, 30),
    ("calibrated", 8, 50, 16, 6, 15),
)
OFFLINE_SAMPLES = 100_000


def online() -> Iterator[Row]:
    for rule, fields, window, psi, must, aim in CASES:
        past = _noise(REFERENCE_INTERVALS * window, fields)
        peer = _ikpykit(window, [psi]).fit(past).predict_online
        ours, theirs = race([_ours(rule, window, psi, past), peer], window, fields)
        yield _row(f"`{rule}`, per interval, at ({fields}, {window}, {psi})", ours, theirs, must, aim)


def others() -> Iterator[Row]:
    for fields in (1, 8):
        past = _noise(REFERENCE_INTERVALS * 50, fields)
        steps = [_ours("paper", 50, 16, past), _loop(past, 16), _ours("calibrated", 50, 16, past)]
        steps += [_river(ADWIN, fields), _river(partial(KSWIN, seed=0), fields)]
        paper, loop, calibrated, adwin, kswin = race(steps, 50, fields)
        yield _row(f"`paper`, per interval, at ({fields}, 50, 16), against a NumPy loop", paper, loop)
        for name, theirs in (("ADWIN", adwin), ("KSWIN", kswin)):
            measure = f"`calibrated`, per sample, at ({fields}, 50, 16), against {name} on each field"
            yield _row(measure, calibrated / 50, theirs / 50)


def offline() -> Iterator[Row]:
    """The peer runs once, for minutes. Ours runs before and after it, and places its changes too."""
    for fields in (1, 3):
        samples = _noise(OFFLINE_SAMPLES, fields)
        ours = partial(seconds, lambda samples=samples: detect(samples, 50, partitions=PARTITIONS).changes)
        before = ours()
        theirs = seconds(partial(_ikpykit(50, list(CANDIDATES)).fit, samples))
        measure = f"Offline, {OFFLINE_SAMPLES:,} samples of {fields} field{'s' * (fields > 1)}, all six ψ"
        yield _row(measure, (before + ours()) / 2, theirs, 15, 50)


def _row(measure: str, ours: float, theirs: float, *targets: float) -> Row:
    ratio = float(f"{theirs / ours:.3g}")
    return Row(measure, spell(ours), spell(theirs), *(f"{each:,g}×" for each in (ratio, *targets)))


def _noise(samples: int, fields: int) -> Floats:
    return np.random.default_rng(0).normal(size=(samples, fields))


def _ours(rule: str, window: int, psi: int, past: Floats) -> Step:
    detector = Detector(window, psi, rule=rule, partitions=PARTITIONS)
    detector.feed(past)
    return detector.feed


def _ikpykit(window: int, psis: list[int]) -> ICID:
    return ICID(
        n_estimators=PARTITIONS, max_samples_list=psis, method="anne", window_size=window, random_state=0
    )


def _loop(past: Floats, psi: int) -> Step:
    """Algorithm 2, one partitioning at a time."""
    rng = np.random.default_rng(0)

    def step(interval: Floats) -> float:
        nonlocal past
        window, past = len(interval), np.concatenate((past[len(interval) :], interval))
        scaled = (past - past.min(axis=0)) / np.ptp(past, axis=0)
        counts = np.empty((2, PARTITIONS, psi))
        for partition in range(PARTITIONS):
            centres = scaled[rng.choice(len(past), psi, replace=False)]
            cells = ((scaled[-2 * window :, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
            counts[:, partition] = [np.bincount(half, minlength=psi) for half in cells.reshape(2, -1)]
        first, second = counts.reshape(2, -1)
        return 1 - first @ second / np.sqrt((first @ first) * (second @ second))

    return step


def _river(make: type, fields: int) -> Step:
    detectors = [make() for _ in range(fields)]

    def step(interval: Floats) -> None:
        for detector, values in zip(detectors, interval.T.tolist(), strict=True):
            for value in values:
                detector.update(value)

    step(_noise(200, fields))  # KSWIN tests nothing until its window is full
    return step
