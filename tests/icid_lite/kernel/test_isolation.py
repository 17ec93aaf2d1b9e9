import numpy as np
import pytest

from icid_lite import Detector
from icid_lite.kernel import voronoi
from tests import reference


@pytest.mark.parametrize("fields", [1, 2])
def test_centres_are_drawn_evenly_and_without_replacement(fields):
    points = np.random.default_rng(0).normal(size=(700, fields))
    draws = np.vstack([reference.centre_numbers(str(key), points, 16, 200) for key in range(400)])
    assert all(len(set(row)) == 16 for row in draws[::7])
    uses = np.bincount(draws.ravel(), minlength=700)
    assert 0.8 < uses.min() / uses.mean() < uses.max() / uses.mean() < 1.2


@pytest.mark.parametrize("rule", ["calibrated", "paper"])
def test_counting_as_numpy_1_24_does_gives_the_same_results(rule, monkeypatch):
    samples = np.random.default_rng(0).normal(size=(1300, 3))
    expected = Detector(rule=rule).feed(samples)
    monkeypatch.setattr(voronoi, "QUICK_ADD_AT", not voronoi.QUICK_ADD_AT)
    assert Detector(rule=rule).feed(samples) == expected
