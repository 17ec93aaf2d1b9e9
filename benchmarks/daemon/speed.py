"""Samples per second through the daemon, from the first byte sent to the last interval's `score`.

The two sides take turns at the same bursts, sent as fast as they are accepted, and the result is the
median of the rounds' ratios. The ratio of processor time stands beside it, as a check on a busy machine.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.daemon.stage import Running, Stage, cpu_seconds, packet
from benchmarks.table import Row
from icid_lite import Detector
from tests.rig import Terminal

ROUNDS = 5
BURST = 50_000
READLINE_BURST = 5_000  # it takes as long over these
WARM_UP = 5_000
JSON = b'{"current": %.3f, "pressure": %.3f, "temperature": %.2f}'
LINES = {"JSON with 3 fields": JSON, "CSV with 3 fields": b"%.3f,%.3f,%.2f", "one bare number": b"%.3f"}

PAHO = """
import sys
from paho.mqtt.client import CallbackAPIVersion, Client
count, burst = 0, int(sys.argv[2])
def on_message(client, data, message):
    global count
    count += 1
    if count == burst:
        count = 0
        print(flush=True)
client = Client(CallbackAPIVersion.VERSION2)
client.on_message, client.on_subscribe = on_message, lambda *_: print(flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("peer/pump", 1)
client.loop_forever()
"""
READLINE = """
import sys, serial
port, burst = serial.Serial(sys.argv[1], 115200), int(sys.argv[2])
while True:
    print(flush=True)
    for _ in range(burst):
        port.readline()
"""


class Cost(NamedTuple):
    """Seconds per sample."""

    wall: float
    cpu: float


def _readings(template: bytes, count: int, seed: int) -> tuple[np.ndarray, list[bytes]]:
    rows = np.random.default_rng(seed).normal((3.2, 2.1, 40), (0.04, 0.05, 0.2), (count, 3))
    rows = rows[:, : template.count(b"%")]
    return rows, [template % tuple(row) for row in rows.tolist()]


@contextlib.contextmanager
def _timed(costs: list[Cost], pid: int, count: int) -> Iterator[None]:
    wall, cpu = time.perf_counter(), cpu_seconds(pid)
    yield
    costs.append(Cost((time.perf_counter() - wall) / count, (cpu_seconds(pid) - cpu) / count))


def _race(
    template: bytes,
    ours: Running,
    send: Callable[[bytes], object],
    pack: Callable[[list[bytes]], bytes],
    peer_round: Callable[[list[Cost], list[bytes]], None],
) -> tuple[str, str, float, float]:
    """Each side's speed in words, and ours over the peer's by the clock and by processor time."""
    mine, theirs, alone, detector = list[Cost](), list[Cost](), list[float](), Detector()
    rows, payloads = _readings(template, WARM_UP, ROUNDS)
    detector.feed(rows)
    send(pack(payloads))
    ours.listener.wait_until_scored(["pump"], WARM_UP)
    for number in range(ROUNDS):
        rows, payloads = _readings(template, BURST, number)
        data = pack(payloads)
        with _timed(mine, ours.pid, BURST):
            send(data)
            ours.listener.wait_until_scored(["pump"], WARM_UP + (number + 1) * BURST)
        peer_round(theirs, payloads)
        began = time.thread_time()
        detector.feed(rows[:WARM_UP])
        alone.append((time.thread_time() - began) / WARM_UP)
    wall, cpu = (median(b[i] / a[i] for a, b in zip(mine, theirs, strict=True)) for i in (0, 1))
    return f"{_speed(mine)}; the detector alone {1e6 * median(alone):.1f} µs", _speed(theirs), wall, cpu


def _speed(costs: list[Cost]) -> str:
    return f"{1 / median(c.wall for c in costs):,.0f}/s, {1e6 * median(c.cpu for c in costs):.1f} µs of CPU"


def mqtt(stage: Stage) -> Iterator[Row]:
    """One topic at QoS 0. The peer is paho's `loop_forever` with a callback that counts."""
    with (
        stage.agent({"pump": {"topic": "ours/pump"}}) as ours,
        stage.peer(PAHO, stage.broker.port, BURST) as peer,
    ):

        def pack(payloads: list[bytes], topic: str = "ours/pump") -> bytes:
            return b"".join(packet(topic, payload) for payload in payloads)

        def peer_round(costs: list[Cost], payloads: list[bytes]) -> None:
            data = pack(payloads, "peer/pump")
            with _timed(costs, peer.pid, BURST):
                stage.publish(data)
                peer.stdout.readline()

        mine, theirs, wall, cpu = _race(JSON, ours, stage.publish, pack, peer_round)
    result = f"{wall:.0%} ({cpu:.0%} by CPU)"
    yield Row("MQTT messages, JSON with 3 fields", mine, f"bare paho: {theirs}", result, "60%", "85%")


def serial(stage: Stage) -> Iterator[Row]:
    """A pseudo-terminal each. `readline` pays by the byte and we by the sample, hence three lengths."""
    for kind, template in LINES.items():
        mine, theirs, wall, cpu = _serial(stage, template)
        result = f"{wall:.1f}× ({cpu:.1f}× by CPU)"
        yield Row(f"Serial lines, {kind}", mine, f"`readline`: {theirs}", result, "10×", "30×")


def _serial(stage: Stage, template: bytes) -> tuple[str, str, float, float]:
    with contextlib.ExitStack() as stack:
        device, twin = (Terminal(stage.folder / name).plug() for name in ("ours", "peer"))
        stack.callback(device.unplug)
        stack.callback(twin.unplug)
        ours = stack.enter_context(stage.agent({"pump": {"serial": device.path}}))
        peer = stack.enter_context(stage.peer(READLINE, twin.path, READLINE_BURST))
        ours.agent.wait_for_log("pump: reading")

        def pack(lines: list[bytes]) -> bytes:
            return b"\r\n".join([*lines, b""])

        def peer_round(costs: list[Cost], lines: list[bytes]) -> None:
            data = pack(lines[:READLINE_BURST])
            with _timed(costs, peer.pid, READLINE_BURST):
                twin.write(data)
                peer.stdout.readline()

        return _race(template, ours, device.write, pack, peer_round)
