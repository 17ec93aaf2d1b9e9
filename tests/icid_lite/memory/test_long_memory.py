"""What the long memory finds, and what it keeps quiet about."""

import numpy as np
import pytest

from icid_lite import Level, LongMemory, Move
from tests.sensors import DAY, HOUR, fridge, room, shop, water

ONSET = 15 * DAY + 2 * HOUR


def reports(times, readings, alpha=3.0):
    return [(time, found[0]) for time, found in LongMemory(alpha).feed(times, ["x"], readings[:, None])]


def clock(days, step=60):
    return np.arange(0.0, days * DAY, step)


def noise(x, size):
    return np.random.default_rng(9).normal(0, size, len(x))


# The sensor, what its readings become at an age, the aspects that may say so, and the hours allowed.
FAULTS = {
    "stuck": (room, lambda x, age: np.full_like(x, 20.5), {"still"}, 4),
    "jumps": (room, lambda x, age: x + 8, {"level", "jump"}, 1.5),
    "runs away": (room, lambda x, age: x - age / HOUR, {"level", "time_of_day"}, 8),
    "turns noisy": (room, lambda x, age: x + noise(x, 1), {"roughness"}, 4),
    "never starts": (fridge, lambda x, age: np.ones_like(x), {"rest"}, 4),
    "never stops": (fridge, lambda x, age: 90 + noise(x, 2), {"run", "level"}, 4),
    "draws more": (fridge, lambda x, age: 1.35 * x, {"running"}, 6),
    "a missed day": (shop, lambda x, age: np.where(age < DAY, 20 + noise(x, 2), x), {"time_of_day"}, 12),
    "a weak day": (
        shop,
        lambda x, age: np.where(age < DAY, np.minimum(x, 42 + noise(x, 2)), x),
        {"peak", "level"},
        24,
    ),
    "flow all night": (water, lambda x, age: x + 0.2, {"base", "level"}, 26),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_found_in_time_and_reported_at_most_three_times(fault, seed):
    sensor, change, aspects, hours = FAULTS[fault]
    times = clock(27)
    x = sensor(times, np.random.default_rng(seed))
    found = reports(times, np.where(times >= ONSET, change(x, times - ONSET), x))
    found = [(time, departure) for time, departure in found if time > 7 * DAY]
    assert 1 <= len(found) <= 3
    assert ONSET < found[0][0] <= ONSET + hours * HOUR
    assert found[0][1].aspect in aspects
    assert not found[0][1].low <= found[0][1].value <= found[0][1].high


@pytest.mark.parametrize("seed", range(8))
def test_a_slow_drift_is_found_within_eleven_days(seed):
    times = clock(36, 600)
    x = room(times, np.random.default_rng(seed)) + (-1) ** seed * 0.6 * (times / DAY - 25).clip(0)
    found = [departure for time, departure in reports(times, x) if time > 25 * DAY]
    assert (found[0].value > found[0].high) == (seed % 2 == 0)


def test_a_fridge_that_runs_longer_is_found():
    times = clock(18)
    [(time, found)] = reports(times, fridge(times, np.random.default_rng(0), lambda t: 1 + 0.6 * (t > ONSET)))
    assert (found.aspect, ONSET < time < ONSET + DAY) == ("duty", True)


@pytest.mark.parametrize("sensor", [room, fridge, shop, water])
def test_a_healthy_sensor_is_quiet_for_months(sensor):
    times = clock(90)
    found = [reports(times, sensor(times, np.random.default_rng(seed))) for seed in range(3)]
    assert sum(time > 7 * DAY for each in found for time, _ in each) <= 1


def test_it_follows_the_seasons_without_a_word():
    times = clock(730, 1800)
    x = 12 - 9 * np.cos(2 * np.pi * times / 365 / DAY) + room(times, np.random.default_rng(0))
    assert reports(times, x) == []


@pytest.mark.parametrize("step", [10, 600, 3600])
def test_single_wild_readings_are_no_fault_and_hide_none(step):
    times = clock(17, step)
    x = room(times, np.random.default_rng(0)) + 9 * (times >= ONSET)
    x[len(x) // 5 :: len(x) // 7] = [-127, 1e300, 85, -1e9, 0, 85][: len(x[len(x) // 5 :: len(x) // 7])]
    assert ONSET < reports(times, x)[0][0] <= ONSET + 4 * HOUR


def test_a_device_that_reports_only_on_change_is_weighed_by_time():
    times = clock(17)
    x = np.where((fridge(times, np.random.default_rng(0)) > 50) & (times < ONSET), 1500.0, 0.0)
    sent = (np.diff(x, prepend=-1) != 0) | (times % HOUR == 0)
    [(time, found)] = reports(times[sent], x[sent])
    assert (found.aspect, ONSET < time < ONSET + 5 * HOUR) == ("rest", True)
    assert 1700 < found.high < 2500


@pytest.mark.parametrize("gap", [5 * HOUR, 9 * DAY, 56 * 365 * DAY])
def test_a_gap_is_no_fault_and_makes_it_forget_nothing(gap):
    times = clock(17)
    x = np.where(times < ONSET, fridge(times, np.random.default_rng(0)), 1.0)
    [(time, found)] = reports(times + gap * (times > 14 * DAY + 300), x)
    assert (found.aspect, ONSET < time - gap < ONSET + 4 * HOUR) == ("rest", True)


@pytest.mark.parametrize("tick", [0.01, 10])
def test_a_counter_is_judged_by_its_rate_through_a_reset_and_a_wild_reading(tick):
    times = clock(18)
    litres = 5000 + np.cumsum(water(times, np.random.default_rng(0)) + 2 * (times >= ONSET)) // tick * tick
    litres[times >= 10 * DAY] -= 5000
    litres[12 * 1440], litres[13 * 1440] = 0, 1e6
    found = reports(times, litres)
    assert ONSET < found[0][0] < ONSET + 8 * HOUR
    assert found[0][1].counter and 20 < found[0][1].value < 250  # litres an hour


def test_a_last_digit_is_no_fault_but_a_leak_sensor_that_trips_is():
    times = clock(17, 300)
    assert reports(times, np.where(times < ONSET, 21.5, 21.6)) == []
    assert len(reports(times, 1.0 * (times >= ONSET))) == 1


def thaws(days, hours=10):
    times = clock(max(days) + 3)
    age = np.min([np.where(times >= day * DAY, times - day * DAY, np.inf) for day in days], axis=0)
    return [
        int(time // DAY)
        for time, _ in reports(times, room(times, np.random.default_rng(0)) + 9 * (age < hours * HOUR))
    ]


def test_a_fault_that_came_and_went_does_not_hide_the_next_until_it_is_a_habit():
    assert thaws([12, 17, 22, 27, 32]) == [12, 17, 22]


def test_a_lasting_new_state_is_one_report_and_becomes_usual():
    times, memory = clock(30), LongMemory()
    x = room(times, np.random.default_rng(0)) + 9 * (times >= ONSET)
    assert len(memory.feed(times, ["x"], x[:, None])) == 1
    assert memory.usual_range("x")[1] > 30


def test_another_kind_of_fault_is_not_hidden_by_one_that_is_under_way():
    times = clock(18)
    x = room(times, np.random.default_rng(0)) + 6 * (times >= ONSET) - 25 * (times >= ONSET + DAY)
    assert [found.value > found.high for _, found in reports(times, x)] == [True, False]


def test_one_fault_in_many_fields_is_at_most_three_reports_that_day():
    times = clock(16)
    x = room(times, np.random.default_rng(0))[:, None] + 9 * (times[:, None] >= ONSET + HOUR * np.arange(6))
    found = LongMemory().feed(times, list("abcdef"), x)
    assert [departures[0].field for _, departures in found] == list("abc")


def test_alpha_sets_how_far_a_field_must_depart():
    times = clock(17)
    x = room(times, np.random.default_rng(0)) + 1.5 * (times >= ONSET)
    found = {alpha: [time for time, _ in reports(times, x, alpha) if time > ONSET] for alpha in (1.5, 9)}
    assert found[1.5] and not found[9]


def test_a_change_is_unusual_only_where_it_leads_somewhere_new():
    times, memory = clock(9), LongMemory()
    memory.feed(times, ["x"], fridge(times, np.random.default_rng(0))[:, None])

    def judge(how, old, new):
        move = Move(0, how, Level(old, 2), Level(new, 2))
        return memory.is_unusual(["x"], [move], times[-9], times[-1], False)

    assert [judge("up", 1, 90), judge("down", 90, 1), judge("noisier", 90, 90)] == [False] * 3
    assert [judge("up", 90, 200), judge("up", 90, 200)] == [True, False]


@pytest.mark.parametrize("seed", range(6))
def test_cuts_and_restarts_change_nothing(seed):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([0, 1, 300, 900, 9 * DAY], 5000, p=[0.05, 0.25, 0.5, 0.1995, 0.0005]))
    x = np.c_[room(times, rng), fridge(times, rng), np.cumsum(water(times, rng))]
    x[3500:] *= 3
    x[rng.random(x.shape) < 0.1] = np.nan
    whole, cut, found = LongMemory(), LongMemory(), []
    expected = whole.feed(times, "abc", x)
    for rows in np.split(np.arange(len(times)), np.sort(rng.integers(0, len(times), 150))):
        found += cut.feed(times[rows], "abc", x[rows])
        if rng.random() < 0.1:
            state, cut = cut.export(), LongMemory()
            cut.restore(state)
    assert found == expected != []
    np.testing.assert_equal(cut.export(), whole.export())


def test_what_it_keeps_stops_growing():
    memory, sizes = LongMemory(), []
    for year in range(2):
        times = clock(420, 3600) + year * 420 * DAY
        memory.feed(times, ["x"], room(times, np.random.default_rng(0))[:, None])
        sizes.append(sum(array.nbytes for array in memory.export().values()))
    assert sizes[0] == sizes[1] < 45_000
    assert memory.days == 42


def test_bad_input_and_damaged_state_are_refused_and_change_nothing():
    memory = LongMemory()
    memory.feed([0, 1000, 2000], ["x"], [[1], [2], [3]])
    state = memory.export()
    for times, readings in (([5], [[1]]), ([3000, np.nan], [[1], [1]]), ([3000], [[1, 2]])):
        with pytest.raises(ValueError, match="must"):
            memory.feed(times, ["x"], readings)
    for name in state.keys() - {"tests", "summaries", "x/wrong"}:  # format 2 has not those
        with pytest.raises(ValueError, match="the state"):
            memory.restore({key: array for key, array in state.items() if key != name})
    np.testing.assert_equal(memory.export(), state)


@pytest.mark.parametrize("seed", range(4))
def test_a_fridge_s_sawtooth_is_no_appliance_that_runs_on_but_its_warming_is_found(seed):
    rng, turns = np.random.default_rng(seed), 960
    turned_at = np.cumsum(rng.uniform(1200, 2400, turns))
    levels = np.where(np.arange(turns) % 2, 6.2, 4.2) + rng.normal(0, 0.1, turns)
    times = clock(19, 300)
    x = np.interp(times, turned_at, levels).round(1) + 0.3 * np.sin(2 * np.pi * times / (3.3 * DAY))
    x += np.maximum(times - 18 * DAY, 0) / HOUR
    assert 18 * DAY < reports(times, x)[0][0] < 18 * DAY + 6 * HOUR
