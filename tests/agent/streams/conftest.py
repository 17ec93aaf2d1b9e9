import json
import logging

import pytest

from agent.alerts.alert import Alert
from agent.checks.change import ChangeCheck
from agent.config import load
from agent.streams.router import Router
from tests.rig import feeding

EPOCH = 1_800_000_000


class Bench:
    """A router on a clock of its own, which records the rows that reach each detector."""

    def __init__(self, path, stream):
        path.write_text(json.dumps({"name": "shed", "detector": {"window": 10}, "streams": {"s": stream}}))
        self.events, self.rows, self.now, self.broker_frozen_at = [], [], 0.0, None
        self.router = Router(self.events.append)
        self.router.configure("shed", load(path).streams, 0.0)
        self.router.set_available(None, True, 0.0)

    def send(self, payload, topic="t", after=1.0, retained=False):
        self.wait(after)
        text = payload if isinstance(payload, str) else json.dumps(payload)
        feeding.send(self.router, topic, text.encode(), retained, self.now, EPOCH + self.now)

    def wait(self, seconds):
        self.now += seconds
        self.router.advance(self.now, EPOCH + self.now, self.broker_frozen_at or self.now)

    @property
    def alerts(self):
        return [event for event in self.events if isinstance(event, Alert)]

    @property
    def kinds(self):
        return [alert.kind for alert in self.alerts]

    def health(self, name="s"):
        return self.router.streams[name].health()


@pytest.fixture
def bench(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "icid")

    def make(**stream):
        made = Bench(tmp_path / "c.yaml", stream if "topics" in stream else {"topic": "t", **stream})
        take = ChangeCheck.take
        monkeypatch.setattr(
            ChangeCheck, "take", lambda c, rows, n: made.rows.extend(rows.values.tolist()) or take(c, rows, n)
        )
        return made

    return make
