"""Each release runs first, and then today's code on the same state and the same kinds of messages.

The release also goes on by itself from a copy of that state, which shows what the owner would have had.
"""

import contextlib
import json
import math
import random
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import reduce
from operator import xor

import pytest

from agent.config import StreamSettings
from agent.formats.decoder import FORMATS
from tests.rig import Agent, Broker, Subscriber, run_command, wait_for
from tests.rig.feeding import FedSite, Snapshot
from tests.rig.process import ROOT

FIRST, SECOND = "84e8111", "b5f93cc"


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


def teleinfo(label, value):
    line = f"{label} {value:05.0f}"
    return f"{line} {chr(sum(line.encode()) % 64 + 32)}"


def probes(x, y):
    return {"sensors": [{"id": "a", "temp": x}, {"id": "b", "temp": y}]}


# By stream: a message with two values. The first is the one that will change.
DEVICES = {
    "json": lambda x, y: {"t": x, "inner": {"rh": y}},
    "keyed": probes,
    "numbered": lambda x, y: {"sensors": [{"id": 1, "temp": x}, {"id": 2, "temp": y}]},
    "metrics": lambda x, y: {"metrics": [{"name": "flow", "value": x}, {"name": "head", "value": y}]},
    "records": lambda x, y: {"samples": [{"flow": x, "head": y}]},
    "packed": lambda x, y: {"t": x, "raw": f"{y};{y + 1}"},
    "senml": lambda x, y: json.dumps([{"n": "t", "v": x, "u": "W"}, {"n": "rh", "v": y}]),
    "leak": lambda x, y: {"temperature": x, "water_leak": False, "linkquality": round(y)},
    "signed": lambda x, y: {"t": x, "load": f"- {y}"},
    "units": lambda x, y: f"Power: {x} {'kW' if y > 50.5 else 'W'}",
    "nmea": lambda x, y: sentence(f"GPGGA,123519,4807.038,N,01131.000,E,1,08,{y},{x},M,46.9,M,,"),
    "mysensors": lambda x, y: f"1;1;1;0;0;{x}",
    "obis": lambda x, y: f"1-0:1.7.0({x}*kW)",
    "teleinfo": lambda x, y: teleinfo("PAPP", 100 * x),
    "vedirect": lambda x, y: f"V\t{1000 * x:.0f}",
    "scale": lambda x, y: f"ST,GS,+  {x}kg",
    "labelled": lambda x, y: f"temp,{x}",
    "plotter": lambda x, y: f">temp:{x}|g",
    "prometheus": lambda x, y: f'co2{{room="hall"}} {x}',  # which no release could read
    "brackets": lambda x, y: f"Temp: [ {x}C] Hum: {y}",
    "influx": lambda x, y: f"pump,site=shed amps={x},volts={y}",
    "pairs": lambda x, y: f"temp:{x},rh:{y}",
    "columns": lambda x, y: f"{x},{y}",
    "rooms.hall": probes,
    "chosen": probes,
}
STREAMS = {name: {"topic": name} for name in DEVICES if "." not in name}
STREAMS["rooms"] = {"topic": "rooms/+"}
STREAMS["chosen"]["fields"] = ["sensors.0.temp"]
# Messages, by number: under each earlier release, then after the upgrade, and then after one more restart.
EARLIER, UPGRADED, RESTARTED = (range(200), range(200, 400)), range(400, 440), range(440, 520)
CHANGE_AT = 470


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    """The folder of each one's code."""
    folders = {release: tmp_path_factory.mktemp(release) for release in (FIRST, SECOND)}
    for release, folder in folders.items():
        command = ["git", "-C", ROOT, "archive", release, "agent", "icid_lite"]
        if not shutil.which("git") or (archive := subprocess.run(command, capture_output=True)).returncode:
            pytest.skip("needs a git clone with its history")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folders


@dataclass(frozen=True)
class Heard:
    """By stream."""

    health: dict
    alerts: dict  # of each: its kind, its sample and the first field that it names
    log: str


def run(code, folder, numbers, earlier):
    """Runs the code in one folder on the state in the other, and sends the messages of these numbers."""
    streams = {name: own | {"silent_after": "1h"} for name, own in STREAMS.items()}
    with (
        contextlib.closing(Broker(folder / f"broker-{numbers.start}").start()) as broker,
        contextlib.closing(Subscriber(broker)) as client,
    ):
        agent = Agent(folder, {"mqtt": broker.address, "detector": {"window": 10}, "streams": streams})
        logged = len(agent.log)

        def taken():
            status = run_command("status", "--json", "-c", agent.config_path, cwd=code)
            found = json.loads(status.stdout)["streams"].items()
            # Lines that a release cannot read may pass for headers, which it does not count.
            unread = {name: math.inf for name, own in found if own["rejected"] and not own["samples"]}
            return {name: own["samples"] + own["rejected"] for name, own in found} | unread

        try:
            agent.start(cwd=code)  # `python -m` looks there first
            client.wait_for("icid/shed/status", lambda status: status == "online")
            send(client, numbers)
            before = {name: own["samples"] + own["rejected"] for name, own in earlier.health.items()}
            goal = {name: before.get(name, 0) + len(numbers) for name in DEVICES}
            wait_for(
                lambda: (now := taken()) and all(now.get(name, 0) >= goal[name] for name in goal),
                lambda: f"the counts {goal}, not {taken()}",
            )
            assert agent.stop() == 0
            client.wait_for("icid/shed/status", lambda status: status == "offline")
        finally:
            agent.kill()
    health = {name: client.values(f"icid/shed/{name}/health")[-1] for name in DEVICES}
    alerts = {name: list(map(gist, client.values(f"icid/shed/{name}/alert"))) for name in DEVICES}
    return Heard(health, alerts, agent.log[logged:])


def send(client, numbers):
    for name, write in DEVICES.items():
        messages = []
        for number in numbers:
            noise = random.Random(number)
            level = 30 if number >= CHANGE_AT else 20
            messages.append(write(round(level + noise.random(), 2), round(50 + noise.random(), 2)))
        client.publish(name.replace(".", "/"), *messages, qos=0)


def gist(alert):
    return alert["kind"], alert["at"]["sample"], alert["fields"][0]["name"]


# What the first release had named otherwise, and the second then kept beside the names that had values.
DEAD = re.compile(r"c[0-9]+|(?:sensors|metrics|samples)\.0\..*|metrics\.1\.value|sensors\.1\.temp")
STILL_LIVE = {"columns": ("c1", "c2"), "numbered": ("sensors.1.temp",), "chosen": ("sensors.0.temp",)}


def test_there_is_a_device_for_each_format():
    assert FORMATS.keys() <= DEVICES.keys()


@pytest.mark.parametrize("history", [(FIRST,), (SECOND,), (FIRST, SECOND)], ids="-".join)
def test_names_and_alerts_go_on_as_under_the_release(history, releases, tmp_path):
    stored = Heard({}, {}, "")
    for release, numbers in zip(history, EARLIER, strict=False):
        stored = run(releases[release], tmp_path / "upgraded", numbers, stored)
    shutil.copytree(tmp_path / "upgraded/state", tmp_path / "kept/state")
    kept = run(releases[history[-1]], tmp_path / "kept", range(UPGRADED.start, RESTARTED.stop), stored)
    upgraded = run(ROOT, tmp_path / "upgraded", UPGRADED, stored)
    restarted = run(ROOT, tmp_path / "upgraded", RESTARTED, upgraded)

    read = [name for name in DEVICES if kept.health[name]["fields"]]
    assert len(read) >= (len(DEVICES) - 1 if SECOND in history else 17)
    expected, found = {}, {}
    for name in read:
        old, new = kept.health[name], restarted.health[name]
        fields = list(old["fields"])
        if len(history) > 1:
            fields = [each for each in fields if not DEAD.fullmatch(each) or each in STILL_LIVE.get(name, ())]
        fields += ["water_leak"] * (name == "leak")  # no release watched it unasked
        fields += ["load"] * (name == "signed" and history == (FIRST,))  # which could not read it
        expected[name] = fields, fields, "watching", old["samples"], old["rejected"], kept.alerts[name]
        names = upgraded.health[name]["fields"], new["fields"]
        alerts = upgraded.alerts[name] + restarted.alerts[name]
        found[name] = *names, upgraded.health[name]["state"], new["samples"], new["rejected"], alerts
    assert found == expected
    assert all(kept.alerts[name] for name in read if name != "units")
    assert "learning starts again" not in upgraded.log + restarted.log
    assert all(restarted.health[name]["fields"] for name in DEVICES)


LEARN_WITH_EVERY = """
import json, sys
from agent.config import StreamSettings
from agent.store import record
from agent.streams import saved
from agent.streams.stream import Stream

stream = Stream("pump", StreamSettings(topic="pump", every=60.0, silent_after=1e6), lambda event: None)
for now, value in json.load(sys.stdin):
    stream.take({"value": value}, now, now)
sys.stdout.buffer.write(record.encode(saved.export(stream, now)))
"""


def short_runs(minutes, watts):
    """A pump that reports when it starts and when it stops, 20 s later, once in five minutes."""
    for minute in minutes[::5]:
        yield 60.0 * minute + 10, watts + random.Random(minute).random()
        yield 60.0 * minute + 30, 0.0


def test_what_was_learned_while_every_held_means_finds_only_a_real_change(releases):
    learned = json.dumps(list(short_runs(range(2000), 100))).encode()
    command = [sys.executable, "-c", LEARN_WITH_EVERY]
    state = subprocess.run(command, input=learned, cwd=releases[FIRST], stdout=subprocess.PIPE, check=True)
    store = Snapshot(FedSite({}), 0.0)
    store.files["pump"] = state.stdout
    streams = {"pump": StreamSettings(topic="pump", every=60.0, silent_after=1e6)}

    for minutes, watts in ((range(2000, 2400), 100), (range(2400, 2800), 100), (range(2800, 3100), 160)):
        site = FedSite(streams, 60.0 * minutes.start, store)
        for now, value in short_runs(minutes, watts):
            site.send("pump", b"%f" % value, False, now, now)
        assert [alert.kind for alert in site.alerts] == ["change"] * (watts != 100)
        store = Snapshot(site, 60.0 * minutes.stop)
