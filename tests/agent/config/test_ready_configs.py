"""Each file in configs/, fed what its device sends. Days pass on a clock that the test holds."""

import json
import re
from dataclasses import MISSING, fields
from pathlib import Path

import pytest
import yaml

from agent.alerts.alert import Alert
from agent.config import Config, load
from agent.config.kinds import Named, Scalar, Section
from agent.config.login import tls_context
from agent.config.settings import TlsSettings, settings_of
from tests.rig import devices, pump
from tests.rig.certificates import Authority
from tests.rig.devices import DAY, HOUR
from tests.rig.feeding import FedSite
from tests.rig.process import ROOT
from tests.rig.readings import steady

CONFIGS = ROOT / "configs"
FALL = steady(1000) + steady(300, pressure=1.1, seed=1)


def play(name, messages):
    """The alerts, and the names of the streams."""
    events = []
    site = FedSite(load(CONFIGS / name).streams, events=events)
    for now, topic, payload in messages:
        site.wait(now, now, now)
        site.send(topic, payload.encode(), False, now, now)
    return [event for event in events if isinstance(event, Alert)], set(site.streams)


def findings(alerts):
    return sorted((alert.stream, *((alert.fields[m.field], m.how) for m in alert.moves)) for alert in alerts)


def as_written(name):
    return yaml.safe_load((CONFIGS / name).read_text(encoding="utf-8"))


def test_every_file_is_tested_here():
    names = "arduino esphome every-key freezer sump-pump tasmota-fridge tls-broker zigbee2mqtt".split()
    assert sorted(path.stem for path in CONFIGS.iterdir()) == names


def test_all_that_is_shipped_alerts_on_the_unusual_only():
    for path in [*CONFIGS.iterdir(), ROOT / "systemd/config.yaml"]:
        assert yaml.safe_load(path.read_text(encoding="utf-8"))["alert_on"] == "unusual", path


def test_arduino(broker, subscriber, terminal, start_agent):
    config = as_written("arduino.yaml")
    config["streams"]["pump"]["serial"]["port"] = terminal.path
    start_agent(broker, **config)
    pump.wait_until_ready(subscriber)
    terminal.write(b"\xf0\x00re:2.1\r\nPump monitor ready\r\n")  # opening the port resets the board
    terminal.write_lines("current:{current:.2f},pressure:{pressure:.2f}".format(**each) for each in FALL)
    assert subscriber.wait_for(pump.ALERT)["summary"].startswith("pump: pressure fell from 2.1 to 1.1")


@pytest.mark.parametrize(("seed", "fault"), [(0, "never stops"), (1, "never starts")])
def test_a_fridge_is_quiet_while_it_cycles_and_alerts_on_a_fault(seed, fault):
    fault_at = 5 * DAY + seed * 1700
    alerts, _ = play("tasmota-fridge.yaml", devices.tasmota_fridge(seed, 6 * DAY, fault, fault_at))
    assert fault_at < alerts[0].time <= fault_at + 8 * HOUR
    assert alerts[0].named[0] == "ENERGY.Power"


def test_freezer_passes_a_defrost_and_a_short_opening():
    def minute(n):
        warm = n % 480 < 25 or n >= 3000
        yield 60 * n, "zigbee2mqtt/freezer", json.dumps({"temperature": -5 if warm else -19 + n % 3 / 2})
        if n % 200 in (0, 1) and n <= 2800:
            yield 60 * n, "zigbee2mqtt/freezer_door", json.dumps({"contact": bool(n % 200)})

    alerts, _ = play("freezer.yaml", (message for n in range(3050) for message in minute(n)))
    assert [(a.stream, a.kind, a.time / 60) for a in alerts] == [
        ("door", "limit", 2805),
        ("freezer", "limit", 3045),
    ]


def test_sump_pump_passes_short_runs():
    def minute(n):
        yield 60 * n, "tele/sump/SENSOR", json.dumps({"ENERGY": {"Power": 400 * (n % 90 < 2 or n >= 1000)}})
        yield 60 * n, "zigbee2mqtt/sump_water", json.dumps({"water_leak": n >= 1020})

    alerts, _ = play("sump-pump.yaml", (message for n in range(1030) for message in minute(n)))
    assert [(a.stream, a.kind, a.time / 60) for a in alerts] == [
        ("pump", "limit", 1010),
        ("water", "limit", 1020),
    ]


def test_zigbee2mqtt():
    alerts, streams = play("zigbee2mqtt.yaml", devices.zigbee2mqtt(4 * DAY, 3 * DAY))
    assert streams == {"zigbee.cellar", "zigbee.living room"}
    assert findings(alerts) == [("zigbee.cellar", ("humidity", "up"))]
    assert alerts[0].time > 3 * DAY


def test_esphome():
    alerts, streams = play("esphome.yaml", devices.esphome(DAY, 18 * HOUR))
    assert streams == {"boiler", "greenhouse.soil_moisture", "greenhouse.air_temperature"}
    assert findings(alerts) == [
        ("boiler", ("return", "down")),
        ("greenhouse.soil_moisture", ("value", "down")),
    ]
    assert all(alert.time > 18 * HOUR for alert in alerts)


def test_tls_broker(make_broker, subscribe, start_agent, tmp_path):
    config, authority = as_written("tls-broker.yaml"), Authority(tmp_path / "ca")
    login = config["mqtt"]["username"], config["mqtt"]["password"]
    broker = make_broker(authority.listener(), dict([login])).start()
    subscriber = subscribe(
        broker, login=login, prepare=lambda client: client.tls_set_context(trusting(authority))
    )
    config["mqtt"] |= broker.address
    start_agent(broker, {"SSL_CERT_FILE": authority.ca}, **config)  # as if it were a public authority
    pump.wait_until_ready(subscriber)
    subscriber.publish("sensors/pump", *FALL)
    assert subscriber.wait_for(pump.ALERT)["fields"][0]["name"] == "pressure"


def trusting(authority):
    return tls_context(TlsSettings(ca=Path(authority.ca)))


def test_every_key_alerts_and_sets_nothing_but_defaults(tmp_path):
    (bare := tmp_path / "c.yaml").write_text(
        "{alert_on: unusual, streams: {pump: {topic: sensors/pump, fields: [pressure]}}}"
    )
    assert load(CONFIGS / "every-key.yaml") == load(bare)
    alerts, _ = play("every-key.yaml", ((n, "sensors/pump", json.dumps(each)) for n, each in enumerate(FALL)))
    assert findings(alerts) == [("pump", ("pressure", "down"))]


def test_every_key_lists_them_all_and_its_commented_defaults_are_true():
    def compare(cls, listed):
        assert set(listed) == set(settings_of(cls))
        for field in (field for field in fields(cls) if field.metadata):
            kind, value = settings_of(cls)[key := field.name.removesuffix("_")].kind, listed[key]
            if isinstance(kind, Named) and isinstance(kind.section, Section):
                compare(kind.section.cls, *value.values())
            elif isinstance(kind, Section) and not kind.inherits:
                compare(kind.cls, value)
            elif isinstance(kind, Scalar) and field.default not in (MISSING, None, "") and value != "unusual":
                assert kind.parse(value) == field.default, field.name

    text = (CONFIGS / "every-key.yaml").read_text(encoding="utf-8")
    compare(Config, yaml.load(re.sub(r"(?m)^( *)# (?=\w+:)", r"\1", text), yaml.BaseLoader))
