import json
import logging

import pytest

from agent.alerts.alert import Alert
from agent.checks.change import ChangeCheck
from agent.config import load
from tests.rig.feeding import FedSite

EPOCH = 1_800_000_000


class Bench:
    """A site on a clock of its own, which records the rows that reach each detector."""

    def __init__(self, path, stream):
        path.write_text(json.dumps({"name": "shed", "detector": {"window": 10}, "streams": {"s": stream}}))
        self.events, self.rows, self.now, self.broker_frozen_at = [], [], 0.0, None
        self.site = FedSite(load(path).streams, events=self.events)
        self.router = self.site.router

    def send(self, payload, topic="t", after=1.0, retained=False):
        self.wait(after)
        text = payload if isinstance(payload, str) else json.dumps(payload)
        self.site.send(topic, text.encode(), retained, self.now, EPOCH + self.now)

    def wait(self, seconds):
        self.now += seconds
        self.site.wait(self.now, EPOCH + self.now, self.broker_frozen_at or self.now)

    @property
    def alerts(self):
        return [event for event in self.events if isinstance(event, Alert)]

    @property
    def kinds(self):
        return [alert.kind for alert in self.alerts]

    def health(self, name="s"):
        return self.site.health(name)


@pytest.fixture
def bench(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "icid")

    def make(**stream):
        made = Bench(tmp_path / "c.yaml", stream if "topics" in stream else {"topic": "t", **stream})
        take = ChangeCheck.score
        monkeypatch.setattr(
            ChangeCheck,
            "score",
            lambda c, rows, n: made.rows.extend(rows.values.tolist()) or take(c, rows, n),
        )
        return made

    return make
