"""What the history costs: bytes written, size, time to read, and the daemon's memory and rate.

Run it with `python -m benchmarks.history`, with TMPDIR on a real disk.
"""

import contextlib
import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from agent.store.history import layout, reader
from agent.store.history.layout import DAY
from agent.store.history.recorder import LONGEST_PERIOD
from benchmarks.daemon.stage import Listener, Running, Stage, cpu_seconds, packet, resident_bytes, staged
from benchmarks.daemon.streams import LEARNED, feed, topics
from benchmarks.table import Row, show
from tests.rig import Agent, run_command
from tests.rig.history import START, Site, alert

STREAMS, FIELDS, DAILY_ALERTS = 10, ("current", "pressure", "temperature"), 24
ROUNDS, ROUND_SAMPLES = 7, 5000


def _written() -> int:
    """What this process has sent towards the disk, in whole pages."""
    return int(re.search(r"^write_bytes: (\d+)", Path("/proc/self/io").read_text(), re.M)[1])


def _play(site: Site, start: int, stop: int, pace: int, batch: int, alerts_every: int = 0) -> None:
    noise = np.random.default_rng(start)
    for first in range(start, stop, batch):
        walls = np.arange(first, min(stop, first + batch), pace, dtype=float)
        site.feed(walls, **{name: noise.normal(20, 1, len(walls)) for name in FIELDS})
        if alerts_every and first % alerts_every == 0:
            site.recorder.add(alert(f"{first:024x}", walls[-1]))
        site.write(walls[-1], batch)


def disk() -> Iterator[Row]:
    """A year is played with only as many readings as fill the rows that stay, and its last day in full."""
    with tempfile.TemporaryDirectory(prefix="icid-bench-") as name:
        folder, end = Path(name), START + 365 * DAY
        site = Site(folder, STREAMS, checked=False)
        _play(site, START, end - 8 * DAY, 3600, 7 * DAY, DAY)
        _play(site, end - 8 * DAY, end - DAY, 60, DAY)
        before = _written()
        _play(site, end - DAY, end, 1, int(LONGEST_PERIOD), DAY // DAILY_ALERTS)
        load = f"{STREAMS} streams of {len(FIELDS)} fields"
        written = f"{(_written() - before) / 1e6:.1f} MB"
        yield Row(f"Written a day, {load} at 1 Hz, {DAILY_ALERTS} alerts", written, "", "", "20 MB")
        yield Row("Size after a year", f"{layout.database(folder).stat().st_size / 1e6:.1f} MB", "", "")
        (folder / "config.yaml").write_text(f"state_dir: {folder}\nstreams: {{s0: {{topic: a}}}}")
        began = time.perf_counter()
        lines = run_command("export", "s0", "-c", folder / "config.yaml", check=True).stdout.count("\n")
        yield Row(
            "Export a year of one stream", f"{time.perf_counter() - began:.2f} s", "", f"{lines:,} rows"
        )
        began = time.perf_counter()
        count = len(reader.series(folder, "s0", FIELDS[0], START, end))
        yield Row("A year's chart", f"{1000 * (time.perf_counter() - began):.0f} ms", "", f"{count} points")


@contextlib.contextmanager
def _daemon(stage: Stage, name: str, history: bool, streams: dict[str, object]) -> Iterator[Running]:
    config = {"name": name, "mqtt": stage.broker.address, "history": history, "streams": streams}
    env = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(stage.folder / "bytecode")}
    agent = Agent(stage.folder / name, config, env)
    with contextlib.closing(Listener(stage.broker.port, name)) as listener:
        try:
            agent.start()
            listener.wait(lambda: listener.online_at)
            yield Running(agent, listener)
        finally:
            agent.kill()


def daemon() -> Iterator[Row]:
    """Two daemons hear the same messages, a sample each."""
    streams = topics("history", STREAMS)
    with (
        staged() as stage,
        _daemon(stage, "on", True, streams) as on,
        _daemon(stage, "off", False, streams) as off,
    ):
        feed(stage, on, streams, 0, LEARNED)
        off.listener.wait_until_scored(list(streams), LEARNED)
        while not reader.streams(on.agent.state_dir):
            time.sleep(0.1)
        time.sleep(1.5)  # for the checkpoints that follow the warm-up
        ours, bare = (resident_bytes(each.pid) / 1e6 for each in (on, off))
        yield Row(
            "Resident memory", f"{ours:.1f} MB", f"without: {bare:.1f} MB", f"{ours - bare:+.2f} MB", "2 MB"
        )
        ratios, noise = [], np.random.default_rng(0)
        for number in range(1, ROUNDS + 1):
            began = [cpu_seconds(each.pid) for each in (on, off)]
            values = noise.normal(20, 1, ROUND_SAMPLES)
            stage.publish(b"".join(packet(streams["s0"]["topic"], b"%.3f" % value) for value in values))
            for each in (on, off):
                each.listener.wait_until_scored(["s0"], LEARNED + number * ROUND_SAMPLES)
            ratios.append((cpu_seconds(on.pid) - began[0]) / (cpu_seconds(off.pid) - began[1]))
        yield Row("Processor time a sample", "", "without history", f"{median(ratios):.2f}×")


def rows() -> Iterator[Row]:
    yield from daemon()
    yield from disk()


if __name__ == "__main__":
    show(rows())
