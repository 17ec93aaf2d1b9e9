"""Devices and bridges that go offline or quiet. Each rule that waits still lets a real fault through."""

import pytest

MINUTE, HOUR, DAY = 60, 3600, 86_400


@pytest.fixture
def six(home):
    h = home()
    for name in "ABCDEF":
        h.add(name, "water_leak" if name < "D" else "contact", own_availability=True).available(
            name, "online"
        )
    return h.bridge("online")


def test_a_restart_of_the_bridge_is_nothing_and_its_death_is_one_problem_within_five_minutes(six):
    assert six.bridge("offline").wait(3 * MINUTE).bridge("online").wait(DAY, HOUR).heard() == []
    [(priority, text)] = six.bridge("offline").wait(4 * MINUTE, 1).heard()
    assert priority == "normal" and text.startswith("The bridge zigbee2mqtt went offline at about ")
    assert text.endswith("so 6 sensors are not watched: A, B, C, D, E, F.")
    assert [alert.kind for alert in six.alerts] == ["silent"] * 6 and len(six.problems) == 1
    assert six.restart().bridge("offline").wait(HOUR).heard() == [] and len(six.problems) == 1
    assert six.restart().bridge("online").wait(10).problems == []
    assert six.heard() == [("low", "6 sensors are all right again: A, B, C, D, E, F.")]


def test_a_retained_reading_does_not_bring_an_offline_device_back_but_a_new_one_does(six):
    six.available("A", "offline").wait(5 * MINUTE).publish("zigbee2mqtt/A", {"water_leak": False}, True)
    assert [each["summary"] for each in six.problems] == ["A: Offline for 5 min."]
    assert six.tell("A", water_leak=False).wait(DAY, HOUR).problems == []
    assert six.available("A", "offline").tell("A", 1, water_leak=False).wait(5 * MINUTE).problems


def test_a_leak_is_told_although_its_device_is_said_to_be_offline(six):
    assert six.bridge("offline").tell("A", water_leak=True).heard() == [("urgent", "A is wet.")]


def test_a_device_that_is_off_each_night_is_learned_but_not_for_longer_or_for_its_bridge(six):
    for _ in range(20):
        six.available("A", "offline").wait(10 * HOUR, HOUR).available("A", "online").wait(14 * HOUR, HOUR)
    assert [alert.kind for alert in six.alerts] == ["silent", "resumed"] * 3
    assert "A" in six.bridge("offline").wait(4 * MINUTE).problems[0]["streams"]
    assert six.bridge("online").wait(HOUR).available("A", "offline").wait(16 * HOUR, HOUR).problems


def test_an_outage_that_was_called_fine_is_allowed_and_a_longer_one_is_not(six):
    six.available("A", "offline").wait(10 * MINUTE).available("A", "online").answer(
        "fine", id=six.alerts[0].id
    )
    assert not six.wait(HOUR).available("A", "offline").wait(12 * MINUTE).problems
    assert six.wait(4 * MINUTE).problems


def test_an_alarm_that_says_it_is_online_may_be_quiet_and_one_that_cannot_say_may_not(home):
    h = home().add("Wired", "smoke", own_availability=True).add("Radio", "smoke").add("Door", "contact")
    h.available("Wired", "online")
    for number in range(12):
        h.tell("Wired", smoke=False).tell("Radio", smoke=False).tell("Door", contact=bool(number % 2))
    assert h.wait(24 * HOUR, HOUR).heard() == []
    assert h.wait(9 * DAY, HOUR).heard() == [("normal", "No readings for 25 h.")]
    assert h.problems[0]["streams"] == ["Radio"]


@pytest.mark.parametrize("own_availability", [False, True])
def test_a_thermometer_with_a_heartbeat_is_missed_within_hours(home, own_availability):
    h = home().add("Freezer", "temperature", own_availability=own_availability).bridge("online")
    for hour in range(50):
        h.tell("Freezer", HOUR, temperature=-18 + hour % 3 / 10)
    assert not h.wait(3 * HOUR).problems and h.wait(2 * HOUR).problems


def test_expire_after_is_how_long_it_may_be_silent(home):
    h = home().add("Attic", "temperature", expire_after=600).tell("Attic", temperature=3)
    assert not h.wait(590).problems and h.wait(20).problems


def test_an_alarm_that_speaks_only_on_change_has_not_stopped_beside_a_busy_reading(home):
    h = home().add("Boiler", "temperature", "water_leak").tell("Boiler", water_leak=False)
    for _ in range(400):
        h.tell("Boiler", 600, temperature=50)
    assert h.heard() == []


def test_an_alarm_that_does_not_come_back_with_its_broker_is_missed(six):
    assert six.restart().wait(26 * HOUR, HOUR).problems[0]["streams"] == ["A", "B", "C"]


@pytest.mark.parametrize("what", ["agent", "broker", "bridge"])
def test_a_restart_each_day_does_not_hide_a_dead_smoke_alarm(home, what):
    h = home().add("Hall", "smoke").tell("Hall", smoke=False)
    for _ in range(2):
        if what == "agent":
            h.restart()
        elif what == "bridge":
            h.bridge("offline").wait(5).bridge("online")
        else:
            h.site.router.set_available(None, False, h.now)
            h.site.router.set_available(None, True, h.now)
        h.wait(24 * HOUR, HOUR)
    assert h.problems


@pytest.mark.parametrize(("minutes", "told"), [(12, []), (25, ["normal", "low"])])
def test_phones_hear_nothing_of_a_short_dropout(six, minutes, told):
    six.available("A", "offline").wait(2 * MINUTE).available("D", "offline").wait(minutes * MINUTE)
    six.available("A", "online").available("D", "online").wait(HOUR)
    assert [priority for priority, _ in six.heard()] == told and len(six.alerts) == 4


def test_a_dropout_does_not_delay_the_news_of_its_bridge(six):
    [(_, text)] = six.available("A", "offline").wait(MINUTE).bridge("offline").wait(4 * MINUTE, 1).heard()
    assert text.startswith("The bridge zigbee2mqtt went offline")


def test_what_a_bridge_repeats_at_its_start_revives_nothing_but_can_still_alert(home):
    h = home().add("Sink", "water_leak").tell("Sink", water_leak=False).wait(26 * HOUR, HOUR)
    h.bridge("offline").wait(60).bridge("online").tell("Sink", water_leak=True)
    assert [alert.kind for alert in h.alerts] == ["silent", "limit"]
    assert h.tell("Sink", 60, water_leak=True).alerts[-1].kind == "resumed"
