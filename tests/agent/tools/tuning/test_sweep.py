import numpy as np
import pytest

from agent.config import DetectorSettings
from agent.tools.tuning.trials import ALPHAS, sweep
from icid_lite import Detector


def restless(seed, window, fields):
    """Changes of every size, in level, spread and pitch, some too close together to alert."""
    rng = np.random.default_rng(seed)
    parts = []
    for length in rng.integers(window, 9 * window, 16):
        tone = np.sin(np.arange(length)[:, None] * rng.uniform(0.2, 1.5)) * rng.choice([0, 2])
        noise = rng.normal(size=(length, fields)) * rng.choice([0.5, 1, 1, 2])
        parts.append(tone + noise + rng.normal(size=fields) * rng.choice([0.5, 2, 8]))
    return np.concatenate(parts)


def placed(intervals):
    return [(each.stop, each.change.at, each.change.moves) for each in intervals if each.change]


@pytest.mark.parametrize(
    ("window", "psi", "fields", "coarse"),
    [(20, "auto", 1, False), (50, 8, 3, False), (64, 32, 1, False), (30, "auto", 2, True)],
)
def test_each_alpha_gets_the_changes_of_a_plain_run(window, psi, fields, coarse):
    rows = restless(window, window, fields)
    rows = np.round(rows / 4) if coarse else rows
    swept = sweep(rows, DetectorSettings(window, psi, partitions=100, seed=3), ALPHAS)
    for alpha in ALPHAS:
        plain = Detector(window, psi, alpha, partitions=100, seed=3).feed(rows)
        assert placed(swept[alpha]) == placed(plain), alpha
    assert len({len(found) for found in swept.values()}) >= 3
