"""What a phone gets on an owner's bad days, as `replay --phone` prints it. All readings are simulated."""

import json

import numpy as np
import pytest
import yaml

from agent.cli import main
from agent.formats.times import from_text
from tests.sensors import DAY, HOUR

START = 1_767_225_600
ROOMS = "kitchen hall bath study lounge attic porch nursery bedroom".split()


@pytest.fixture
def replay(tmp_path, capsys):
    def run(messages, *flags, **stream):
        """`messages` are (seconds, device, reading). Each result gains `at`, in the same seconds."""
        config = {"name": "shed", "alert_on": "unusual", "streams": {"home": {"topic": "home/+", **stream}}}
        (tmp_path / "c.yaml").write_text(yaml.safe_dump(config))
        ordered = sorted(messages, key=lambda message: message[0])
        lines = (f"{START + time:.0f} home/{name} {json.dumps(values)}\n" for time, name, values in ordered)
        (tmp_path / "capture").write_text("".join(lines))
        assert main(["replay", str(tmp_path / "capture"), "-c", str(tmp_path / "c.yaml"), *flags]) == 0
        printed = map(json.loads, capsys.readouterr().out.splitlines())
        return [each | {"at": from_text(each["time"]) - START} for each in printed]

    return run


def sensor(name, level, days, fault=lambda time: 0, step=900, seed=0):
    rng = np.random.default_rng([seed, *name.encode()])
    times = np.arange(rng.uniform(0, step), days * DAY, step)
    swing = rng.uniform(0.4, 1.2) * np.sin(2 * np.pi * times / DAY + rng.uniform(0, 1))
    values = level + swing + rng.normal(0, 0.08, len(times)) + fault(times)
    return [(time, name, {"temperature": round(value, 1)}) for time, value in zip(times, values, strict=True)]


def cooling(hours):
    return lambda times: -10 * -np.expm1(-np.maximum(times - 9 * DAY, 0) / (hours * HOUR))


def rooms(seed, days=10.5):
    rng = np.random.default_rng(seed)
    return [
        m
        for n in ROOMS
        for m in sensor(n, rng.uniform(18, 22), days, cooling(rng.uniform(4, 16)), 1200, seed)
    ]


@pytest.mark.parametrize("seed", range(2))
def test_a_failed_heating_is_three_messages_at_most_and_the_first_waits_for_nothing(replay, seed):
    alerts, phone = replay(rooms(seed)), replay(rooms(seed), "--phone")
    assert len(alerts) >= 9 and len({alert["problem"] for alert in alerts}) == 1
    assert 2 <= len(phone) <= 3 and phone[0]["at"] <= alerts[0]["at"] + 2
    assert phone[-1]["body"].startswith("9 sensors are colder than usual, since ")


@pytest.mark.parametrize("move", [+12, -12])
def test_a_freezer_that_fails_while_the_rooms_cool_gets_its_own_message_at_once(replay, move):
    messages = rooms(0, 9.6) + sensor("freezer", -18, 9.6, lambda times: move * (times > 9.25 * DAY))
    found = next(alert for alert in replay(messages) if alert["stream"] == "home.freezer")
    [own] = [each for each in replay(messages, "--phone") if "freezer" in each["title"] + each["body"]]
    assert own["title"] == "home.freezer" and own["at"] <= found["at"] + 2


@pytest.mark.parametrize("minutes", [np.linspace(10, 40, 9), [10] * 8 + [40], [10] + [40] * 8])
def test_a_dead_bridge_is_two_messages_that_say_so_and_its_return_is_one(replay, minutes):
    messages = [
        m for name, step in zip(ROOMS, minutes, strict=True) for m in sensor(name, 20, 2, step=60 * step)
    ]
    alive = [m for m in messages if not DAY < m[0] < 1.5 * DAY] + sensor("boiler", 50, 2, step=3600)
    first, second, back = replay(alive, "--phone")
    assert first["at"] < DAY + 42 * 60 and second["at"] < DAY + 4 * HOUR
    assert second["body"].startswith("9 sensors went quiet together")
    assert (back["priority"], back["body"][:29]) == ("low", "9 sensors are all right again")


FREEZER = {"fields": {"temperature": {"above": -15, "for": "30m", "unit": "°C"}}}


def thaw(days):
    return sensor("freezer", -19, 3 + days, lambda times: (times > 3 * DAY) * (10 + (times - 3 * DAY) / DAY))


def test_a_freezer_that_stays_warm_is_told_each_day_with_its_reading(replay):
    phone = replay(thaw(6), "--phone", **FREEZER)
    urgent = [each for each in phone if each["priority"] == "urgent"]
    assert [round((each["at"] - urgent[0]["at"]) / HOUR) for each in urgent] == [0, 1, 4, 24, 48, 72, 96, 120]
    assert len(phone) <= 9
    assert urgent[-1]["body"].startswith(
        "Reminder: temperature has been above -15 °C for 5 days. It is now -"
    )
    assert float(urgent[-1]["body"].splitlines()[0].split()[-2]) > -6


@pytest.mark.parametrize(
    ("settings", "count"), [({"remind": "never"}, 1), ({"remind": "6h"}, 4), ({"priority": "low"}, 1)]
)
def test_reminders_follow_the_settings(replay, settings, count):
    assert sum("above" in each["body"] for each in replay(thaw(1), "--phone", **FREEZER, **settings)) == count


def test_a_room_that_is_back_is_told_within_hours_and_so_is_its_relapse(replay):
    def fault(times):
        hours = (times - 10 * DAY) / HOUR
        return 9 * (((hours > 0) & (hours < 10)) | (hours > 20))

    first, over, again = replay(sensor("hall", 20, 11.2, fault), "--phone")
    assert 10 * HOUR < over["at"] - 10 * DAY < 16 * HOUR and over["priority"] == "low"
    assert over["body"].startswith("temperature is back to usual")
    assert again["priority"] == first["priority"] == "normal" and again["at"] - 10 * DAY < 22 * HOUR


LEAK = {"fields": {"water_leak": {"above": 0}}, "silent_after": "never"}


def test_a_flickering_leak_switch_rings_twice_and_a_later_leak_rings_again(replay):
    flicker = [(15 * n, "sink", {"water_leak": n % 2}) for n in range(41)]
    messages = [*flicker, (2 * HOUR, "sink", {"water_leak": 1})]
    assert [each["kind"] for each in replay(messages, **LEAK)] == ["limit", "recovered"] * 3 + ["limit"]
    phone = replay(messages, "--phone", **LEAK)
    assert [each["priority"] for each in phone] == ["urgent", "low", "urgent", "low", "urgent"]
    assert 600 < phone[3]["at"] < HOUR


def test_a_second_leak_is_not_held_back_by_the_first(replay):
    messages = [
        (0, "sink", {"water_leak": 1}),
        (30, "bath", {"water_leak": 1}),
        (99, "bath", {"water_leak": 1}),
    ]
    first, second = replay(messages, "--phone", **LEAK)
    assert (first["title"], second["priority"]) == ("home.sink", "urgent")
    assert second["at"] < 33 and second["body"].startswith("home.bath is wet.")


@pytest.mark.parametrize("other", [{}, {"humidity": {}}])
def test_a_misspelt_field_with_a_limit_is_a_problem_until_it_comes(replay, other):
    messages = [(60 * n, "hall", {"temperature": 20, "humidity": 50}) for n in range(50)]
    messages.append((3060, "hall", {"temprature": 20}))
    told, over = replay(messages, "--phone", fields={"temprature": {"above": 30}, **other})
    assert told["body"].splitlines()[0].endswith('so it is not watched; did you mean "temperature"?')
    assert over["body"].startswith("temprature has appeared")


def test_a_field_that_another_device_has_is_not_missing(replay):
    messages = [(60 * n, "hall", {"temperature": 20}) for n in range(90)] + [(600, "sink", {"water_leak": 0})]
    assert (
        replay(messages, "--phone", fields={"temperature": {"above": 30}, "water_leak": {"above": 0}}) == []
    )


def test_a_room_of_a_cold_house_that_turns_hot_or_breaks_its_limit_is_told_at_once(replay):
    def changed(by):
        return [
            (time, name, {"temperature": values["temperature"] + by * (name == "hall" and time > 10.2 * DAY)})
            for time, name, values in rooms(0, 10.3)
        ]

    hot = replay(changed(60), "--phone")[-1]
    assert hot["at"] > 10.2 * DAY and "home.hall: temperature averaged" in hot["body"]
    frozen = replay(changed(-9), "--phone", fields={"temperature": {"below": 3}})
    assert [each["title"] for each in frozen if each["priority"] == "urgent"][:1] == ["home.hall"]
