"""The page's time, weight and memory, with a year of 50 streams and the daemon running.

Two streams are configured, and the rest are discovered devices, of which four have a problem.

Run it with `python -m benchmarks.page`.
"""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from agent.daemon import status_socket
from agent.store.history import layout
from agent.store.history.layout import DAY, HOUR, MINUTE
from agent.tools.demo.broker import reserved_port
from benchmarks.daemon.stage import resident_bytes, staged
from benchmarks.table import Row, show
from tests.rig import Agent, wait_for
from tests.rig.client import Subscriber
from tests.rig.page import Page, announce, change, house, house_readings, speak, write_history

STREAMS, FIELDS, WIDE_FIELDS, ALERTS, ROUNDS = 50, 3, 12, 10_000, 15
CONFIGURED = {"s0": WIDE_FIELDS, "s7": FIELDS}
DEVICES = house(STREAMS - len(CONFIGURED))
TROUBLES = {
    "Cellar leak": {"water_leak": True},
    "Garage smoke": {"smoke": True},
    "Attic climate": {"battery": 4},
    "Hall window": {"battery": 9},
}
PAGES = {
    "A year of one stream": "/stream/s7?span=year",
    f"A year of a stream with {WIDE_FIELDS} fields and {ALERTS // 2:,} alerts": "/stream/s0?span=year",
    "A month": "/stream/s7?span=month",
    "A week": "/stream/s7?span=week",
    "A day": "/stream/s7?span=day",
    "An alert": f"/alert/{ALERTS - 2:024x}",
    "A problem that is over": f"/problem/{ALERTS - 2:024x}",
    "The front page": "/",
}


def _fill(folder: Path, now: int) -> None:
    """Every hour of a year and every minute of its last week, which is all that the history keeps."""
    noise = np.random.default_rng(0)
    keys = [(name, f"field_{f}") for name, count in CONFIGURED.items() for f in range(count)]
    for day in range(365, 0, -1):
        times = np.arange(now - day * DAY, now - (day - 1) * DAY, HOUR if day > 7 else MINUTE)
        level = 20 + 3 * np.sin(day / 58)
        readings = {
            key: zip(times.tolist(), noise.normal(level, 1, len(times)).tolist(), strict=True) for key in keys
        }
        write_history(folder, readings, (level - 4, level + 4))
        write_history(folder, house_readings(DEVICES, times.tolist()))
    names = list(DEVICES)
    alerts = (
        change(
            f"{n:024x}",
            now - (ALERTS - n) * 365 * DAY / ALERTS,
            names[n // 2 % len(names)] if n % 2 else "s0",
            "field_0",
        )
        for n in range(ALERTS)
    )
    write_history(folder, {}, alerts=alerts)


def _has_heard_all(agent: Agent, client: Subscriber) -> bool:
    for name in DEVICES:
        speak(client, DEVICES, name, **TROUBLES.get(name, {}))
    report = status_socket.ask(agent.state_dir)
    troubled = {name for problem in report["problems"] for name in problem["streams"]}
    return len(report["streams"]) == STREAMS and troubled >= TROUBLES.keys()


def _timed(page: Page, name: str, path: str) -> Row:
    seconds = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        status, text = page.get(path)
        seconds.append(time.perf_counter() - began)
        assert status == 200 and 'class="line"' in text, text
    took = f"{1000 * median(seconds):.0f} ms, at worst {1000 * max(seconds):.0f}"
    target = "300 ms, 200 kB" * ("year" in path or path == "/")
    return Row(name, took, "", f"{len(text.encode()) / 1000:.0f} kB", target)


def rows() -> Iterator[Row]:
    with staged() as stage, reserved_port() as port, contextlib.ExitStack() as stack:
        streams = {name: {"topic": f"page/{name}"} for name in CONFIGURED}
        config = {"mqtt": stage.broker.address, "web": {"port": port}, "discover": True, "streams": streams}
        agent = Agent(stage.folder / "page", config)
        _fill(agent.state_dir, int(time.time()))
        size = layout.database(agent.state_dir).stat().st_size
        yield Row(f"The history of {STREAMS} streams", f"{size / 1e6:.0f} MB", "", "")
        stack.callback((client := Subscriber(stage.broker)).close)
        announce(client, DEVICES)
        stack.callback(agent.start().kill)
        stack.callback((page := Page(agent.config_path)).kill)
        wait_for(lambda: "not running" not in page.get("/")[1])
        wait_for(lambda: _has_heard_all(agent, client))
        for name, path in PAGES.items():
            yield _timed(page, name, path)
        agent.stop()
        yield _timed(page, "The front page, with the agent stopped", "/")
        static = sum(
            len(page.get(f"/static/{name}")[1]) for name in ("page.css", "chart.css", "page.js", "icon.svg")
        )
        yield Row("Styles, script and icon, loaded once", "", "", f"{static / 1000:.0f} kB")
        yield Row(
            "Resident memory after all that", f"{resident_bytes(page.process.pid) / 1e6:.0f} MB", "", ""
        )


if __name__ == "__main__":
    show(rows())
