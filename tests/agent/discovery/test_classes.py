"""What is done with each class of device, as its owner's phone shows it."""

import random

import pytest

HOUR, DAY = 3600, 86_400


@pytest.mark.parametrize("retained", [False, True])
@pytest.mark.parametrize(
    ("key", "state"),
    [
        ("water_leak", "wet"),
        ("smoke", "detecting smoke"),
        ("gas", "detecting gas"),
        ("carbon_monoxide", "detecting carbon monoxide"),
        ("sos", "raising its alarm"),
    ],
)
def test_an_alarm_is_urgent_from_its_first_message(home, key, state, retained):
    h = home().add("Küche oben", key, "battery").publish("zigbee2mqtt/Küche oben", {key: True}, retained)
    assert h.heard() == [("urgent", f"Küche oben is {state}.")]
    assert h.alerts[0].summary == f"Küche oben is {state}."
    assert h.problems[0]["summary"] == f"Küche oben is {state}."
    assert h.wait(300).problems[0]["summary"] == f"Küche oben has been {state} for 5 min."
    [(priority, text)] = h.tell("Küche oben", 300, **{key: False}).heard()
    assert priority == "low" and text.endswith(" again, after 10 min.")


def test_an_alarm_that_is_announced_after_its_message_came_is_still_told(home):
    h = home().add("Sink", "battery").publish("zigbee2mqtt/Sink", {"battery": 90, "water_leak": True}, True)
    assert h.add("Sink", "water_leak").heard() == [("urgent", "Sink is wet.")]


def test_an_alarm_that_never_says_off_alerts_again(home):
    h = home().add("Sink", "water_leak", off_delay=120).tell("Sink", water_leak=True).wait(HOUR)
    assert not h.problems
    h.restart().tell("Sink", water_leak=True).restart().wait(HOUR)
    assert [alert.kind for alert in h.alerts] == ["limit", "recovered"] * 2


def test_rain_doors_and_diagnostics_raise_nothing(home):
    h, rng = home(alert_on="all").add("Porch", "rain", "contact", "linkquality"), random.Random(0)
    for number in range(900):
        is_busy = number > 500 and rng.random() < 0.9
        h.tell("Porch", 5, rain=is_busy, contact=not is_busy, linkquality=10 if is_busy else 200)
    assert h.wait(9 * DAY, HOUR).heard() == [] and h.site.streams["Porch"].state == "watching"


@pytest.mark.parametrize(
    ("key", "priority"), [("temperature", "normal"), ("humidity", "low"), ("energy", "normal")]
)
def test_a_reading_is_learned_beside_a_door_and_has_its_class_s_priority(home, key, priority):
    h, rng, total = home().add("Cellar", key, "contact"), random.Random(0), 0.0
    for number in range(700):
        total += (level := rng.gauss(20 if number < 500 else 40, 0.2))
        h.tell("Cellar", 1, contact=rng.random() < 0.8, **{key: total if key == "energy" else level})
    [alert] = h.alerts
    assert (alert.kind, alert.named, alert.priority) == ("change", [key], priority)
    assert alert.units[0] == {"temperature": "°C", "humidity": "%", "energy": "kWh/s"}[key]
    assert alert.summary.endswith({"temperature": " °C", "humidity": "%", "energy": " kW"}[key])


def test_a_battery_that_rallies_each_day_is_one_low_problem_until_it_is_changed(home):
    h = home().add("Hall", "water_leak", "battery", "battery_low").tell("Hall", battery=40, battery_low=False)
    for day in range(12):
        h.tell("Hall", 12 * HOUR, battery=4, battery_low=day > 1).tell(
            "Hall", 12 * HOUR, battery=25, battery_low=False
        )
        if day == 5:
            h.restart()
    assert h.heard() == [("low", "Hall is low on battery, at 4%.")] and len(h.problems) == 1
    assert h.tell("Hall", water_leak=True).heard()[0] == ("urgent", "Hall is wet.")
    for _ in range(8):
        h.tell("Hall", 12 * HOUR, battery=100, battery_low=False, water_leak=False)
    assert not h.problems
    assert sum(text.startswith("Hall is charged again, at 100%") for _, text in h.heard()) == 1
    assert h.tell("Hall", battery=3).heard() == [("low", "Hall is low on battery, at 3%.")]


def test_an_alarm_that_cannot_be_read_is_a_problem_until_it_can(home):
    loop = "{% for each in value_json %}{{ each }}{% endfor %}"
    h = home().add("Sink", "water_leak", value_template=loop).add("Attic", "temperature", value_template=loop)
    [(priority, text)] = h.heard()
    assert priority == "normal" and "is an alarm, but is not watched" in text
    assert set(h.site.watch.house.unreadable) == {"Sink", "Attic"}
    assert len(h.restart().wait(HOUR).problems) == 1 and h.heard() == []
    assert h.add("Sink", "water_leak").problems == []


def test_a_plug_s_fault_is_told_once_by_its_power(home):
    h, rng, total = home().add("Pump", "power", "energy"), random.Random(0), 0.0
    for number in range(700):
        total += (power := rng.gauss(200 if number < 500 else 400, 2)) / 3.6e6
        h.tell("Pump", 1, power=power, energy=total)
    assert [alert.named for alert in h.alerts] == [["power"]] and "energy" in h.site.streams["Pump"].latest
