"""An agent without threads or a broker, for what takes days."""

import json

import yaml

from agent.config import load
from agent.daemon.answers import Answers
from agent.events import Unsaved
from agent.store.checkpoints import Checkpoints
from agent.store.folder import Folder
from agent.store.recent_alerts import RecentAlerts
from tests.rig.feeding import FedSite

EPOCH, PHONE = 1_800_000_000.0, "phone"


class Wired:
    """A site, its real store and a phone, wired as the daemon wires them, on the test's clock."""

    def __init__(self, folder, monkeypatch, **config):
        (folder / "c.yaml").write_text(yaml.safe_dump(config))
        self.config, self.folder = load(folder / "c.yaml"), Folder(folder / "state")
        self.time = self.boot = 0.0
        self.stored = None  # of the house
        self.messages, self.alerts, self.phone_is_up = [], [], True
        monkeypatch.setattr("os.fsync", lambda file: None)
        monkeypatch.setattr("time.time", lambda: self.wall)
        monkeypatch.setattr("time.monotonic", lambda: self.now)
        self.start()

    now = property(lambda self: self.time - self.boot)
    wall = property(lambda self: EPOCH + self.time)

    def start(self):
        """After a kill, if it ran before."""
        self.boot, self.checkpoints = self.time, Checkpoints(self.folder)
        self.site = FedSite(
            self.config.streams, 0.0, self.checkpoints, config=self.config, stored=self.stored
        )
        self.site.problems.set_outputs({PHONE})
        self.recent = RecentAlerts(self.folder)
        return self

    def restart(self):
        self.stored = self.site.watch.house.export()
        self.checkpoints.write_all(self.site, self.now, self.wall)
        return self.start()

    def send(self, topic, after=2.0, **values):
        return self.wait(after).publish(topic, values)

    def publish(self, topic, payload, retained=False):
        data = payload if isinstance(payload, str) else json.dumps(payload)
        self.site.send(topic, data.encode(), retained, self.now, self.wall)
        return self.wait(0)

    def wait(self, seconds, step=60.0):
        end, site = self.time + seconds, self.site
        while True:
            self.time = min(end, self.time + step)
            site.wait(self.now, self.wall)
            self.alerts += site.alerts
            for alert in site.alerts:
                self.recent.add(alert)
            for event in site.events:
                if isinstance(event, Unsaved):
                    self.checkpoints.soon(event.stream)
            site.events.clear()
            while self.phone_is_up and (message := site.next_message(PHONE, [], self.now, self.wall)):
                self.messages.append(message)
                site.problems.note_told(PHONE, message.marks, message.reminders)
            self.checkpoints.write_problems(site.problems, self.now, self.wall)
            self.checkpoints.write_urgent(site, self.now)
            self.checkpoints.write_due(site, self.now)
            if self.time == end:
                return self

    def answer(self, command, **request):
        return Answers(self.site, self.checkpoints, self.recent).carry_out({"command": command, **request})

    def heard(self):
        """The messages since the last call."""
        self.wait(2)
        messages, self.messages = self.messages, []
        return [(each.priority, " / ".join(each.lines)) for each in messages]

    @property
    def problems(self):
        return self.answer("problems")["problems"]
