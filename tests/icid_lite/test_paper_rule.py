import numpy as np
import pytest

from icid_lite import Detector
from icid_lite._paper import last_score
from icid_lite.kernel.isolation import CANDIDATES
from tests import reference


def with_glitch(samples):
    samples[len(samples) // 2, 0] = 1e30
    return samples


KINDS = {
    "gaussian": lambda rng, shape: rng.normal(size=shape) * 10.0 ** rng.integers(-3, 4, shape[1]),
    "duplicates and ties": lambda rng, shape: rng.integers(0, 5, shape).astype(float),
    "a constant field": lambda rng, shape: rng.normal(size=shape) * np.arange(shape[1]) + 7,
    "tiny noise on a large value": lambda rng, shape: 101325.01 + 1e-4 * rng.normal(size=shape),
    "a huge step": lambda rng, shape: rng.normal(size=shape) + 300 * (np.arange(shape[0]) > 99)[:, None],
    "one reading of 1e30": lambda rng, shape: with_glitch(rng.normal(size=shape)),
}


@pytest.mark.parametrize("fields", [1, 2, 7])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_scores_equal_the_reference(kind, fields, seed):
    rng = np.random.default_rng([seed, fields])
    window, psi = int(rng.integers(9, 30)), int(rng.choice([2, 3, 8, 13, 16]))
    samples = KINDS[kind](rng, (24 * window, fields))
    intervals = Detector(window, psi, rule="paper", partitions=12, seed=seed).feed(samples)
    expected = reference.online_scores(samples, window, psi, 12, seed, k=20 * window)
    assert intervals[0].score is None
    found = np.array([i.score for i in intervals[1:]])
    if fields > 1 and (off := np.abs(found - expected) > 1e-9).sum() == 1:
        # Packed distances have 19 bits or more, so two that agree that far may count as a tie.
        expected = np.where(
            off, reference.online_scores(samples, window, psi, 12, seed, 20 * window, 2**-19), expected
        )
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("fields", [1, 3])
def test_scores_equal_the_reference_when_the_work_is_cut_into_blocks(fields):
    samples = np.random.default_rng(0).normal(size=(2100, fields))
    intervals = Detector(700, 64, rule="paper", partitions=30).feed(samples)
    expected = reference.online_scores(samples, 700, 64, 30, 0, k=14000)
    assert [i.score for i in intervals[1:]] == pytest.approx(expected, abs=1e-4)


def test_the_threshold_is_mean_plus_alpha_deviations_of_earlier_scores():
    intervals = Detector(20, 8, 1.5, "paper").feed(np.random.default_rng(1).normal(size=2000))
    scores = [i.score for i in intervals[1:]]
    assert [i.threshold for i in intervals[:9]] == [None] * 9
    for count, interval in enumerate(intervals[9:], 8):
        assert interval.threshold == pytest.approx(np.mean(scores[:count]) + 1.5 * np.std(scores[:count]))
        assert (interval.change is not None) == (interval.score > interval.threshold)
    assert any(i.change for i in intervals)


@pytest.mark.parametrize("seed", range(4))
def test_auto_takes_the_psi_of_least_approximate_entropy(seed):
    samples = np.random.default_rng(seed).normal(size=(400, 1 + seed % 2))
    samples[130:] *= 3
    entropy = {}
    for psi in CANDIDATES:
        phi = reference.features(samples, psi, 20, "0/20").reshape(20, 20, -1)
        entropy[psi] = reference.approximate_entropy([reference.score(*phi[i : i + 2]) for i in range(19)])
    detector = Detector(20, rule="paper", partitions=20)
    detector.feed(samples)
    assert entropy[detector.psi] == pytest.approx(min(entropy.values()))


@pytest.mark.parametrize("fields", [1, 3, 8])
def test_sharing_a_pool_scores_as_independent_partitionings_do(fields):
    rng, shared, independent = np.random.default_rng(fields), [], []
    for key in range(30):
        samples = rng.normal(size=(1000, fields))
        shared.append(last_score(samples.T, 50, 16, 200, str(key)))
        points = reference.scaled(samples)
        centres = [points[rng.choice(1000, 16, replace=False)] for _ in range(200)]
        independent.append(reference.score(*np.split(reference.feature_map(points[-100:], centres), 2)))
    assert np.mean(shared) == pytest.approx(np.mean(independent), rel=0.03)
    assert np.std(np.divide(shared, independent)) < 0.08
