"""Scales, gaps and thinning, on plain values."""

import random
import re
from itertools import pairwise

import pytest

from agent.store.history.layout import DAY, HOUR, MINUTE
from agent.store.history.reader import Point
from agent.web.chart import HEIGHT, WIDTH, lay_out
from agent.web.fields import Field
from agent.web.series import Series, split, thinned
from tests.rig.history import START


def points(offsets, step=MINUTE, value=lambda _: 1.0):
    return [Point(START + at, step, 1, *[value(at)] * 3) for at in offsets]


def field(**limits):
    return Field("x", "", None, None, limits, False)


def labels(ticks):
    return [label for _, label in ticks]


def test_any_readings_stay_inside_the_box_with_labels_that_differ():
    dice = random.Random(1)
    for _ in range(300):
        level = dice.choice([0, 1, -1]) * 10 ** dice.uniform(-30, 99)
        spread = dice.choice([0, 1]) * (abs(level) or 1) * 10 ** dice.uniform(-17, 1)
        values = {at * MINUTE: dice.gauss(level, spread) for at in range(dice.choice([1, 2, 30]))}
        chart = lay_out(field(), Series(START, START + HOUR, points(values, value=values.get), []), [])
        numbers = [int(each) for each in re.findall(r"-?\d+", chart.line.replace("h0", ""))]
        assert all(0 <= x <= WIDTH for x in numbers[::2]) and all(0 < y < HEIGHT for y in numbers[1::2])
        assert 2 <= len(set(labels(chart.values))) == len(chart.values) <= 6


def test_a_slow_sensor_has_a_gap_only_where_it_missed_its_turns():
    offsets = [at for at in range(0, DAY, 30 * MINUTE) if not 6 * HOUR < at < 10 * HOUR]
    runs, gaps = split(Series(START, START + DAY, points(offsets), []), START + DAY)
    assert len(runs) == 2
    assert gaps == [(START + 6 * HOUR + MINUTE, START + 10 * HOUR)]


def test_the_lag_of_the_history_is_no_gap_but_a_silence_is():
    shown = Series(START, START + 2 * HOUR, points(range(0, 105 * MINUTE, MINUTE)), [])
    assert split(shown, shown.stop)[1] == []
    assert split(shown, shown.stop + HOUR)[1] == [(START + 105 * MINUTE, shown.stop)]


def test_thinning_keeps_a_spike_and_the_mean():
    few = thinned(points(range(0, DAY, MINUTE), value=lambda at: 61.0 if at == 6000 else 1.0), HOUR)
    assert len(few) == 24
    assert (few[1].low, few[1].mean, few[1].high) == (1, pytest.approx(2), 61)


def test_a_limit_is_drawn_unless_it_would_flatten_the_readings():
    shown = Series(START, START + HOUR, points([0, MINUTE], value=lambda at: 10 + at / MINUTE), [])
    assert labels(lay_out(field(above=12.25, below=-1000), shown, []).limits) == ["above 12.25"]


def test_a_narrow_axis_over_several_days_names_the_days():
    for start in range(int(START), int(START) + DAY, HOUR):
        for span in (2 * DAY, 3 * DAY, 4 * DAY, 7 * DAY):
            chart = lay_out(field(), Series(start, start + span, points([DAY]), []), [])
            shown = [label for x, label in chart.times if x in chart.narrow_times]
            assert len(shown) <= 5 and sum(":" not in label for label in shown) >= 2


def test_a_door_holds_its_state_between_readings_and_has_no_gaps():
    states = {0: 0.0, MINUTE: 0.0, 6 * HOUR: 1.0, 12 * HOUR: 0.0}
    door = Field("x", "", None, None, {}, False, "door")
    chart = lay_out(door, Series(START, START + DAY, points(states, value=states.get), []), [])
    numbers = [int(each) for each in re.findall(r"\d+", chart.line.replace("h0", ""))]
    corners = list(zip(numbers[::2], numbers[1::2], strict=True))
    assert all(a[0] == b[0] or a[1] == b[1] for a, b in pairwise(corners)) and not chart.gaps
    assert chart.description == "open in 1 of 4 readings"
