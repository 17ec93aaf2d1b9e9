import numpy as np
import pytest
import yaml

from agent.alerts.alert import Alert
from agent.blocks import Block
from agent.config import load
from agent.store import record
from agent.streams import saved
from agent.streams.events import Held
from agent.streams.stream import Stream

EPOCH = 1_800_000_000


class LiveSensor:
    """A stream as the daemon drives it, on a clock that the test holds. `now` restarts at 0 with it."""

    def __init__(self, folder):
        self.path, self.events, self.stream, self.time, self.boot = folder / "c.yaml", [], None, 0.0, 0.0

    def start(self, downtime=0.0, alert_on="unusual", **settings):
        self.path.write_text(
            yaml.safe_dump({"alert_on": alert_on, "streams": {"s": {"topic": "t", **settings}}})
        )
        parts = self.stream and record.decode(record.encode(saved.export(self.stream, self.now)))
        self.time = self.boot = self.time + downtime
        self.stream = Stream("shed", "s", load(self.path).streams["s"], self.events.append)
        self.stream.set_connected(True, 0.0)
        if parts:
            saved.restore(self.stream, parts, 0.0)
        return self

    @property
    def now(self):
        return self.time - self.boot

    @property
    def wall(self):
        return EPOCH + self.time

    def send(self, pause, size=97, **columns):
        """The first comes after one pause."""
        times = self.time + pause * np.arange(1.0, len(next(iter(columns.values()))) + 1)
        block = Block.of_columns(columns, times - self.boot, EPOCH + times)
        for start in range(0, len(block), size):
            self.stream.take(block[start : start + size])
        assert self.stream.rejected == 0
        self.time = float(times[-1])
        return self

    def wait(self, seconds):
        self.time += seconds
        self.stream.advance(self.now, self.wall, self.now)
        return self

    @property
    def alerts(self):
        return [event for event in self.events if isinstance(event, Alert)]

    @property
    def timeline(self):
        return [(alert.kind, round(alert.time - EPOCH)) for alert in self.alerts]

    def held(self, why):
        return [event.alert for event in self.events if isinstance(event, Held) and event.why == why]


@pytest.fixture
def live(tmp_path):
    return LiveSensor(tmp_path)
