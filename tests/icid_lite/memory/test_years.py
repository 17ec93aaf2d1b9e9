"""Over months: no fault hides the next, a wild field gets quieter, and the week is known."""

import numpy as np
import pytest

from icid_lite import LongMemory
from tests.sensors import DAY, HOUR, fridge, room

ONSET = 20 * DAY + 2 * HOUR


def clock(days, step=300):
    return np.arange(0.0, days * DAY, step)


def report_times(times, readings, memory=None):
    return np.array([time for time, _ in (memory or LongMemory()).feed(times, ["x"], readings[:, None])])


def between(times, start, length):
    return (times >= start) & (times < start + length)


FAULTS = {
    "a dead fridge": (fridge, np.ones_like),
    "a fridge that never stops": (fridge, lambda x: 90 + np.random.default_rng(1).normal(0, 2, len(x))),
    "a warm room": (room, lambda x: x + 9),
    "a stuck probe": (room, lambda x: np.full_like(x, 20.5)),
    "a noisy probe": (room, lambda x: x + np.random.default_rng(1).normal(0, 2, len(x))),
}


@pytest.mark.parametrize("days", [2, 7, 11, 60])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_same_fault_is_found_again_after_its_repair_however_long_it_lasted(fault, days):
    sensor, change = FAULTS[fault]
    again = ONSET + (days + 14) * DAY
    times = clock(again / DAY + 1)
    x = sensor(times, np.random.default_rng(0))
    found = report_times(times, np.where(between(times, ONSET, days * DAY) | (times >= again), change(x), x))
    assert between(found, ONSET, 6 * HOUR).any()
    assert between(found, again, 6 * HOUR).any()
    assert not between(found, again - 10 * DAY, 10 * DAY).any()


def test_a_repair_is_no_news_and_brings_the_old_usual_back():
    times, memory = clock(45), LongMemory()
    x = room(times, np.random.default_rng(0)) + 60 * between(times, ONSET, 15 * DAY)
    assert between(report_times(times, x, memory), ONSET, 2 * HOUR).all()
    assert memory.usual_range("x")[1] < 25


def test_a_restart_early_in_a_second_fault_changes_nothing():
    """The first fault's days are still kept then, as the day that forgets them has not ended."""
    times = clock(25)
    x = room(times, np.random.default_rng(0)) + 9 * between(times, ONSET, HOUR)
    x += 9 * (times >= ONSET + 36 * HOUR)
    rows, memory, restarted = times < ONSET + 40 * HOUR, LongMemory(), LongMemory()
    report_times(times[rows], x[rows], memory)
    assert memory.fault("x") == 2
    restarted.restore(memory.export())
    np.testing.assert_equal(restarted.export(), memory.export())


def test_small_alerts_do_not_use_up_the_reports_of_a_large_one():
    times = clock(40)
    x = np.array([room(times, np.random.default_rng(seed)) for seed in range(4)]).T
    for field, day in enumerate((20, 25, 30)):
        x[:, field] += 7 * between(times, day * DAY, 6 * HOUR)
    x[:, 3] += 60 * (times >= 32 * DAY)
    assert [found[0].field for _, found in LongMemory().feed(times, "abcd", x)] == list("abcd")


def test_a_far_worse_fault_is_reported_on_a_day_that_has_had_its_three_reports():
    times = clock(22)
    sizes = np.array([6, 6, 6, 6, 600]) * (times[:, None] >= ONSET + 3 * HOUR * np.arange(5))
    found = LongMemory().feed(times, "abcde", room(times, np.random.default_rng(0))[:, None] + sizes)
    assert [each[0].field for time, each in found if time < ONSET + DAY] == list("abce")


def test_what_comes_again_and_again_stops_being_news_but_a_larger_one_is():
    times = clock(150)
    x = room(times, np.random.default_rng(0))
    for day in (20, 50, 80, 110):
        x += 9 * between(times, day * DAY, 10 * HOUR)
    found = report_times(times, x + 40 * (times >= 140 * DAY))
    assert (found // DAY).tolist() == [20, 50, 140]


@pytest.mark.parametrize("seed", range(3))
def test_showers_are_rarely_news_in_the_second_year_and_a_flood_is(seed):
    rng, times = np.random.default_rng(seed), clock(730, 3600)
    wet = np.repeat(rng.random(len(times) // 6) < 0.03, 6)
    rain = (wet * np.repeat(rng.lognormal(0, 0.8, len(times) // 6), 6) * rng.random(len(times))).round(1)
    found = report_times(times, rain + 50 * (times >= 728 * DAY))
    assert between(found, 365 * DAY, 363 * DAY).sum() <= 2
    assert between(found, 728 * DAY, 3 * HOUR).any()


def test_min_change_hides_neither_a_stuck_sensor_nor_a_large_move():
    times = clock(22)
    x = room(times, np.random.default_rng(0))
    for fault, reported in ((np.full_like(x, 20.5), 1), (x + 7, 0), (x + 15, 1)):
        memory = LongMemory()
        memory.min_change["x"] = 12
        assert len(report_times(times, np.where(times >= ONSET, fault, x), memory)) == reported


def test_a_door_that_min_change_silences_stays_silent():
    times = clock(25)
    door = 1.0 * (np.random.default_rng(0).random(len(times)) < 0.2) * (times < ONSET)
    memory = LongMemory()
    memory.min_change["x"] = 2
    assert len(report_times(times, door)) > 0
    assert len(report_times(times, door, memory)) == 0


def test_a_level_that_rises_for_a_while_keeps_its_days():
    """A tank that fills for days, and then is as before. It was never seen to fall in between."""
    times, memory = clock(30), LongMemory()
    level = np.where(between(times, 15 * DAY, 4 * DAY), 50 + (times - 15 * DAY) // HOUR / 10, 50.0)
    report_times(times, level, memory)
    assert memory.days > 14
    assert memory.usual_range("x")[0] == 50


def machine(times):
    """It works from 8 to 18 on the first five days of each week."""
    works = (times // DAY % 7 < 5) & between(times % DAY, 8 * HOUR, 10 * HOUR)
    return np.where(works, 80, 20) + np.random.default_rng(0).normal(0, 2, len(times))


def test_a_machine_that_stays_off_on_a_tuesday_is_a_fault():
    times = clock(33)
    x = np.where(between(times, 29 * DAY, DAY), machine(times + 4 * DAY), machine(times))
    [time] = [time for time in report_times(times, x) if time > 7 * DAY]
    assert 29 * DAY + 8 * HOUR < time < 29 * DAY + 14 * HOUR


def test_one_sundays_work_is_no_fault_and_nor_is_the_rest_on_the_next():
    times = clock(50)
    x = np.where(between(times, 27 * DAY, DAY), machine(times + DAY), machine(times))
    assert not (report_times(times, x) > 7 * DAY).any()
