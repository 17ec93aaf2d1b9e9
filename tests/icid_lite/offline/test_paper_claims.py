"""What the paper claims for S1 and S2, on data drawn afresh from its description."""

import numpy as np
import pytest

from icid_lite import detect
from tests.signals import S1_CHANGES, S1_OUTLIERS, S2_CHANGES, s1, s2

each_seed = pytest.mark.parametrize("seed", range(5))


def highest(samples, window, count, **options):
    """The starts of the intervals with the highest scores."""
    return sorted((window * detect(samples, window, **options).scores.argsort()[-count:]).tolist())


def test_the_four_changes_of_s1_nearly_always_have_the_four_highest_scores():
    # The last, from σ = 48.3 to 28.3, needs wide intervals: at the paper's w = 60 it often sinks in noise.
    assert sum(highest(s1(seed), 150, 4, seed=seed) == S1_CHANGES for seed in range(20)) >= 18


@each_seed
def test_the_gaussian_kernel_misses_changes_of_s1(seed):
    found = set(highest(s1(seed), 150, 4, seed=seed, kernel="gaussian")) & set(S1_CHANGES)
    assert 900 in found
    assert len(found) < 4


@each_seed
def test_only_changes_of_s1_are_flagged_and_no_outlier(seed):
    detection = detect(s1(seed), window=60, psi=64, alpha=1, seed=seed)
    assert {900} <= set(60 * np.flatnonzero(detection.scores > detection.threshold)) <= set(S1_CHANGES)


@each_seed
def test_outliers_of_any_size_hardly_move_a_score(seed):
    calm, wild = s1(seed), s1(seed)
    calm[S1_OUTLIERS] = 0
    wild[S1_OUTLIERS] *= 1e6
    without, with_them = (detect(samples, 60, psi=64, seed=seed).scores for samples in (calm, wild))
    assert np.abs(with_them - without).max() < 0.1 * without.max()


@each_seed
def test_both_changes_of_s2_are_found_and_nothing_else(seed):
    # ψ is given: with only 29 scores to go by, approximate entropy mostly chooses one that is too small.
    changes = detect(s2(seed), window=100, psi=64, alpha=2, seed=seed).changes
    assert [change.at for change in changes] == pytest.approx(S2_CHANGES, abs=10)
