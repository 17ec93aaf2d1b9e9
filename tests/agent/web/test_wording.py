"""Readings, times and the labels of axes."""

import random
import time
from itertools import pairwise

import pytest

from agent.charting import Scale
from agent.store.history.layout import DAY, HOUR
from agent.web.wording import in_local_time, reading, time_ticks, value_ticks
from tests.rig.history import START


@pytest.fixture
def zone(monkeypatch):
    def enter(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield enter
    monkeypatch.undo()
    time.tzset()


def labels(ticks):
    return [label for _, label in ticks]


def test_value_labels_are_round_and_alike():
    assert labels(value_ticks(Scale(1.3, 2.8))) == ["1.5", "2.0", "2.5"]
    assert labels(value_ticks(Scale(-21, 3))) == ["−20", "−15", "−10", "−5", "0"]
    assert labels(value_ticks(Scale(0, 45_000))) == ["0", "10k", "20k", "30k", "40k"]
    assert labels(value_ticks(Scale(101_324.9, 101_325.11)))[-2:] == ["101325.05", "101325.10"]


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
