import numpy as np
import pytest

from agent.tools.tuning.window import Pace, between, pace, rhythm, window_for
from tests.signals import QUIET, fridge, wandering

CLOCK = np.arange(8000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def window(*columns, step=None):
    names = [f"c{n}" for n in range(len(columns))]
    return window_for(names, [rhythm(column) for column in columns], len(columns[0]), Pace(step))


def tone(period, rng, n=8000):
    return np.sin(2 * np.pi * np.arange(n) / period) + 0.2 * rng.normal(size=n)


@pytest.mark.parametrize("period", [5, 23.4, 140, 900])
def test_a_period_is_found_through_noise_steps_and_wild_readings(period, rng):
    values = tone(period, rng, 20_000) + 3 * (np.arange(20_000) > 5000)
    values[::1111] = 1e308
    values[7] = -1e308
    assert rhythm(values).period == pytest.approx(period, rel=0.03)


@pytest.mark.parametrize("kind", ["noise", "heavy tails", "wandering", "a random walk", "rare blips"])
def test_chance_makes_no_period_and_no_spells(kind, rng):
    for _ in range(5):
        found = rhythm(QUIET[kind](rng, CLOCK))
        assert (found.period, found.spells) == (None, None)


def test_a_window_holds_whole_cycles_of_the_slowest_field_but_one_day(rng):
    assert window(tone(13, rng), tone(70, rng), rng.normal(size=8000)).samples == pytest.approx(280, abs=3)
    assert window(tone(144, rng), step=600).samples == pytest.approx(144, abs=2)


def test_a_very_slow_cycle_keeps_the_usual_window(rng):
    found = window(tone(1440, rng, 30_000))
    assert found.samples == 50 and "swings slowly" in found.reason


def test_memory_lengthens_the_window_and_a_step_is_no_memory(rng):
    assert window(rng.normal(size=8000) + 20 * (CLOCK > 3000)).samples == 50
    assert 80 < window(wandering(rng, 8000, 0.97)).samples < 200


def test_long_spells_are_watched_one_by_one_and_short_ones_together(rng):
    slow, fast = (window(fridge(rng, size, [2, 90] * (800 // size), 1)[0]) for size in (30, 4))
    assert slow.switching and 30 <= slow.samples <= 45
    assert not fast.switching and fast.samples > 150


def test_a_short_recording_and_close_changes_shorten_the_window(rng):
    assert window(rng.normal(size=300)).samples == 30
    assert between(window(tone(70, rng)), [1000, 1400, 1800, 5000]).samples == 100


def test_pace_sees_through_gaps_a_coarse_clock_and_a_clock_set_back():
    times = np.floor(np.arange(4000) / 4) + 500 * (np.arange(4000) > 999) - 3600 * (np.arange(4000) > 3000)
    assert pace(times) == Pace(pytest.approx(0.25, rel=0.01), 1, 501)
    assert pace(np.full(9, np.nan)) == pace(np.zeros(9)) == Pace()
