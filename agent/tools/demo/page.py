"""`demo --web`: the real page and the real daemon, which discovers a simulated house on a real broker.

The state folder is first filled with the house's past. The house then goes on where that past ends.
"""

import contextlib
import importlib.util
import logging
import os
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import yaml
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agent.config import load
from agent.config.settings import WebSettings
from agent.daemon import status_socket
from agent.errors import Failure, UserError
from agent.logs import log
from agent.tools.demo import past
from agent.tools.demo.broker import HOST, embedded_broker, reserved_port
from agent.tools.demo.daemon import Child, child
from agent.tools.demo.house import FAULTS, SimulatedHouse
from agent.tools.demo.life import DAY, HOUR, MINUTE

PAST = 7 * DAY
# Seconds before the demo's start.
_FAULTS_AGO = {"leak": 12 * MINUTE, "compressor_dies": 9 * HOUR, "weak_battery": 2 * DAY}
_LEAST_PERIOD = 5 * MINUTE  # a reading a minute would make the start slow
_START_SECONDS = 120.0
_POLL_SECONDS = 0.1


def serve(port: int | None) -> None:
    """Until KeyboardInterrupt. Its files go when it ends."""
    if not all(map(importlib.util.find_spec, ("flask", "waitress", "amqtt"))):
        raise UserError("this demo needs Flask, waitress and amqtt: pip install flask waitress amqtt")
    port = _free_port(port)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="icid-demo-")))
        broker_port = stack.enter_context(reserved_port())
        stack.enter_context(embedded_broker(broker_port))
        file = _write_config(folder, port, broker_port)
        config = load(file)
        start = time.time()
        faults = {name: start - ago for name, ago in _FAULTS_AGO.items()}
        house = SimulatedHouse(start - PAST, faults=faults, least_period=_LEAST_PERIOD)
        log.info("Simulating %d days of a house with %d devices.", PAST // DAY, len(house.devices))
        log.info("By the end, %s.", "; ".join(FAULTS[name] for name in faults))
        level = log.level
        log.setLevel(logging.WARNING)  # the daemon is about to say the same of each stream
        try:
            retained = past.simulate(config, house, start - PAST, start)
        finally:
            log.setLevel(level)
        devices = stack.enter_context(_client(broker_port))
        for topic, payload in retained.items():
            devices.publish(topic, payload, qos=1, retain=True).wait_for_publish(_START_SECONDS)
        children = (
            stack.enter_context(child("the agent", "run", file)),
            stack.enter_context(child("the page", "web", file, ICID_SIMULATED="1")),
        )
        if not _wait(lambda: _is_online(config.state_dir) and _listens(port), children, _START_SECONDS):
            raise Failure("the agent and its page did not start; their log is above")
        print(f"http://{HOST}:{port}/", flush=True)
        log.info("Open that address. All that it shows is simulated. Ctrl-C ends the demo.")
        while True:
            for message in house.until(time.time()):
                devices.publish(message.topic, message.payload, retain=message.retained)
            _wait(lambda: False, children, 1.0)


@contextlib.contextmanager
def _client(port: int) -> Iterator[Client]:
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect(HOST, port)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def _free_port(wanted: int | None) -> int:
    """Without a wish, the page's own port, or any other if a real page has that."""
    for port in (WebSettings().port, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((HOST, port)) as trial:
                return int(trial.getsockname()[1])
        except OSError as error:
            why = os.strerror(error.errno or 0)
    raise UserError(f"cannot listen on {HOST}:{port}: {why}; choose another with --port")


def _write_config(folder: Path, port: int, broker_port: int) -> Path:
    config = {
        "name": "demo",
        "state_dir": str(folder / "state"),
        "mqtt": {"host": HOST, "port": broker_port, "persistent": False},
        "web": {"host": HOST, "port": port},
        "discover": True,
    }
    file = folder / "config.yaml"
    file.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    return file


def _wait(condition: Callable[[], bool], children: tuple[Child, ...], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        for each in children:
            each.require_running()
        if condition():
            return True
        time.sleep(_POLL_SECONDS)
    return False


def _is_online(state_dir: Path) -> bool:
    try:
        report = status_socket.ask(state_dir)
    except OSError:
        return False
    return report["online"] and all(each["state"] != "disconnected" for each in report["streams"].values())


def _listens(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex((HOST, port)) == 0
