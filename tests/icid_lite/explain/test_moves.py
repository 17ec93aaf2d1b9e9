"""Which field is named for a change, and how it is said to have moved."""

import subprocess
import sys

import numpy as np
import pytest

from icid_lite import Detector, Level, Move
from icid_lite.explain.regimes import MOST_MOVES, Regimes

KINDS = ["up", "down", "noisier", "steadier", "stuck", "unstuck", "faster", "slower"]


def explain(before, after):
    return Regimes(len(before)).meet(before, after)[0]


def rig(rng, how, before, after):
    """Field 0 changes near `before`. Others drift, wander, oscillate and tick as they always did."""
    time = np.arange(before + after)
    x = rng.normal(size=(8, len(time)))
    x[1] = 0.05 * time + 0.1 * x[1]
    x[2] = x[2].cumsum()
    x[3] = np.sin(time / 3 + 6 * rng.random()) + 0.3 * x[3]
    x[4] = 20 + np.round(0.01 * time + rng.random() + 0.1 * x[4]) / 4
    late = time >= before + rng.integers(-3, 4)
    own, together = x[0], 0.95 * x[7] + 0.31 * x[0]
    x[0] = {
        "up": own + 2 * late,
        "down": own - 2 * late,
        "noisier": np.where(late, 3 * own, own),
        "steadier": np.where(late, own / 3, own),
        "stuck": np.where(late, 0.5, own),
        "unstuck": np.where(late, own, 0.5),
        "faster": np.sin(np.where(late, 0.6, 0.3).cumsum()) + 0.3 * own,
        "slower": np.sin(np.where(late, 0.3, 0.5).cumsum()) + 0.3 * own,
        "coupled": np.where(late, together, own),
        "uncoupled": np.where(late, own, together),
        "reversed": np.where(late, -together, together),
        "shape": np.where(late, np.sign(own), own),
    }[how]
    x[rng.integers(8), rng.integers(len(time))] = 1e30
    return x[:, :before], x[:, before:]


@pytest.mark.parametrize("how", KINDS)
@pytest.mark.parametrize("lengths", [(200, 50), (50, 200), (300, 100)])
def test_the_changed_field_comes_first_and_is_described(how, lengths):
    rng = np.random.default_rng(1)
    firsts = [explain(*rig(rng, how, *lengths))[0] for _ in range(60)]
    assert np.mean([move.field == 0 for move in firsts]) >= 0.95
    assert np.mean([(move.field, move.how) == (0, how) for move in firsts]) >= 0.9


@pytest.mark.parametrize("how", ["coupled", "uncoupled", "reversed"])
def test_a_change_of_correlation_names_both_fields(how):
    moves = explain(*rig(np.random.default_rng(2), how, 200, 100))
    assert {(m.field, m.partner, m.how) for m in moves} == {(0, 7, how), (7, 0, how)}


def test_a_change_of_shape_alone_is_called_so():
    move = explain(*rig(np.random.default_rng(3), "shape", 300, 200))[0]
    assert (move.field, move.how) == (0, "shape")


def test_bystanders_are_seldom_listed():
    rng = np.random.default_rng(4)
    assert np.mean([len(explain(*rig(rng, "up", 200, 100))) for _ in range(60)]) < 1.15


def test_levels_leave_out_an_earlier_regime_and_strays_from_the_other_side():
    before = np.array([[120.0] * 100 + [2.0] * 197 + [120.0] * 3])
    after = np.array([[120.0] * 20 + [1e30] + [120.0] * 20])
    assert explain(before, after) == (Move(0, "up", Level(2, 0), Level(120, 0)),)


def test_spread_is_sigma_for_normal_noise_and_numbers_are_plain():
    noise = np.random.default_rng(5).normal(size=(1, 8000))
    (move,) = explain(5 + 2 * noise[:, :4000], 9 + noise[:, 4000:])
    numbers = move.before.median, move.before.spread, move.after.median, move.after.spread
    assert numbers == pytest.approx((5, 2, 9, 1), rel=0.06)
    assert {type(number) for number in numbers} == {float} and type(move.field) is int


def test_among_hundreds_of_fields_the_largest_moves_are_listed_in_order():
    x = np.random.default_rng(6).normal(size=(400, 300))
    x[300:320, 200:] += 2 * 1.5 ** np.arange(20)[:, None]
    assert [move.field for move in explain(x[:, :200], x[:, 200:])] == list(range(319, 319 - MOST_MOVES, -1))


def test_any_finite_samples_give_a_finite_answer():
    rng = np.random.default_rng(7)
    for _ in range(400):
        values = rng.choice([0, 1, 0.1, -1e100, 1e100, 1e-300, 1e30], rng.integers(1, 4))
        fields = rng.integers(1, 4)
        moves = explain(*(rng.choice(values, (fields, n)) for n in rng.choice([1, 2, 3, 5, 8, 9, 17, 99], 2)))
        assert moves and np.isfinite([(m.before.spread, m.after.median) for m in moves]).all()


def test_an_empty_side_is_refused():
    with pytest.raises(ValueError, match="both sides"):
        explain(np.ones((2, 9)), np.ones((2, 0)))


def test_a_detectors_change_carries_its_moves():
    samples = np.random.default_rng(8).normal(size=(4000, 3))
    samples[3500:, 1] -= 8
    changes = [i.change for i in Detector().feed(samples) if i.change]
    change = next(c for c in changes if c.start <= 3500 < c.stop)
    assert (change.fields, change.moves[0].how, change.seen_before) == ((1,), "down", False)


def test_explaining_loads_no_heavy_part_of_numpy():
    code = """
import sys, numpy as np
loaded = set(sys.modules)
from icid_lite.explain.regimes import Regimes
x = np.sin(np.arange(600.0) ** 2).reshape(2, -1)
Regimes(2).meet(x, 3 * x)
assert not {"numpy.ma", "numpy.random"} & (set(sys.modules) - loaded)
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
