import numpy as np
import pytest
import yaml

from agent.alerts.alert import Alert
from agent.blocks import Block
from agent.config import load
from agent.events import Held
from tests.rig.feeding import FedSite, Snapshot

EPOCH = 1_800_000_000


class LiveSensor:
    """A stream as the daemon drives it, on a clock that the test holds. `now` restarts at 0 with it."""

    def __init__(self, folder):
        self.path, self.events = folder / "c.yaml", []
        self.site = self.stream = None
        self.time = self.boot = 0.0

    def start(self, downtime=0.0, alert_on="unusual", **settings):
        self.path.write_text(
            yaml.safe_dump({"alert_on": alert_on, "streams": {"s": {"topic": "t", **settings}}})
        )
        store = self.site and Snapshot(self.site, self.now)
        self.time = self.boot = self.time + downtime
        self.site = FedSite(load(self.path).streams, 0.0, store, self.events)
        self.stream = self.site.streams["s"]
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
            self.site.feed("s", block[start : start + size])
        assert self.stream.rejected == 0
        self.time = float(times[-1])
        return self

    def wait(self, seconds):
        self.time += seconds
        self.site.wait(self.now, self.wall)
        return self

    @property
    def alerts(self):
        return [event for event in self.events if isinstance(event, Alert)]

    @property
    def timeline(self):
        return [(alert.kind, round(alert.time - EPOCH)) for alert in self.alerts]

    @property
    def health(self):
        return self.site.health("s")

    def held(self, why):
        return [event.alert for event in self.events if isinstance(event, Held) and event.why == why]


@pytest.fixture
def live(tmp_path):
    return LiveSensor(tmp_path)
