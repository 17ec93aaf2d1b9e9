"""Axes, gaps and thinning, on plain values."""

import random
import re
import time
from itertools import pairwise

import pytest

from agent.store.history.layout import DAY, HOUR, MINUTE
from agent.store.history.reader import Point
from agent.web import series
from agent.web.chart import HEIGHT, WIDTH, lay_out
from agent.web.overview import Field
from agent.web.series import Series, split, thinned
from agent.web.ticks import time_ticks, value_ticks
from agent.web.wording import in_local_time, reading
from tests.rig.history import START
from tests.rig.page import write_history


@pytest.fixture
def zone(monkeypatch):
    def enter(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield enter
    monkeypatch.undo()
    time.tzset()


def points(offsets, step=MINUTE, value=lambda _: 1.0):
    return [Point(START + at, step, 1, *[value(at)] * 3) for at in offsets]


def field(**limits):
    return Field("x", "", None, None, limits, False)


def labels(ticks):
    return [label for _, label in ticks]


def test_value_labels_are_round_and_alike():
    assert labels(value_ticks(1.3, 2.8)) == ["1.5", "2.0", "2.5"]
    assert labels(value_ticks(-21, 3)) == ["−20", "−15", "−10", "−5", "0"]
    assert labels(value_ticks(0, 45_000)) == ["0", "10k", "20k", "30k", "40k"]
    assert labels(value_ticks(101_324.9, 101_325.11))[-2:] == ["101325.05", "101325.10"]


def test_a_reading_has_the_digits_that_show_its_spread():
    assert [reading(-18.2345), reading(230.46), reading(50.0123, 0.04)] == ["−18.23", "230.5", "50.012"]


def test_times_stay_round_on_the_local_clock_when_summer_time_begins(zone):
    zone("CET-1CEST,M3.5.0,M10.5.0/3")
    midnight = time.mktime((2026, 3, 29, 0, 0, 0, 0, 0, -1))
    ticks = time_ticks(midnight - 60, midnight + 20 * HOUR)
    assert labels(ticks)[:3] == ["Sun 29", "03:00", "06:00"]
    assert ticks[1][0] - ticks[0][0] == 2 * HOUR
    assert in_local_time("until 2026-07-01T10:00:00Z").endswith(", 12:00")


@pytest.mark.parametrize("name", ["UTC0", "NPT-5:45", "EST5EDT,M3.2.0,M11.1.0"])
def test_any_span_has_a_few_times_in_order(zone, name):
    zone(name)
    dice = random.Random(0)
    for _ in range(300):
        start, span = START + dice.uniform(0, 365 * DAY), 10 ** dice.uniform(0.5, 7.5)
        moments = [moment for moment, _ in time_ticks(start, start + span)]
        assert 2 <= len(moments) <= 13
        assert all(a <= b for a, b in pairwise([start, *moments, start + span]))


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


def test_the_time_before_a_stream_began_is_no_gap(tmp_path):
    late = [(START + at, 1.0) for at in range(12 * HOUR, DAY, 10 * MINUTE)]
    write_history(tmp_path, {("new", "x"): late, ("old", "x"): [(START - 9 * DAY, 1.0), *late]})
    new, old = (series.load(tmp_path, name, "x", START, START + DAY) for name in ("new", "old"))
    assert split(new, new.stop)[1] == []
    assert split(old, old.stop)[1] == [(START, START + 12 * HOUR)]


def test_thinning_keeps_a_spike_and_the_mean():
    few = thinned(points(range(0, DAY, MINUTE), value=lambda at: 61.0 if at == 6000 else 1.0), HOUR)
    assert len(few) == 24
    assert (few[1].low, few[1].mean, few[1].high) == (1, pytest.approx(2), 61)


def test_a_limit_is_drawn_unless_it_would_flatten_the_readings():
    shown = Series(START, START + HOUR, points([0, MINUTE], value=lambda at: 10 + at / MINUTE), [])
    assert labels(lay_out(field(above=12.25, below=-1000), shown, []).limits) == ["above 12.25"]
