import io

import numpy as np
import pytest

from icid_lite import Detector
from tests import signals


def through_a_file(state):
    file = io.BytesIO()
    np.savez(file, **state)
    file.seek(0)
    return np.load(file, allow_pickle=False)


@pytest.mark.parametrize("rule", ["calibrated", "paper"])
@pytest.mark.parametrize("fields", [1, 2])
def test_a_restored_detector_goes_on_exactly(rule, fields):
    rng = np.random.default_rng(fields)
    power, _ = signals.fridge(rng, 20, [2, 120] * 5, 1)
    samples = np.c_[power, rng.normal(size=len(power))][:, :fields]
    intervals, state = [], Detector(20, alpha=1, rule=rule).export()
    for piece in np.split(samples, np.sort(rng.integers(0, len(samples), 60))):
        detector = Detector(20, alpha=1, rule=rule)
        detector.restore(through_a_file(state))
        intervals += detector.feed(piece)
        state = detector.export()
    assert intervals == Detector(20, alpha=1, rule=rule).feed(samples)
    assert any(i.change and i.change.seen_before for i in intervals)


@pytest.mark.parametrize("rule", ["calibrated", "paper"])
def test_sample_numbers_go_on_past_32_bits(rule):
    samples, earlier = np.random.default_rng(0).normal(size=700), 20 << 33
    samples[600:] += 9
    detector = Detector(20, 16, rule=rule)
    detector.feed(samples[:500])
    detector.restore(detector.export() | {"seen": np.array(earlier + 500, np.int64)})
    assert earlier + 600 in [i.change.at for i in detector.feed(samples[500:]) if i.change]
    detector.restore(through_a_file(detector.export()))
    assert detector.feed(samples[:20])[0].stop == earlier + 720


def fed(**settings):
    detector = Detector(**settings)
    detector.feed(np.random.default_rng(0).normal(size=(420, 2)))
    return detector


COMMON = {
    "format": ("int64", ()),
    "settings": ("int64", (5,)),
    "seen": ("int64", ()),
    "profiles": ("float64", (8, 2, 16)),
    "telling": ("bool", (8, 2)),
    "samples": ("int64", (8,)),
    "visits": ("int64", (8,)),
}
STORED = {
    "calibrated": {
        "recent": ("float64", (2, 400)),
        "cut": ("int64", ()),
        "kept": ("int64", ()),
        "alerted": ("int64", ()),
        "noises": ("int64", ()),
        "usual": ("float64", (2, 7, 3)),
        "ratios": ("float64", (3,)),
        "log_noise": ("float64", (7, 1)),
    },
    "paper": {
        "recent": ("float64", (2, 1000)),
        "psi": ("int64", ()),
        "count": ("int64", ()),
        "mean": ("float64", ()),
        "squares": ("float64", ()),
    },
}


@pytest.mark.parametrize("rule", STORED)
def test_stored_arrays_keep_the_names_types_and_shapes_of_format_1(rule):
    state = fed(rule=rule).export()
    assert {name: (array.dtype.name, array.shape) for name, array in state.items()} == COMMON | STORED[rule]
    assert state["format"] == 1


@pytest.mark.parametrize("other", [{"window": 40}, {"psi": 16}, {"rule": "paper"}, {"seed": 1}])
def test_state_from_other_settings_is_refused(other):
    with pytest.raises(ValueError, match="other settings"):
        Detector().restore(fed(**other).export())


@pytest.mark.parametrize("name", fed().export())
@pytest.mark.parametrize("damage", [None, np.array([np.nan]), np.array("text")])
def test_damaged_state_is_refused_and_changes_nothing(name, damage):
    detector, more = fed(), np.random.default_rng(1).normal(size=(100, 2))
    with pytest.raises(ValueError, match="state"):
        detector.restore(fed().export() | {name: damage})
    assert detector.feed(more) == fed().feed(more)


def test_a_newer_state_is_refused():
    with pytest.raises(ValueError, match="format 2"):
        Detector().restore(fed().export() | {"format": np.array(2)})
