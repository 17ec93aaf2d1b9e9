"""The files in schemas/, held to the reader and to real alerts."""

import json
from typing import get_args

import pytest
import yaml
from jsonschema import Draft7Validator

from agent.alerts.alert import Alert, encode, to_message
from agent.config import load
from agent.config.schema import config_schema
from agent.errors import UserError
from icid_lite import Aspect, How
from tests.rig import pump
from tests.rig.feeding import FedSite
from tests.rig.process import ROOT
from tests.rig.readings import as_csv, with_step

CONFIG, ALERT = (
    Draft7Validator(json.loads((ROOT / f"schemas/{name}.schema.json").read_text(encoding="utf-8")))
    for name in ("config", "alert")
)
STREAM = "\nstreams: {a: {topic: t}}"


def in_stream(keys):
    return f"streams: {{a: {{topic: t, {keys}}}}}"


GOOD = [
    "name: 12\nhome_assistant: yes\ndetector:" + STREAM,
    "mqtt: {host: '::1', username: u, password: 1234, protocol: 5, tls: true}" + STREAM,
    "mqtt: {tls: {verify: false}, protocol: 3.1.1}\ndetector: {w: 20, ψ: 8, α: 2.5}" + STREAM,
    "streams: {a: {serial: /dev/x}, b: {serial: {port: /dev/y, parity: E, stopbits: 1.5}}}",
    "streams: {a: {topic: '#'}, b: {topic: +/x/+}, c: {topics: {x: a/b}}}",
    in_stream("every: 1.5 min, cooldown: 1h30m, silent_after: never, detector: {window: 2 hours}"),
    in_stream("every: 10, fields: x, select: {id: 7}, columns: x"),
    in_stream("fields: [x, {y: {valid: [-inf, 9], ignore: 85}}]"),
]
BAD = [
    *(
        text + STREAM
        for text in [
            "nmae: a",
            "name: a/b",
            "home_assistant: maybe",
            "mqtt: broker",
            "mqtt: {port: 70000}",
            "mqtt: {host: 'mqtt://broker'}",
            "mqtt: {tls: {cafile: x}}",
            "detector: {window: 1}",
            "detector: {psi: many}",
            "detector: {alpha: -1}",
            "detector: {partitions: 2.5}",
            "detector: {rule: best}",
        ]
    ),
    "streams: [a]",
    "streams: {a+: {topic: t}}",
    "streams: {a: {topic: a/#/b}}",
    "streams: {a: {topic: a+}}",
    "streams: {a: {topic: ''}}",
    "streams: {a: {topics: {x: a/+}}}",
    "streams: {a: {serial: {baud: 9600}}}",
    "streams: {a: {serial: }}",
    *map(
        in_stream, ["window: 5", "every: soon", "every: 3 weeks", "every: 0", "fields: {x: {valid: [a, b]}}"]
    ),
]


def test_both_are_valid_schemas():
    for each in (CONFIG, ALERT):
        Draft7Validator.check_schema(each.schema)


def test_the_config_schema_is_current():
    assert CONFIG.schema == config_schema(), "run: python -m agent.config.schema > schemas/config.schema.json"


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.name)
def test_each_ready_config_names_the_schema_and_meets_it(path):
    text = path.read_text(encoding="utf-8")
    named = text.splitlines()[0].removeprefix("# yaml-language-server: $schema=")
    assert (path.parent / named).resolve() == ROOT / "schemas/config.schema.json"
    CONFIG.validate(yaml.safe_load(text))


@pytest.mark.parametrize("text", GOOD)
def test_the_schema_and_the_reader_both_accept(tmp_path, text):
    (path := tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    assert load(path).streams
    CONFIG.validate(yaml.safe_load(text))


@pytest.mark.parametrize("text", BAD)
def test_the_schema_and_the_reader_both_refuse(tmp_path, text):
    (path := tmp_path / "c.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(UserError):
        load(path)
    assert not CONFIG.is_valid(yaml.safe_load(text))


@pytest.fixture(scope="module")
def alerts(tmp_path_factory):
    """Those of a stream that changes, stops and comes back, and of one that never speaks."""
    path, events = tmp_path_factory.mktemp("alerts") / "c.yaml", []
    path.write_text(
        json.dumps({"streams": {"pump": pump.stream(), "mute": {"topic": "m", "silent_after": 5}}})
    )
    site = FedSite(load(path).streams, events=events)
    readings = with_step()
    for now, reading in [*enumerate(readings), (9999, readings[-1])]:
        site.wait(now, 1.8e9 + now, now)
        site.send(pump.TOPIC, json.dumps(reading).encode(), False, now, 1.8e9 + now)
    return [json.loads(encode(to_message(e))) for e in events if isinstance(e, Alert)]


def test_real_alerts_of_each_kind_meet_the_schema_and_have_no_other_keys(alerts):
    assert [alert["kind"] for alert in alerts] == ["silent", "change", "silent", "resumed"]
    assert [alert.get("silent_fields") for alert in alerts] == [[], None, [], []]
    for alert in alerts:
        ALERT.validate(alert)
        assert (
            set(alert) - {"silent_fields"}
            == set(ALERT.schema["properties"]) - {"shortened", "siblings", "offline", "silent_fields"}
            == {"unusual", "priority", "problem", *ALERT.schema["required"]}
        )
    field = ALERT.schema["definitions"]["field"]["properties"]
    assert set(alerts[1]["fields"][0]) == set(field) - {"unit", "usual", "limit"}
    assert set(field["usual"]["properties"]["aspect"]["enum"]) == set(get_args(Aspect))
    assert set(field["how"]["enum"]) == set(get_args(How))


@pytest.mark.parametrize("flags", [(), ("--offline",), ("--rule", "paper")], ids=str)
def test_alerts_from_a_recording_without_times_meet_the_schema(tmp_path, flags):
    (path := tmp_path / "pump.csv").write_text("\n".join(as_csv(with_step())))
    found = pump.replayed(path, *flags)
    assert found
    for alert in found:
        ALERT.validate(alert)


@pytest.mark.parametrize(
    "damage",
    [{"kind": "odd"}, {"kind": "silent"}, {"score": None}, {"fields": []}, {"time": "noon"}, {"at": {}}],
    ids=str,
)
def test_a_damaged_alert_does_not(alerts, damage):
    assert not ALERT.is_valid(alerts[1] | damage)
