from types import SimpleNamespace

import pytest

from agent.config import DetectorSettings
from agent.tools.tuning.trials import ALPHAS, Known, Trial, for_known, for_quiet, unaided


def made(counts, window=50):
    """A trial with these counts at α = 1, 1.5, 2, 2.5, 3, 4, 6, 8 and 12, at samples 0, 1000, 2000…"""
    alerts = [SimpleNamespace(at=SimpleNamespace(sample=1000 * n)) for n in range(counts[0])]
    return Trial(DetectorSettings(window), {a: alerts[:n] for a, n in zip(ALPHAS, counts, strict=True)})


@pytest.mark.parametrize(
    ("counts", "alpha"),
    [
        ([0] * 9, 2),
        ([30, 9, 5, 5, 5, 5, 4, 1, 0], 2),
        ([90, 60, 30, 12, 6, 5, 5, 5, 5], 3),
        ([300, 200, 150, 90, 60, 30, 10, 3, 0], 3),
        ([300, 200, 150, 90, 60, 10, 9, 3, 0], 4),
    ],
)
def test_with_nothing_known_alpha_is_where_the_count_levels_off(counts, alpha):
    assert unaided(made(counts)).alpha == alpha


def test_a_healthy_recording_gets_a_step_to_spare_and_no_needless_trial():
    trials = iter([made([9, 8, 7, 6, 5, 4, 0, 0, 0]), made([9, 5, 1, 0, 0, 0, 0, 0, 0], 100), made([0] * 9)])
    choice = for_quiet(trials)
    assert (choice.trial.detector.window, choice.alpha) == (100, 3)
    assert len(list(trials)) == 1


def test_a_recording_that_is_never_quiet_does_not_get_a_deaf_alpha():
    choice = for_quiet([made([3] * 8 + [0])])
    assert choice.alpha == 3 and "No useful value" in choice.reason


def test_known_changes_pick_the_best_trial_and_the_alpha_nearest_the_default():
    known = Known([10, 990, 2000], 100)
    choice = for_known([made([9, 8, 7, 6, 5, 1, 0, 0, 0]), made([9, 3, 3, 2, 1, 0, 0, 0, 0], 25)], known)
    assert (choice.trial.detector.window, choice.alpha) == (25, 2)
    assert "3 of your 3 known changes, with 0 other" in choice.reason
    assert "finds any" in for_known([made([9] * 9)], Known([500], 100)).reason
