import json

import pytest

from agent import topics
from agent.discovery import announcements as module
from agent.discovery.announcements import Announcements
from agent.outputs.home_assistant import Discovery

TOPIC = "homeassistant/sensor/a/config"
CONFIG, SENSORS = "tasmota/discovery/AB/config", "tasmota/discovery/AB/sensors"
TASMOTA = {
    CONFIG: {"dn": "Pump", "t": "pump", "ft": "%prefix%/%topic%/", "tp": ["cmnd", "stat", "tele"]},
    SENSORS: {"sn": {"ENERGY": {"Power": 1}}},
}


@pytest.fixture
def heard():
    return Announcements("homeassistant")


def say(heard, topic=TOPIC, **settings):
    return heard.take(topic, json.dumps({"stat_t": "a/state"} | settings).encode())


def numbered(number, platform="sensor"):
    return f"homeassistant/{platform}/{number}/config"


@pytest.mark.parametrize(
    ("topic", "is_wanted"),
    [
        ("my/ha/sensor/a/config", True),
        ("my/ha/binary_sensor/node/a/config", True),
        ("my/ha/device/a/config", True),
        (SENSORS, True),
        ("my/ha/light/a/config", False),
        ("my/ha/sensor/a/state", False),
        ("my/ha/sensor/a/b/c/config", False),
        (TOPIC, False),
    ],
)
def test_only_announcements_of_sensors_are_subscribed_to(topic, is_wanted):
    heard = Announcements("my/ha")
    assert heard.is_announcement(topic) == is_wanted
    assert any(topics.captures(each, topic) is not None for each in heard.filters) == is_wanted


def test_only_a_change_that_matters_is_a_change(heard):
    assert say(heard, val_tpl="{{ value_json.a }}")
    assert not say(heard, val_tpl="{{ value_json.a }}")
    assert not say(heard, val_tpl="{{value_json['a']}}", icon="mdi:pump")
    assert say(heard, val_tpl="{{ value_json.b }}")
    assert heard.take(TOPIC, b"")
    assert not heard.take(TOPIC, b"")
    assert (heard.entities(), heard.payloads, heard.skipped) == ([], {}, 0)


def test_a_renamed_entity_keeps_its_ids_and_comes_last(heard):
    say(heard, uniq_id="u", dev={"ids": "d", "name": "Old"})
    say(heard, numbered(1))
    before = heard.entities()[0]
    say(heard, numbered(2), uniq_id="u", dev={"ids": "d", "name": "New"})
    _, after = heard.entities()
    assert (after.id, after.device, after.device_name) == (before.id, "d", "New")
    assert heard.topics_of("d") == [TOPIC, numbered(2)]


def test_ids_that_repeat_between_devices_or_differ_late_stay_apart(heard):
    for number, (device, own) in enumerate([("a", "u"), ("b", "u"), ("a", "u" * 500), ("a", "u" * 501)]):
        say(heard, numbered(number), uniq_id=own, dev={"ids": device})
    assert len(heard.entities()) == 4


@pytest.mark.parametrize("step", [1, -1])
def test_entities_that_list_their_device_differently_meet_in_any_order(heard, step):
    devices = [
        {"ids": ["a", "b"], "cns": [["mac", "AA"], ["ip", "gateway"]], "name": "Pump"},
        {"ids": ["b", "a"]},
        {"cns": [["mac", "aa"]]},
        {"ids": "other", "cns": [["ip", "gateway"]]},
    ]
    for number, device in list(enumerate(devices))[::step]:
        say(heard, numbered(number), dev=device, name="Pump Flow")
    found = [(each.device, each.name) for each in heard.entities()][::step]
    assert found == [("a", "Flow")] * 3 + [("other", "Pump Flow")]


def test_without_a_device_the_node_is_one(heard):
    say(heard, "homeassistant/sensor/shed/a/config", name="Shed Light")
    [entity] = heard.entities()
    assert (entity.device, entity.device_name, entity.name) == ("shed", "shed", "Light")


def test_a_device_shares_its_settings_and_can_remove_a_component(heard):
    topic = numbered(1, "device")
    shared = {"~": "shed", "stat_t": "~/state", "avty_t": "~/up", "dev": {"ids": "d"}}
    components = {"a": {"p": "sensor", "name": "A"}, "b": {"platform": "binary_sensor", "stat_t": "~/b"}}
    say(heard, topic, cmps=components, **shared)
    found = [(each.topic, each.availability[0].topic) for each in heard.entities()]
    assert found == [("shed/state", "shed/up"), ("shed/b", "shed/up")]
    assert say(heard, topic, cmps=components | {"b": {"p": "binary_sensor"}}, **shared)
    assert [each.name for each in heard.entities()] == ["A"]


def test_an_entity_outlasts_its_migration_to_a_device_message(heard):
    say(heard, uniq_id="u", dev={"ids": "d"})
    before = heard.entities()
    assert not heard.take(TOPIC, b'{"migrate_discovery": true}')
    say(heard, numbered(1, "device"), dev={"ids": "d"}, cmps={"a": {"p": "sensor", "uniq_id": "u"}})
    assert heard.entities() == before
    heard.take(TOPIC, b"")
    assert heard.entities() == before


def test_no_agents_entities_are_taken(heard):
    own = Discovery("pi")
    own.follow(["pump"], limited=["pump"])
    batch = list(own.next_batch())
    assert any(heard.is_announcement(each.topic) for each in batch)
    for message in batch:
        heard.take(message.topic, message.payload.encode())
    assert (heard.entities(), heard.payloads, heard.skipped) == ([], {}, 0)


def test_names_are_plain_and_short(heard):
    say(heard, name="<b>\x1b[31m\u202eA\nB", dev={"ids": "d", "name": "Küche" * 999})
    [entity] = heard.entities()
    assert (entity.name, entity.device_name) == ("<b>[31mA B", "Küche" * 20)


@pytest.mark.parametrize(
    "topic", [None, 3, "", "#", "a/#/b", "a+", "a\0", "a\uffff", "$share/g/a", "a" * 999]
)
def test_a_topic_that_cannot_be_subscribed_to_makes_an_entity_unreadable(heard, topic):
    say(heard, stat_t=topic, avty_t=topic)
    [entity] = heard.entities()
    assert (entity.read, entity.topic, entity.availability) == (None, "", ())
    assert "topic" in entity.unreadable


@pytest.mark.parametrize(
    "payload",
    [b"{", b"[]", b"\xff", b"[" * 99_999, b'{"dev": 3}', b"{}" + b" " * module.MAX_MESSAGE],
    ids=len,
)
def test_a_bad_replacement_is_counted_and_changes_nothing(heard, payload):
    say(heard)
    before = heard.entities(), dict(heard.payloads)
    assert not heard.take(TOPIC, payload)
    assert (heard.entities(), heard.payloads) == before
    assert (heard.skipped, heard.over_bound) == (1, 0)
    assert heard.last_skipped.startswith(f"{TOPIC}: ")


@pytest.mark.parametrize(("bound", "most"), [("MAX_ENTITIES", 20), ("MAX_STORED", 2000), ("MAX_TERMS", 40)])
def test_an_alarm_finds_room_when_others_have_filled_it(heard, monkeypatch, bound, most):
    monkeypatch.setattr(module, bound, most)
    taken = sum(say(heard, numbered(number)) for number in range(50))
    assert 0 < heard.over_bound == heard.skipped == 50 - taken
    alarms = sum(say(heard, numbered(number, "binary_sensor"), dev_cla="smoke") for number in range(50))
    assert 0 < alarms < 5
    assert heard.take(numbered(0), b"") and say(heard, numbered(0))


@pytest.mark.parametrize("order", [(CONFIG, SENSORS), (SENSORS, CONFIG)])
def test_tasmota_has_entities_while_it_has_both_messages(heard, order):
    assert [heard.take(topic, json.dumps(TASMOTA[topic]).encode()) for topic in order] == [False, True]
    assert not heard.take(SENSORS, b'{"sn": {"ENERGY": {"Power": 2}}}')
    assert heard.topics_of("AB") == [CONFIG, SENSORS]
    assert [heard.take(topic, b"") for topic in order] == [True, False]
    assert (heard.entities(), heard.payloads) == ([], {})
