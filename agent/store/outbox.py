"""Alerts that the broker has not yet acknowledged, in order, each in a file. Two threads may use it."""

import json
import threading
from pathlib import PurePath

from agent import topics
from agent.logs import Throttle, log
from agent.messages import Message
from agent.store.folder import Folder

MAX_ALERTS = 10_000
MAX_ALERT_BYTES = 1 << 20
RETRIES_AT_ONCE = 16


class Outbox:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._alerts: dict[int, Message] = {}
        self._unsaved: set[int] = set()
        self._complaints = Throttle()
        self.lost = 0
        for name in folder.names("outbox", ".json"):
            self._load(name)
        self._next = max(self._alerts, default=0) + 1

    def _load(self, name: str) -> None:
        if (data := self._folder.read(name, MAX_ALERT_BYTES)) is None:
            return
        try:
            saved = json.loads(data)
            topic = saved["topic"]
            if not topic.isprintable() or topics.is_wildcard(topic) or not topic.endswith("/alert"):
                raise ValueError("it has no alert topic")
            json.loads(saved["payload"])
            self._alerts[int(PurePath(name).stem)] = Message(topic, saved["payload"])
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            self._folder.set_aside(name, "it is not an alert")

    def __len__(self) -> int:
        return len(self._alerts)

    def add(self, alert: Message) -> None:
        """The alert is on disk, if the disk allows, before `after` can hand it out."""
        number, self._next = self._next, self._next + 1
        saved = self._folder.write({_file(number): _encoded(alert)})
        with self._lock:
            self._alerts[number] = alert
            if not saved:
                self._unsaved.add(number)
            oldest = next(iter(self._alerts)) if len(self._alerts) > MAX_ALERTS else None
        if oldest is not None:
            self.remove(oldest)
            self.lost += 1
            if self._complaints.allows():
                log.error(
                    "the outbox is full at %d alerts; dropped the oldest (%d so far)", MAX_ALERTS, self.lost
                )

    def save_unsaved(self) -> None:
        """Try again to write what the disk refused."""
        with self._lock:
            some = sorted(self._unsaved)[:RETRIES_AT_ONCE]
            if some and self._folder.write({_file(n): _encoded(self._alerts[n]) for n in some}):
                self._unsaved.difference_update(some)

    def after(self, number: int) -> tuple[int, Message] | None:
        """The oldest alert with a number above `number`."""
        with self._lock:
            return next(((n, alert) for n, alert in self._alerts.items() if n > number), None)

    def remove(self, number: int) -> None:
        with self._lock:
            on_disk = self._alerts.pop(number, None) is not None and number not in self._unsaved
            self._unsaved.discard(number)
        if on_disk:
            self._folder.remove(_file(number))


def _file(number: int) -> str:
    return f"outbox/{number:012}.json"


def _encoded(alert: Message) -> bytes:
    return json.dumps(alert._asdict()).encode()
