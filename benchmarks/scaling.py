"""How the detector's cost grows, what it allocates, and how far its kernel is from its limit."""

import gc
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np

from benchmarks.table import Row
from benchmarks.timing import race, seconds, spell
from icid_lite import Detector, detect, detect_points
from icid_lite.kernel.isolation import partition, pool_size

RULES = ("paper", "calibrated")
MOST_ALLOCATED = 48_000  # bytes, by one warm interval


def growth() -> Iterator[Row]:
    """A linear cost gives at most 10×."""
    rng = np.random.default_rng(0)
    for rule in RULES:
        detector, short, long = Detector(psi=16, rule=rule), 0.0, 0.0
        for samples in rng.normal(size=(10, 50_000)):  # in turns, with a new detector and with the same one
            short += seconds(partial(Detector(psi=16, rule=rule).feed, samples)) / 10
            long += seconds(partial(detector.feed, samples))
        yield _against(f"`{rule}`, 500,000 samples against 50,000", long, short)
        few, many = (race([_warm(rule, fields).feed], 50, fields)[0] for fields in (8, 80))
        yield _against(f"`{rule}`, 80 fields against 8", many, few)
    short, long = (seconds(partial(detect, rng.normal(size=n))) for n in (100_000, 1_000_000))
    yield _against("Offline, 1,000,000 samples against 100,000", long, short)
    samples = rng.normal(size=100_000)
    for window in (50, 400, 2000):
        turns = [
            [seconds(partial(each, samples, window)) for each in (detect_points, detect)] for _ in range(5)
        ]
        points, intervals = np.mean(turns, axis=0)
        yield _against(f"iCPD against offline iCID, 100,000 samples, w = {window:,}", points, intervals)


def allocation() -> Iterator[Row]:
    """By tracemalloc, at an α that never alerts: the most that one warm interval takes, and what stays."""
    for rule, fields in product(RULES, (1, 3, 10)):
        intervals = np.random.default_rng(0).normal(size=(2200, 50, fields))
        detector, held = Detector(50, 16, 100, rule), []
        tracemalloc.start()
        for some in np.split(intervals, [200]):
            peak = max(_peak(partial(detector.feed, interval)) for interval in some)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        at = f"`{rule}` at ({fields}, 50, 16)"
        ours, target = f"{peak / 1e3:.0f} kB", f"{MOST_ALLOCATED / 1e3:.0f} kB"
        yield Row(f"{at}: peak of one interval", ours, target, f"{peak / MOST_ALLOCATED:.2f}×")
        yield Row(f"{at}: growth over 2,000 intervals", f"{held[1] - held[0]} B", "", "")


def _peak(work: Callable[[], object]) -> int:
    before = tracemalloc.get_traced_memory()[0]
    tracemalloc.reset_peak()
    work()
    return tracemalloc.get_traced_memory()[1] - before


def limit() -> Iterator[Row]:
    """Counting two intervals, against a bare matmul and one pass over its result."""
    for fields, window, psi in ((8, 50, 16), (8, 100, 64), (784, 100, 16)):
        past = np.random.default_rng(0).normal(size=(fields, 20 * window))
        kernel = partition(past, psi, 200, "limit")
        counts = np.empty((2, 200 * psi))
        steps = [lambda both, kernel=kernel, counts=counts: kernel.counts(both.T, counts)]
        steps.append(_bare(pool_size(20 * window, psi), fields, 2 * window, np.float64))
        steps.append(_bare(200 * psi, fields, 2 * window, np.float32))
        ours, pool, every = race(steps, 2 * window, fields)
        at = f"Kernel at ({fields}, {window}, {psi}), against a bare matmul and pass"
        yield _against(f"{at}: of its pool, in float64", ours, pool)
        yield _against(f"{at}: of all t·ψ centres, in float32", ours, every)


def _bare(centres: int, fields: int, n: int, kind: type):
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=shape).astype(kind) for shape in ((centres, fields + 2), (fields + 2, n)))
    out = np.empty((centres, n), kind)
    return lambda _: np.matmul(left, right, out=out).min()


def _warm(rule: str, fields: int) -> Detector:
    detector = Detector(psi=16, rule=rule)
    detector.feed(np.random.default_rng(0).normal(size=(1000, fields)))
    return detector


def _against(measure: str, ours: float, other: float) -> Row:
    return Row(measure, spell(ours), spell(other), f"{ours / other:.2g}×")
