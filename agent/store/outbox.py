"""Alerts that some output has not yet delivered, in order, each in a file. Several threads may use it.

Each alert lists the outputs that it waits for, so an output that is down holds up no other.
"""

import json
import threading
from collections.abc import Iterable
from pathlib import PurePath

from agent.alerts.alert import Alert, from_message, to_message
from agent.logs import Throttle, log
from agent.store.folder import Folder

MAX_ALERTS = 10_000
MAX_ALERT_BYTES = 1 << 20
RETRIES_AT_ONCE = 16


class Outbox:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._alerts: dict[int, tuple[Alert, set[str]]] = {}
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
            if "payload" in saved:  # format 1 held the MQTT message
                saved = {"alert": json.loads(saved["payload"]), "waits_for": ["mqtt"]}
            alert = from_message(saved["alert"])
            if set("/+#") & set(alert.agent + alert.stream):
                raise ValueError("it has no alert topic")
            self._alerts[int(PurePath(name).stem)] = alert, set(saved["waits_for"])
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            self._folder.set_aside(name, "it is not an alert")

    def __len__(self) -> int:
        return len(self._alerts)

    def add(self, alert: Alert, outputs: Iterable[str]) -> None:
        """The alert is on disk, if the disk allows, before `after` can hand it out."""
        number, self._next, entry = self._next, self._next + 1, (alert, set(outputs))
        saved = self._folder.write({_file(number): _encoded(*entry)})
        with self._lock:
            self._alerts[number] = entry
            if not saved:
                self._unsaved.add(number)
            if len(self._alerts) <= MAX_ALERTS:
                return
            self._remove(next(iter(self._alerts)))
        self.lost += 1
        if self._complaints.allows():
            log.error(
                "the outbox is full at %d alerts; dropped the oldest (%d so far)", MAX_ALERTS, self.lost
            )

    def save_unsaved(self) -> None:
        """Try again to write what the disk refused, and which outputs are done."""
        with self._lock:
            some = sorted(self._unsaved)[:RETRIES_AT_ONCE]
            if some and self._folder.write({_file(n): _encoded(*self._alerts[n]) for n in some}):
                self._unsaved.difference_update(some)

    def after(self, output: str, number: int) -> tuple[int, Alert] | None:
        """The oldest alert with a number above `number` that waits for this output."""
        with self._lock:
            waiting = ((n, alert) for n, (alert, outputs) in self._alerts.items() if output in outputs)
            return next((entry for entry in waiting if entry[0] > number), None)

    def delivered(self, output: str, number: int) -> None:
        with self._lock:
            if entry := self._alerts.get(number):
                entry[1].discard(output)
                self._unsaved.add(number)
                if not entry[1]:
                    self._remove(number)

    def _remove(self, number: int) -> None:
        del self._alerts[number]
        self._unsaved.discard(number)
        self._folder.remove(_file(number))


def _file(number: int) -> str:
    return f"outbox/{number:012}.json"


def _encoded(alert: Alert, outputs: set[str]) -> bytes:
    return json.dumps({"alert": to_message(alert), "waits_for": sorted(outputs)}).encode()
