"""What every measure shares: the broker, the processes under test, and what Linux tells of them.

Both sides run from cached bytecode, as after `pip install`, and with BLAS on one thread. The broker's
queues have no limit, so it drops nothing for a slow subscriber, whichever that is.
"""

import contextlib
import itertools
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from paho.mqtt.client import CallbackAPIVersion, Client

from agent.tools.demo.broker import HOST
from tests.rig import Agent, Broker

WINDOW = 50  # the default
PATIENCE = 300.0
IMPORTS = "import numpy, serial, paho.mqtt.client, yaml"
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def packet(topic: str, payload: bytes) -> bytes:
    """An MQTT PUBLISH at QoS 0. Made beforehand, so that the sender takes no time from either side."""
    body = len(topic).to_bytes(2) + topic.encode() + payload
    length, rest = bytearray(), len(body)
    while rest > 127:
        length.append(rest & 127 | 128)
        rest >>= 7
    return bytes([0x30, *length, rest]) + body


def _of_threads(pid: int, name: str) -> list[str]:
    return [path.read_text() for path in Path(f"/proc/{pid}/task").glob(f"*/{name}")]


def cpu_seconds(pid: int) -> float:
    """Of all its threads, to the nanosecond. The number is the one that `clock_getcpuclockid` gives."""
    return time.clock_gettime(~pid << 3 | 2)


def wake_ups(pid: int) -> int:
    """How often its threads have gone to sleep, which each has then to be woken from."""
    found = (re.search(r"^voluntary_ctxt_switches:\s*(\d+)", s, re.M) for s in _of_threads(pid, "status"))
    return sum(int(match[1]) for match in found)


def threads(pid: int) -> int:
    return len(_of_threads(pid, "comm"))


def resident_bytes(pid: int) -> int:
    return 1024 * int(re.search(r"^Rss:\s*(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)[1])


class Listener:
    """Hears one agent, and counts its scores by stream."""

    def __init__(self, port: int, name: str) -> None:
        self.online_at: float | None = None
        self.scores, self.first, self.stop = Counter[str](), dict[str, int](), Counter[str]()
        self.scored_at: dict[str, float] = {}
        self.health: dict[str, dict[str, Any]] = {}
        self._news, self._subscribed = threading.Condition(), False
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_message, client.on_subscribe = self._on_message, self._on_subscribe
        client.connect(HOST, port)
        client.subscribe(f"icid/{name}/#")
        client.loop_start()
        self.wait(lambda: self._subscribed)

    def _on_subscribe(self, *_: object) -> None:
        with self._news:
            self._subscribed = True
            self._news.notify_all()

    def _on_message(self, _client: Client, _data: object, message: Any) -> None:
        stream, kind = message.topic.split("/")[-2:]
        with self._news:
            if kind == "score":
                stop = json.loads(message.payload)["stop"]
                self.first.setdefault(stream, stop)
                self.scores[stream] += 1
                self.stop[stream], self.scored_at[stream] = stop, time.perf_counter()
            elif kind == "health" and message.payload:
                self.health[stream] = json.loads(message.payload)
            elif kind == "status" and message.payload == b"online":
                self.online_at = time.perf_counter()
            self._news.notify_all()

    def wait(self, condition: Any) -> None:
        with self._news:
            if not self._news.wait_for(condition, PATIENCE):
                raise RuntimeError(f"the agent did not get there; health: {list(self.health.values())[:3]}")

    def wait_until_scored(self, streams: list[str], samples: int) -> None:
        """Raises unless every interval since a stream's first score has had one, and nothing was lost."""
        for name in streams:
            self.wait(lambda name=name: self.stop[name] >= samples or self._has_lost(name))
            expected = (samples - self.first.get(name, 0)) // WINDOW + 1
            if self._has_lost(name) or (self.stop[name], self.scores[name]) != (samples, expected):
                raise RuntimeError(f"{name}: {self.scores[name]} of {expected} scores; {self.health[name]}")

    def _has_lost(self, name: str) -> bool:
        return name in self.health and self.health[name]["dropped"] + self.health[name]["rejected"] > 0

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()


class Stage:
    def __init__(self, folder: Path, broker: Broker, device: socket.socket, checkout: Path | None) -> None:
        self.folder, self.broker = folder, broker
        self.publish = device.sendall
        self._names = (f"bench{number}" for number in itertools.count())
        self._env = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
        if checkout:  # `python -m` would put the current folder before it
            self._env |= {"PYTHONPATH": str(checkout.resolve()), "PYTHONSAFEPATH": "1"}

    @contextlib.contextmanager
    def agent(self, streams: dict[str, Any], env: dict[str, str] | None = None) -> Iterator["Running"]:
        """A daemon that is online, with the default of every setting that `streams` does not give."""
        name = next(self._names)
        config = {"name": name, "mqtt": self.broker.address, "streams": streams}
        agent = Agent(self.folder / name, config, self._env | (env or {}))
        with contextlib.closing(Listener(self.broker.port, name)) as listener:
            agent.start()
            try:
                listener.wait(lambda: listener.online_at)
                yield Running(agent, listener)
            finally:
                agent.kill()

    @contextlib.contextmanager
    def peer(self, program: str, *arguments: object) -> Iterator[subprocess.Popen[str]]:
        """A Python that runs `program`, once it has printed its first line."""
        command = [sys.executable, "-c", program, *map(str, arguments)]
        env, pipe = os.environ | self._env | _ONE_THREAD, subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=env) as process:
            try:
                if not process.stdout.readline():
                    raise RuntimeError("the peer did not start")
                yield process
            finally:
                process.kill()


class Running:
    def __init__(self, agent: Agent, listener: Listener) -> None:
        self.agent, self.listener = agent, listener

    @property
    def pid(self) -> int:
        return self.agent.process.pid


@contextlib.contextmanager
def staged(checkout: Path | None = None) -> Iterator[Stage]:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="icid-bench-")))
        broker = Broker(folder / "broker", "max_queued_messages 0\nmax_queued_bytes 0")
        stack.enter_context(contextlib.closing(broker)).start()
        device = stack.enter_context(socket.create_connection((HOST, broker.port)))
        device.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        device.sendall(b"\x10\x12\x00\x04MQTT\x04\x02\xff\xff\x00\x06device")  # CONNECT
        if device.recv(4) != b"\x20\x02\x00\x00":
            raise RuntimeError("the broker refused the device")
        stage = Stage(folder, broker, device, checkout)
        # Fills the bytecode cache.
        with stage.agent({"warm": {"topic": "warm"}}) as warm, stage.peer(f"{IMPORTS}; print(flush=True)"):
            stage.publish(packet("warm", b"1\n2\n" * 5 * WINDOW))
            warm.listener.wait_until_scored(["warm"], 10 * WINDOW)
            warm.agent.stop()
        yield stage
