"""Timing that is fair on a machine whose speed swings: rivals take short turns, and pay in CPU time."""

import time
from collections.abc import Callable, Iterable

import numpy as np

from icid_lite._arrays import Floats

TURN = 0.1  # seconds
ROUNDS = 12

Step = Callable[[Floats], object]


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def race(steps: Iterable[Step], window: int, fields: int) -> list[float]:
    """Each step's mean seconds for one interval of fresh normal noise. Slow intervals count in full."""
    rng, rivals = np.random.default_rng(1), list(steps)
    spent, done = np.zeros(len(rivals)), np.zeros(len(rivals))
    sizes = [
        max(1, round(TURN / min(_turn(step, rng.normal(size=(1, window, fields))) for _ in range(3))))
        for step in rivals
    ]
    for _ in range(ROUNDS):
        for index, (step, size) in enumerate(zip(rivals, sizes, strict=True)):
            spent[index] += _turn(step, rng.normal(size=(size, window, fields)))
            done[index] += size
    return (spent / done).tolist()


def _turn(step: Step, intervals: Floats) -> float:
    start = time.process_time()
    for interval in intervals:
        step(interval)
    return time.process_time() - start


def spell(time: float) -> str:
    unit, size = ("s", 1) if time >= 1 else ("ms", 1e-3) if time >= 1e-3 else ("µs", 1e-6)
    return f"{float(f'{time / size:.3g}'):g} {unit}"
