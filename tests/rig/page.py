"""The page as a user runs it, and a history for it to show."""

import contextlib
import http.client
import math
import random
import re
import subprocess
from dataclasses import replace
from urllib.parse import urlencode

from agent.alerts.alert import encode, to_message
from agent.store.history import layout, spool
from agent.store.history.batch import Batch
from agent.store.history.writer import Writer
from icid_lite import Level, Move
from tests.rig.history import alert
from tests.rig.process import COMMAND, environment
from tests.rig.waiting import PATIENCE


def change(id, time, stream, field, summary="it rose"):
    move = Move(0, "up", Level(1.0, 0.1), Level(2.0, 0.1), None)
    more = {"kind": "change", "fields": (field,), "moves": (move,), "units": ("",)}
    return replace(alert(id, time, stream), summary=f"{stream}: {summary}", **more)


def write_history(folder, readings, usual=None, alerts=()):
    """`readings` has (time, value) pairs by (stream, field). They go through the daemon's own writer."""
    folder.mkdir(parents=True, exist_ok=True)
    batch, last = Batch(folder / "none"), 0
    for key, pairs in readings.items():
        for time, value in pairs:
            batch.minutes[*key, int(time // 60)] = 1, value, value, value
            batch.latest[key], last = (time, value), max(last, time)
        if usual:
            batch.usual[key] = usual
    batch.alerts = [spool.Entry(a.id, a.stream, a.time, "", encode(to_message(a))) for a in alerts]
    writer = Writer(layout.database(folder), [])
    writer.start(batch, last)
    assert writer.wait(10 * PATIENCE)


_ROOMS = "Küche oben", "Attic", "Bathroom", "Bedroom", "Cellar", "Garage", "Hall", "Living room", "Office"
# For each field: Home Assistant's device class, its unit, and its usual reading.
_BATTERY = {"battery": ("battery", "%", 90)}
_MODELS = {
    "climate": _BATTERY | {"humidity": ("humidity", "%", 48), "temperature": ("temperature", "°C", 21)},
    "plug": {"state": ("power", "", True), "energy": ("energy", "kWh", 800), "power": ("power", "W", 85)},
    "leak": _BATTERY | {"water_leak": ("moisture", "", False)},
    "window": _BATTERY | {"window": ("window", "", False)},
    "smoke": _BATTERY | {"smoke": ("smoke", "", False)},
    "meter": {"energy": ("energy", "kWh", 9000)},
}


def house(count):
    """By name, the fields of so many devices, up to 54."""
    devices = [(f"{room} {model}", fields) for room in _ROOMS for model, fields in _MODELS.items()]
    return dict(devices[:count])


def announce(client, devices):
    for number, (name, fields) in enumerate(devices.items()):
        for field, (device_class, unit, _) in fields.items():
            entity = {
                "unique_id": f"{number}_{field}",
                "name": field,
                "device": {"identifiers": [f"device{number}"], "name": name},
                "state_topic": f"house/{name}",
                "value_template": f"{{{{ value_json.{field} }}}}",
                "device_class": device_class,
            }
            entity |= {"unit_of_measurement": unit} if unit else {"payload_on": True, "payload_off": False}
            component = "sensor" if unit else "binary_sensor"
            client.publish(f"homeassistant/{component}/{number}/{field}/config", entity, retain=True)


def speak(client, devices, name, **changes):
    client.publish(f"house/{name}", {field: usual for field, (*_, usual) in devices[name].items()} | changes)


def house_readings(devices, times):
    """For `write_history`. A meter's are its rise per second."""
    dice = random.Random(0)

    def reading(device_class, unit, usual, phase):
        if not unit:
            return float(dice.random() < 0.03 if device_class == "window" else usual)
        swing = 0 if device_class == "battery" else 0.1 * math.sin(phase) + dice.gauss(0, 0.02)
        return (0.0004 if unit == "kWh" else usual) * (1 + swing)

    return {
        (name, field): [(time, reading(*about, number + time / 86_400 * math.tau)) for time in times]
        for number, (name, fields) in enumerate(devices.items())
        for field, about in fields.items()
    }


class Page:
    """`icid-agent web`, once it listens."""

    def __init__(self, config_path, env=None):
        command = [*COMMAND, "web", "-c", config_path]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment(env))
        said = self.process.stderr.readline()
        found = re.search(r"http://(\S+)/", said)
        assert found, said
        self.address, self.url = found[1], found[0].rstrip("/")

    def get(self, path, form=None, headers=None):
        """The status and the text."""
        with contextlib.closing(http.client.HTTPConnection(self.address, timeout=PATIENCE)) as connection:
            kind = {"Content-Type": "application/x-www-form-urlencoded"} if form else {}
            connection.request(
                "POST" if form else "GET", path, form and urlencode(form), kind | (headers or {})
            )
            reply = connection.getresponse()
            return reply.status, reply.read().decode()

    def stop(self):
        """Its exit code and the rest of its log."""
        self.process.terminate()
        log = self.process.communicate(timeout=PATIENCE)[1]
        return self.process.returncode, log

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stderr.close()
