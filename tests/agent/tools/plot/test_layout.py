import numpy as np
import pytest

from agent.tools.plot.labels import spread
from agent.tools.plot.outline import COLUMNS, outline
from agent.tools.plot.page import LEFT, RIGHT
from agent.tools.plot.panels import tick_labels
from agent.tools.plot.timeline import Timeline
from icid_lite import map_intervals


def test_a_million_samples_become_few_points_and_keep_their_extremes():
    values = np.random.default_rng(0).normal(size=1_000_000)
    values[123_456] = 40
    line = outline(np.arange(1e6), values, np.zeros(len(values), bool))
    assert len(line.x) <= COLUMNS
    assert (line.low.min(), line.high.max()) == (values.min(), 40)
    assert line.x[line.high.argmax()] == pytest.approx(123_456, abs=1e6 / COLUMNS)


@pytest.mark.parametrize("seed", range(20))
def test_labels_keep_their_order_stay_on_the_page_and_never_overlap(seed):
    rng = np.random.default_rng(seed)
    widths = rng.uniform(0.2, 1.7, 6)
    centres = np.array(spread(sorted(LEFT + (RIGHT - LEFT) * rng.random(6) ** 3), list(widths)))
    edges = [LEFT, *np.column_stack([centres - widths / 2, centres + widths / 2]).flat, RIGHT]
    assert np.diff(edges).min() > -1e-9


def test_ticks_have_the_digits_that_tell_them_apart():
    assert tick_labels([101325.01, 101325.02]) == ["101325.01", "101325.02"]


def test_a_gap_in_time_is_left_open():
    timeline = Timeline(np.arange(200.0), 1.7e9 + np.r_[0:100, 150:250])
    assert timeline.dated
    assert np.flatnonzero(timeline.gaps).tolist() == [100]


def test_a_clock_that_runs_backwards_does_not_fold_the_picture():
    timeline = Timeline(np.arange(200.0), 1.7e9 + np.r_[100:200, 0:100])
    assert (np.diff(timeline.x) > 0).all()
    assert "backwards" in timeline.caption


def test_the_map_puts_a_behaviour_that_came_back_beside_its_first_time():
    samples = np.random.default_rng(0).normal(size=(3000, 2))
    samples[1000:2000] += 4
    first, other, again = map_intervals(samples, 50, 16, 0)[1].reshape(3, 20, 2).mean(axis=1)
    assert np.linalg.norm(first - again) < 0.2 * np.linalg.norm(first - other)
