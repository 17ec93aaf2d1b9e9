"""How the detector's cost grows, what it allocates, and how far its kernel is from its limit."""

import gc
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.table import Row
from benchmarks.timing import race, seconds, spell
from icid_lite import Detector, detect, detect_points
from icid_lite.kernel.isolation import partition
from icid_lite.kernel.tables import pool_size

RULES = ("paper", "calibrated")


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
    """By tracemalloc, at an α that never alerts. The peer is the rule's matrix of distances, in float32."""
    for rule, fields, pairs in (("paper", 8, pool_size(1000, 16) * 100), ("calibrated", 1, 256 * 400)):
        intervals = np.random.default_rng(0).normal(size=(2200, 50, fields))
        detector, held = Detector(50, 16, 100, rule), []
        tracemalloc.start()
        for some in np.split(intervals, [200]):
            tracemalloc.reset_peak()
            for interval in some:
                detector.feed(interval)
            gc.collect()
            held.append(tracemalloc.get_traced_memory())
        tracemalloc.stop()
        (before, _), (after, peak) = held
        yield Row(
            f"`{rule}` at ({fields}, 50, 16): growth over 2,000 intervals", f"{after - before} B", "", ""
        )
        passing, matrix = peak - after, 4 * pairs
        measure = f"`{rule}` at ({fields}, 50, 16): all passing arrays at their peak, against its distances"
        yield Row(measure, f"{passing / 1e3:.0f} kB", f"{matrix / 1e3:.0f} kB", f"{passing / matrix:.2f}×")


def limit() -> Iterator[Row]:
    """Counting two intervals, against a bare matmul and one pass over its result."""
    for fields, window, psi in ((8, 50, 16), (8, 100, 64), (784, 100, 16)):
        past = np.random.default_rng(0).normal(size=(fields, 20 * window))
        kernel = partition(past, psi, 200, "limit")
        steps = [lambda both, kernel=kernel, window=window: kernel.counts(both.T, window)]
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
