"""Devices are added, removed, renamed and left out, and keep what they have learned."""

import json
import random

import pytest

from agent.discovery import house
from tests.rig.zigbee import announcements

HOUR = 3600


def warm(h, name, level, count):
    rng = random.Random(level)
    for _ in range(count):
        h.tell(name, 1, temperature=rng.gauss(level, 0.1))
    return h


@pytest.mark.parametrize("how", ["in place", "removed first", "removed for a restart", "with a new field"])
def test_a_renamed_device_keeps_what_it_has_learned(home, how):
    h = warm(home().add("Old", "temperature", address="0x1"), "Old", 20, 400)
    if how.startswith("removed"):
        h.restart().remove("Old", "temperature", address="0x1").wait(5)
        assert not h.site.streams
    if how == "removed for a restart":
        h.restart()
    h.add("New", "temperature", *["battery"] * (how == "with a new field"), address="0x1")
    assert list(h.site.streams) == ["New"] and h.site.streams["New"].silence.pauses >= 399
    if how != "with a new field":  # which the change detector must learn anew
        assert h.site.health("New").state == "watching"
        assert [alert.stream for alert in warm(h, "New", 30, 100).alerts] == ["New"]


def test_a_problem_and_a_mute_follow_devices_that_swap_names(home):
    h = home().add("A", "water_leak", address="0x1").add("B", "water_leak", address="0x2")
    h.tell("A", water_leak=True).answer("mute", stream="B", duration="1h")
    [before], _ = h.problems, h.heard()
    h.add("B", "water_leak", address="0x1").add("A", "water_leak", address="0x2")
    assert [(each["id"], each["streams"]) for each in h.wait(5).problems] == [(before["id"], ["B"])]
    assert h.heard() == [] and h.site.gates["A"].mute and not h.site.gates["B"].mute
    assert h.tell("B", water_leak=False).heard()[0][1].startswith("B is dry again")


def test_a_removed_device_takes_its_problem_with_it(home):
    h = home().add("Sink", "water_leak").tell("Sink", water_leak=True)
    assert h.heard() and h.remove("Sink", "water_leak").wait(HOUR).problems == [] and h.heard() == []


def test_names_stay_one_level_of_text_and_apart(home):
    h = home(streams={"Pump": {"topic": "pump"}})
    for number, name in enumerate(["Up/stairs #1", "Twin", "Twin", "Pump", "all", "..", "<b>ü</b>" * 99]):
        device = {"identifiers": [str(number)], "name": name}
        h.add(f"topic{number}", "smoke", device=device)
    names = list(h.site.watch.house.streams)
    assert (
        len(names) == 7
        and {"Up stairs 1", "device"} < set(names)
        and not {"Twin", "Pump", "all"} & set(names)
    )
    assert all(len(name.encode()) <= 110 and not set(name) & set("/+#") for name in names)


def test_a_configured_stream_wins_its_topic_and_names_leave_out(home):
    config = {"leave_out": ["garage *", "Hall.humidity", "Odd [1]"]}
    h = home(discover=config, streams={"mine": {"topic": "+/Freezer"}})
    for name in ("Freezer", "Garage left", "Hall", "Odd [1]"):
        h.add(name, "temperature", "humidity")
    assert {name: list(each.fields) for name, each in h.site.settings.items()} == {"Hall": ["temperature"]}
    assert h.site.watch.house.unwatched["Freezer"] == "the stream mine reads its topic"
    assert "mine.zigbee2mqtt" in h.tell("Freezer", temperature=-18).site.streams


def test_alarms_come_first_when_there_is_no_room_for_all(home, monkeypatch):
    monkeypatch.setattr(house, "MOST_DEVICES", 2)
    h = home().add("A", "temperature").add("B", "temperature").add("C", "smoke")
    assert list(h.site.streams) == ["A", "C"]
    assert h.site.watch.house.unwatched == {"B": "there is room for 2 devices"}


@pytest.mark.parametrize(("remembers", "left"), [(True, ["A"]), (False, ["A", "B"])])
def test_what_the_broker_no_longer_retains_was_removed_unless_the_broker_lost_it(home, remembers, left):
    h = home().add("A", "smoke").add("B", "smoke").restart().add("A", "smoke")
    h.site.watch.house.forget_withdrawn(remembers)
    h.restart().add("A", "smoke").site.watch.house.forget_withdrawn(True)
    assert list(h.site.watch.house.streams) == left


def test_a_silent_device_is_forgotten_once_it_is_acknowledged_and_no_longer_announced(home):
    h = home().add("A", "smoke").add("B", "smoke").restart().add("A", "smoke").wait(30 * HOUR, HOUR)
    h.site.watch.forget_departed()
    assert list(h.site.watch.house.streams) == ["A", "B"]
    h.answer("ack", id=h.problems[0]["id"])
    h.site.watch.forget_departed()
    assert list(h.site.watch.house.streams) == ["A"]


@pytest.mark.parametrize("stored", [b"{", b"[]", b'{"announcements": {"homeassistant/sensor/a/config": 1}}'])
def test_a_damaged_list_of_devices_is_made_anew(home, stored, caplog):
    made = house.House(home().config, stored)
    assert made.streams == {} and "devices.json is corrupt" in caplog.text


def test_a_wildcard_takes_no_alarm_that_it_would_pass_over(home):
    h = home(
        streams={"rooms": {"topic": "zigbee2mqtt/+", "fields": ["temperature"]}, "shed": {"topic": "shed/#"}}
    )
    h.add("Sink", "water_leak", "temperature").add("Tag", "temperature", state_topic="+/+/BTtoMQTT/AB")
    assert {name: list(each.fields) for name, each in h.site.settings.items()} == {
        "Sink": ["water_leak"],
        "Tag": ["temperature"],
    }
    assert h.tell("Sink", water_leak=True).heard() == [("urgent", "Sink is wet.")]


@pytest.mark.parametrize(("away", "left"), [(2, [["New"]]), (HOUR, [])])
def test_a_leak_outlasts_a_rename_by_removal_but_not_a_long_absence(home, away, left):
    h = home().add("Old", "water_leak", address="0x1").tell("Old", water_leak=True)
    h.remove("Old", "water_leak", address="0x1").wait(away).add("New", "water_leak", address="0x1")
    assert [each["streams"] for each in h.wait(5).problems] == left


def test_a_first_message_that_overtakes_its_announcement_counts_and_an_old_pulse_does_not(home):
    h = home().tell("Sink", water_leak=True).add("Sink", "water_leak")
    assert h.heard() == [("urgent", "Sink is wet.")]
    h.add("Radio", "smoke", off_delay=60).tell("Radio", smoke=True).wait(HOUR).heard()
    assert h.add("Radio", "battery").wait(5).heard() == []


def test_a_tasmota_switch_is_read_both_at_once_and_from_telemetry(home):
    config = {
        "dn": "Sump",
        "mac": "AB",
        "t": "sump",
        "ft": "%prefix%/%topic%/",
        "tp": ["cmnd", "stat", "tele"],
    }
    config |= {"state": ["OFF", "ON"], "swc": [1], "swn": ["Leak"], "ver": 1}
    h = home().publish("tasmota/discovery/AB/config", config)
    h.publish("tasmota/discovery/AB/sensors", {"sn": {"Leak": "ON"}, "ver": 1})
    assert h.send("tele/sump/SENSOR", Leak="ON").heard() == [("urgent", "Sump is wet.")]
    assert not h.send("stat/sump/RESULT", Leak={"Action": "OFF"}).problems


def test_a_stream_that_gives_a_device_a_limit_is_as_quiet_and_can_keep_its_battery(home):
    fields = {"temperature": {"above": "\N{MINUS SIGN}12"}, "battery": {"class": "battery"}}
    h = home(streams={"Freezer": {"topic": "zigbee2mqtt/Freezer", "fields": fields}})
    h.add("Freezer", "temperature", "battery").tell("Freezer", temperature=-18, battery=9)
    assert h.site.settings["Freezer"].alert_on == "unusual"
    assert h.heard() == [("low", "Freezer is low on battery, at 9%.")]


def test_a_device_is_watched_though_status_is_asked_just_after_its_announcement(home):
    h = home().add("Attic", "temperature").wait(1)
    watch = h.site.watch
    for topic, payload in announcements("Sink", "water_leak").items():
        watch.hear(topic, json.dumps(payload).encode(), True)
    assert "Sink" in watch.house.streams  # as `status` reads it
    assert h.tell("Sink", water_leak=True).heard() == [("urgent", "Sink is wet.")]
