import numpy as np
import pytest

from agent.tools.plot.panels import COLUMNS, outline, tick_labels


def test_a_million_samples_become_few_points_and_keep_their_extremes():
    values = np.random.default_rng(0).normal(size=1_000_000)
    values[123_456] = 40
    line = outline(np.arange(1e6), values, np.zeros(len(values), bool))
    assert len(line.x) <= COLUMNS
    assert (line.low.min(), line.high.max()) == (values.min(), 40)
    assert line.x[line.high.argmax()] == pytest.approx(123_456, abs=1e6 / COLUMNS)


def test_ticks_have_the_digits_that_tell_them_apart():
    assert tick_labels([101325.01, 101325.02]) == ["101325.01", "101325.02"]
