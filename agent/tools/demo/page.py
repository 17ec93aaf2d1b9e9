"""`demo --web`: the real page and the real daemon, on a simulated house.

The state folder is first filled as if the agent had watched the house for weeks, by running its checks on
them. The daemon then goes on reading the house where that past ends.
"""

import contextlib
import importlib.util
import itertools
import json
import logging
import os
import socket
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from random import Random

import yaml

from agent.alerts.alert import Alert
from agent.blocks import Block, Samples
from agent.config import Config, load
from agent.config.settings import WebSettings
from agent.daemon import status_socket
from agent.errors import Failure, UserError
from agent.events import Held
from agent.logs import log
from agent.site import Event, Site
from agent.store.checkpoints import Checkpoints
from agent.store.history.layout import DAY, HOUR
from agent.store.history.recorder import Recorder
from agent.store.state import State
from agent.tools.demo.broker import HOST
from agent.tools.demo.daemon import Child, child, serial_cable
from agent.tools.demo.sensors import PAST, PERIOD, SENSORS

_START_SECONDS = 120.0
_POLL_SECONDS = 0.1
_WRITE_SECONDS = 60.0


def serve(port: int | None) -> None:
    """Until KeyboardInterrupt. Its files go when it ends."""
    if not all(map(importlib.util.find_spec, ("flask", "waitress"))):
        raise UserError("the page needs Flask and waitress: pip install flask waitress")
    port = _free_port(port)
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="icid-demo-")))
        cables = {name: stack.enter_context(serial_cable()) for name in SENSORS}
        file = _write_config(folder, port, {name: device for name, (_, device) in cables.items()})
        config = load(file)
        start = time.time()
        log.info("Simulating %d days of these sensors: %s.", PAST // DAY, ", ".join(SENSORS))
        level = log.level
        log.setLevel(logging.WARNING)  # the daemon is about to say the same of each stream
        try:
            alerts = _simulate_past(config, start)
        finally:
            log.setLevel(level)
        for alert in alerts:
            log.info("%s  %s", time.strftime("%d %b %H:%M", time.localtime(alert.time)), alert.summary)
        children = (
            stack.enter_context(child("the agent", "run", file)),
            stack.enter_context(child("the page", "web", file, ICID_SIMULATED="1")),
        )
        # Opening a port discards what was written to it before.
        if not _wait(lambda: _reads_ports(config.state_dir) and _listens(port), children, _START_SECONDS):
            raise Failure("the agent and its page did not start; their log is above")
        print(f"http://{HOST}:{port}/", flush=True)
        log.info("Open that address. All that it shows is simulated. Ctrl-C ends the demo.")
        noise = Random(1)
        while True:
            wall = time.time()
            for name, (cable, _) in cables.items():
                reading = SENSORS[name].read(wall, wall - start, noise)
                with contextlib.suppress(BlockingIOError):
                    os.write(cable, json.dumps(reading).encode() + b"\n")
            _wait(lambda: False, children, PERIOD)


def _free_port(wanted: int | None) -> int:
    """Without a wish, the page's own port, or any other if a real page has that."""
    for port in (WebSettings().port, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((HOST, port)) as trial:
                return int(trial.getsockname()[1])
        except OSError as error:
            why = os.strerror(error.errno or 0)
    raise UserError(f"cannot listen on {HOST}:{port}: {why}; choose another with --port")


def _write_config(folder: Path, port: int, devices: Mapping[str, str]) -> Path:
    config = {
        "name": "demo",
        "state_dir": str(folder / "state"),
        "mqtt": False,
        "alert_on": "unusual",
        "web": {"host": HOST, "port": port},
        "streams": {name: {"serial": device, **SENSORS[name].settings} for name, device in devices.items()},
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


def _reads_ports(state_dir: Path) -> bool:
    try:
        streams = status_socket.ask(state_dir)["streams"]
    except OSError:
        return False
    return all(each["state"] != "disconnected" for each in streams.values())


def _listens(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex((HOST, port)) == 0


def _spans(start: int) -> Iterator[range]:
    """The readings' times, cut into batches.

    Long ones are quicker, but the history keeps one usual range for each. So the last day goes by the hour.
    """
    last_day = (start - DAY) // HOUR * HOUR
    edges = [*range(last_day + DAY - PAST, last_day, 12 * HOUR), *range(last_day, start, HOUR), start]
    return (range(begin, end, PERIOD) for begin, end in itertools.pairwise(edges))


def _simulate_past(config: Config, start: float) -> list[Alert]:
    """Writes the history and the checkpoints up to the time `start`. Returns the alerts that were sent."""
    sent: list[Alert] = []
    noise = Random(0)
    with contextlib.closing((state := State(config.state_dir)).folder):
        history, checkpoints = Recorder(config.state_dir), Checkpoints(state.folder)

        site = Site(checkpoints)
        site.configure(config.name, config.streams, start - PAST - HOUR)
        for stream in site.streams.values():
            stream.set_connected(True, start - PAST - HOUR)
        for times in _spans(int(start)):
            for event in _simulate_span(site, times, start, noise):
                if isinstance(event, Samples):
                    history.observe(event)
                elif isinstance(event, Alert):
                    history.add(event)
                    sent.append(event)
                elif isinstance(event, Held):
                    history.add(event.alert, event.why)
            history.writer.wait(_WRITE_SECONDS)
            history.write_due(site.streams, times[-1], times[-1])
        history.writer.wait(_WRITE_SECONDS)
        history.close(site.streams)
        history.writer.wait(_WRITE_SECONDS)  # `close` is in a hurry, as a daemon that stops has to be
        checkpoints.write_all(site, start, start)
    return sent


def _simulate_span(site: Site, times: range, start: float, noise: Random) -> Iterator[Event]:
    for name, stream in site.streams.items():
        heard = {t: found for t in times if (found := SENSORS[name].read(t, t - start, noise))}
        if heard:
            yield from site.take(stream, Block.of_readings(list(heard.values()), list(heard), list(heard)))
    yield from site.advance(times[-1], times[-1], times[-1])
