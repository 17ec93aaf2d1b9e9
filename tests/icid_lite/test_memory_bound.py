"""`memory_needed` against what tracemalloc sees."""

import gc
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from icid_lite import Detector
from icid_lite._cost import memory_needed


def forget_caches():
    for name, module in list(sys.modules.items()):
        if name.startswith("icid_lite."):
            for value in vars(module).values():
                getattr(value, "cache_clear", lambda: None)()
    gc.collect()


def measured(window, psi, rule, partitions, fields):
    """Bytes kept, bytes at the peak, and alerts, from cold through a change and back."""
    detector = Detector(window, psi, 3.0, rule, partitions)
    quiet = max(detector._rule.keeps, detector._rule.warm_up) + 2
    samples = np.random.default_rng(0).normal(size=(quiet + 12, window, fields))
    samples[quiet : quiet + 9] += 30

    def feed():
        detector.feed(samples[:quiet].reshape(-1, fields))
        detector.alpha = 0.0
        return sum(each.change is not None for each in detector.feed(samples[quiet:].reshape(-1, fields)))

    forget_caches()
    tracemalloc.start()
    try:
        with ThreadPoolExecutor(1) as pool:  # a new thread has no scratch yet
            alerts = pool.submit(feed).result()
        peak = tracemalloc.get_traced_memory()[1]
        forget_caches()
        before = tracemalloc.get_traced_memory()[0]
        detector = None
        gc.collect()
        return before - tracemalloc.get_traced_memory()[0], peak, alerts
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module", autouse=True)
def lazy_imports_are_done():
    measured(50, "auto", "calibrated", 200, 2)


@pytest.mark.parametrize("rule", ["calibrated", "paper"])
@pytest.mark.parametrize(
    ("window", "psi", "partitions", "fields"),
    [
        (50, "auto", 200, 1),
        (50, "auto", 200, 4),
        (10, 4, 10, 2),
        (20, "auto", 200, 200),
        (3000, "auto", 200, 1),
        (1000, 8, 50, 20),
        (500, 16, 50, 100),
        (100, 256, 500, 1),
        (100, 128, 500, 3),
        (200, 4, 4000, 2),
        (10, 509, 200, 2),
    ],
)
def test_the_bound_holds_and_is_not_far_off(window, psi, rule, partitions, fields):
    kept, peak, alerts = measured(window, psi, rule, partitions, fields)
    most_kept, most_working = memory_needed(window, psi, rule, partitions, fields)
    assert alerts
    assert kept <= most_kept <= 3 * kept + 8192
    assert peak <= most_kept + most_working <= 3.5 * peak + 200_000


@pytest.mark.parametrize("rule", ["calibrated", "paper"])
@pytest.mark.parametrize("fields", [1, 3, 10])
def test_nothing_grows_and_a_warm_interval_works_in_scratch_space(rule, fields):
    window, psi, partitions = 50, 16, 200
    intervals = np.random.default_rng(0).normal(size=(500, window, fields))
    detector = Detector(window, psi, 30, rule, partitions)
    tracemalloc.start()
    try:
        held = []
        for some in np.split(intervals, [200]):
            gc.collect()
            tracemalloc.reset_peak()
            for interval in some:
                detector.feed(interval)
            peak = tracemalloc.get_traced_memory()[1]
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 8 * 300  # less than a pointer for each interval
    assert peak - held[1] <= 48_000
