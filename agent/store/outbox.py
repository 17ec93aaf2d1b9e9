"""Alerts that some output has not yet delivered, in order, each in a file. Several threads may use it.

Each alert lists the outputs that it waits for, so an output that is down holds up no other. A test alert is
never written and pushes out no other: it means nothing once its sender has stopped waiting.
"""

import contextlib
import json
import threading
from collections import Counter
from collections.abc import Iterable, Set
from pathlib import PurePath

from agent.alerts.alert import Alert, from_message, to_message
from agent.logs import Throttle, log
from agent.store.folder import Folder

MAX_ALERTS = 10_000
MAX_ALERT_BYTES = 1 << 20
RETRIES_AT_ONCE = 16
MAX_SET_ASIDE = 100  # files; the count goes on


class Outbox:
    def __init__(self, folder: Folder, set_aside_count: int = 0) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._alerts: dict[int, tuple[Alert, set[str]]] = {}
        self._unsaved: set[int] = set()
        # By the id of a followed alert, and by output: None if it was delivered, or else why not.
        self._outcomes: dict[str, dict[str, str | None]] = {}
        self._tests: dict[str, int] = {}  # the numbers of followed alerts
        self._complaints = Throttle()
        self.lost = 0
        # A file's name is its place in the count, which therefore outlasts a power cut.
        aside = [name for name in folder.names("set-aside", ".json") if PurePath(name).stem.isdecimal()]
        self.set_aside_count = max([set_aside_count, *(int(PurePath(name).stem) for name in aside)])
        for name in folder.names("outbox", ".json"):
            self._load(name)
        self._counts = Counter(output for _, outputs in self._alerts.values() for output in outputs)
        self._next = max(self._alerts, default=0) + 1
        if aside:
            self._finish_setting_aside(aside[-1])

    def _finish_setting_aside(self, name: str) -> None:
        """A power cut may have left the last one in the outbox too, and out of the log."""
        with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
            saved = json.loads(self._folder.read(name, MAX_ALERT_BYTES) or b"")
            for number, (alert, outputs) in list(self._alerts.items()):
                if alert.id == saved["alert"]["id"] and saved["output"] in outputs:
                    log.error("set aside alert %s: %s", alert.id, saved["why"])
                    self.delivered(saved["output"], number)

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
            self._keep_aside(name, {"file": f"{name}.corrupt", "why": "its file is damaged"})

    def __len__(self) -> int:
        return len(self._alerts)

    @property
    def newest(self) -> int:
        """The number of the alert that was added last."""
        return self._next - 1

    def add(self, alert: Alert, outputs: Iterable[str]) -> None:
        """The alert is on disk, if the disk allows, before `after` can hand it out."""
        number, self._next, entry = self._next, self._next + 1, (alert, set(outputs))
        if not entry[1]:
            return
        if alert.id in self._outcomes:
            with self._lock:
                self._alerts[number], self._tests[alert.id] = entry, number
                self._counts.update(entry[1])
            return
        saved = self._folder.write({_file(number): _encoded(*entry)})
        with self._lock:
            self._alerts[number] = entry
            self._counts.update(entry[1])
            if not saved:
                self._unsaved.add(number)
            if len(self._alerts) - sum(map(self.holds, self._tests)) <= MAX_ALERTS:
                return
            self._remove(next(iter(self._alerts)))
        self.lost += 1
        if self._complaints.allows():
            log.error(
                "the outbox is full at %d alerts; dropped the oldest (%d so far)", MAX_ALERTS, self.lost
            )

    def follow(self, alert_id: str) -> None:
        """The alert with this id, which is about to be added, is a test. It must be withdrawn in the end."""
        self._outcomes[alert_id] = {}

    def holds(self, alert_id: str) -> bool:
        """Whether an output has yet to deal with a followed alert."""
        return bool((entry := self._alerts.get(self._tests.get(alert_id, -1))) and entry[1])

    def withdraw(self, alert_id: str) -> dict[str, str | None]:
        """For each output that has dealt with a followed alert: None if it delivered it, or else why not."""
        with self._lock:
            if entry := self._alerts.pop(self._tests.pop(alert_id, -1), None):
                self._counts.subtract(entry[1])
            return self._outcomes.pop(alert_id)

    def save_unsaved(self, most: int = RETRIES_AT_ONCE) -> bool:
        """Write what the disk refused, and which outputs are done. True if that worked and more is left."""
        with self._lock:
            some = sorted(self._unsaved)[:most]
            if some and self._folder.write({_file(n): _encoded(*self._alerts[n]) for n in some}):
                self._unsaved.difference_update(some)
                return bool(self._unsaved)
            return False

    def keep_only(self, outputs: Set[str], heirs: Set[str]) -> int:
        """What waits for any other output waits for the heirs instead. The result is how many alerts did."""
        with self._lock:
            left = [(n, waits) for n, (_, waits) in self._alerts.items() if not waits <= outputs]
            for number, waits in left:
                self._counts.subtract(waits)
                waits &= outputs
                waits |= heirs
                self._counts.update(waits)
                if number not in self._tests.values():
                    self._unsaved.add(number)
                    if not waits:
                        self._remove(number)
            return len(left)

    def copy_output(self, output: str, twin: str) -> None:
        """What waits for the output waits for its twin too."""
        with self._lock:
            for number, (_, waits) in self._alerts.items():
                if output in waits and twin not in waits:
                    waits.add(twin)
                    self._counts[twin] += 1
                    if number not in self._tests.values():
                        self._unsaved.add(number)

    def count(self, output: str) -> int:
        return self._counts[output]

    def waiting(self, output: str) -> list[tuple[int, Alert]]:
        """Every alert that waits for this output, with its number, oldest first."""
        with self._lock:
            return [(n, alert) for n, (alert, outputs) in self._alerts.items() if output in outputs]

    def after(self, output: str, number: int) -> tuple[int, Alert] | None:
        """The oldest alert with a number above `number` that waits for this output."""
        if not self._counts[output]:  # however many wait for others
            return None
        with self._lock:
            waiting = ((n, alert) for n, (alert, outputs) in self._alerts.items() if output in outputs)
            return next((entry for entry in waiting if entry[0] > number), None)

    def delivered(self, output: str, number: int) -> None:
        with self._lock:
            if entry := self._alerts.get(number):
                self._counts[output] -= output in entry[1]
                entry[1].discard(output)
                if (outcomes := self._outcomes.get(entry[0].id)) is not None:
                    outcomes.setdefault(output, None)
                    return
                self._unsaved.add(number)
                if not entry[1]:
                    self._remove(number)

    def set_aside(self, output: str, number: int, why: str) -> None:
        """This output can never send the alert. The others still do."""
        if entry := self._alerts.get(number):
            if (outcomes := self._outcomes.get(entry[0].id)) is not None:
                outcomes[output] = why
            else:
                self._keep_aside(entry[0].id, {"alert": to_message(entry[0]), "output": output, "why": why})
            self.delivered(output, number)

    def _keep_aside(self, name: str, record: dict[str, object]) -> None:
        with self._lock:
            self._folder.write(
                {f"set-aside/{self.set_aside_count + 1:012}.json": json.dumps(record).encode()}
            )
            self.set_aside_count += 1
            log.error("set aside alert %s: %s", name, record["why"])
            for old in self._folder.names("set-aside", ".json")[:-MAX_SET_ASIDE]:
                self._folder.remove(old)

    def _remove(self, number: int) -> None:
        self._counts.subtract(self._alerts.pop(number)[1])
        self._unsaved.discard(number)
        self._folder.remove(_file(number))


def _file(number: int) -> str:
    return f"outbox/{number:012}.json"


def _encoded(alert: Alert, outputs: set[str]) -> bytes:
    return json.dumps({"alert": to_message(alert), "waits_for": sorted(outputs)}).encode()
