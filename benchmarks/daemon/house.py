"""A quiet house: many devices, each of which says a little now and then, one message at a time.

A flood shares the cost of waking up among thousands of messages. Here each message pays all of it.
This uses only the command line and MQTT, so with `--checkout` it measures any release.
"""

import json
import random
import time
from collections.abc import Iterator
from statistics import median
from typing import Any

from benchmarks.daemon.stage import WINDOW, Running, Stage, cpu_seconds, packet
from benchmarks.table import Row
from tests.rig import run_command, wait_for

DEVICES = 200
MESSAGES_A_SECOND = 20  # from all devices together
ROUNDS = 3  # in each, every device sends once
WARM_INTERVALS = 7  # enough for the detector to finish learning
SETTLE_SECONDS = 3  # for the checkpoints that follow the warm-up
IDLE_ROUNDS, IDLE_ROUND_SECONDS = 5, 2

PAHO = """
import json, sys
from paho.mqtt.client import CallbackAPIVersion, Client
client = Client(CallbackAPIVersion.VERSION2)
client.on_message = lambda client, data, message: json.loads(message.payload)
client.on_subscribe = lambda *_: print(flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("zigbee2mqtt/+", 1)
client.loop_forever()
"""


def _thermometer(noise: random.Random) -> dict[str, Any]:
    return {
        "battery": 87,
        "humidity": round(noise.gauss(48, 0.6), 2),
        "linkquality": noise.randrange(90, 140),
        "pressure": round(noise.gauss(1012, 0.3), 1),
        "temperature": round(noise.gauss(21, 0.1), 2),
        "voltage": 2985,
    }


def _plug(noise: random.Random) -> dict[str, Any]:
    power = noise.gauss(60, 2)
    return {
        "child_lock": "UNLOCK",
        "current": round(power / 230, 3),
        "energy": 41.27,
        "linkquality": noise.randrange(150, 220),
        "power": round(power, 1),
        "power_outage_memory": "restore",
        "state": "ON",
        "update": {"installed_version": 192, "latest_version": 192, "state": "idle"},
        "voltage": round(noise.gauss(230, 1)),
    }


def _motion_sensor(noise: random.Random) -> dict[str, Any]:
    return {
        "battery": 100,
        "illuminance": round(noise.gauss(120, 5)),
        "linkquality": noise.randrange(60, 110),
        "occupancy": noise.random() < 0.2,
        "voltage": 3025,
    }


KINDS = _thermometer, _plug, _thermometer, _motion_sensor


class Devices:
    def __init__(self) -> None:
        self._noise = random.Random(0)
        self.sent = 0

    def message(self, device: int, readings: int = 1) -> bytes:
        kind = KINDS[device % len(KINDS)]
        lines = (json.dumps(kind(self._noise), separators=(",", ":")) for _ in range(readings))
        self.sent += readings
        return packet(f"zigbee2mqtt/device{device}", "\n".join(lines).encode())


def _wait_until_taken(ours: Running, devices: Devices) -> list[dict[str, Any]]:
    """Each stream's status, once every reading has become a sample."""

    def taken() -> list[dict[str, Any]]:
        status = run_command("status", "--json", "-c", ours.agent.config_path, env=ours.agent.env)
        streams = list(json.loads(status.stdout)["streams"].values())
        return streams if sum(stream["samples"] for stream in streams) == devices.sent else []

    return wait_for(taken, f"the agent to take {devices.sent} readings")


def _warm_up(stage: Stage, ours: Running, devices: Devices) -> None:
    """Leaves the devices at all places within an interval, so that intervals end at their usual rate."""
    for readings in (WINDOW, (WARM_INTERVALS - 1) * WINDOW):
        for first in range(0, DEVICES, 50):  # never so much at once that it is dropped as a flood
            for device in range(first, first + 50):
                stage.publish(devices.message(device, readings))
            _wait_until_taken(ours, devices)
    for device in range(DEVICES):
        stage.publish(devices.message(device, 1 + device % WINDOW))
    states = [stream["state"] for stream in _wait_until_taken(ours, devices)]
    if states != ["watching"] * DEVICES:
        raise RuntimeError(f"only {states.count('watching')} of {DEVICES} streams are watching")
    time.sleep(SETTLE_SECONDS)


def _send_round(stage: Stage, devices: Devices) -> None:
    messages = [devices.message(device) for device in range(DEVICES)]
    began = time.perf_counter()
    for count, message in enumerate(messages, 1):
        stage.publish(message)
        time.sleep(max(0.0, began + count / MESSAGES_A_SECOND - time.perf_counter()))


def _idle_share(pid: int) -> float:
    began, before = time.perf_counter(), cpu_seconds(pid)
    time.sleep(IDLE_ROUND_SECONDS)
    return (cpu_seconds(pid) - before) / (time.perf_counter() - began)


def house(stage: Stage) -> Iterator[Row]:
    """Processor time of all threads, beside a paho client that parses the same messages as they come.

    The result is the median of the rounds, as a young agent writes its history far more often than it
    will later. The figure over all rounds, which includes those writes, stands beside it. The rounds are
    meant to end within the agent's first minute, after which it spends many seconds on saving every stream.
    """
    devices = Devices()
    mine: list[float] = []
    theirs: list[float] = []
    with stage.agent({"house": {"topic": "zigbee2mqtt/+", "max_streams": DEVICES}}) as ours:
        _warm_up(stage, ours, devices)
        idle = [_idle_share(ours.pid) for _ in range(IDLE_ROUNDS)]
        with stage.peer(PAHO, stage.broker.port) as peer:
            for _ in range(ROUNDS):
                ours_before, peer_before = cpu_seconds(ours.pid), cpu_seconds(peer.pid)
                _send_round(stage, devices)
                mine.append((cpu_seconds(ours.pid) - ours_before) / DEVICES)
                theirs.append((cpu_seconds(peer.pid) - peer_before) / DEVICES)
        _wait_until_taken(ours, devices)

    ratio = median(own / peers for own, peers in zip(mine, theirs, strict=True))
    yield Row(
        f"Quiet house: {DEVICES} devices, {MESSAGES_A_SECOND} messages/s",
        f"{1e6 * median(mine):.0f} µs of CPU a message",
        f"paho and `json.loads`: {1e6 * median(theirs):.0f} µs",
        f"{ratio:.1f}× ({sum(mine) / sum(theirs):.1f}× over all rounds)",
        "3×",
    )
    result = f"{median(idle):.2%} of a core ({sum(idle) / len(idle):.2%} over all rounds)"
    yield Row("The same house, with nothing arriving", f"{1000 * median(idle):.1f} ms/s", "", result, "0.2%")
