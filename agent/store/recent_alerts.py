"""Finds the alert that an owner means: among the latest, which are kept here, and in the history."""

import contextlib
import json
from collections import deque

from agent.alerts.alert import SHORT_ID, Alert, from_message, to_message
from agent.errors import Failure, UserError
from agent.logs import excerpt
from agent.store.folder import Folder

MAX_ALERTS = 100
FILE, MAX_BYTES = "recent-alerts.json", 8 << 20
LOCK_TIMEOUT = 0.1  # seconds to wait for the history, as the loop waits too
_NO_TROUBLE = "test", "resumed", "recovered"


class RecentAlerts:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._alerts: deque[Alert] = deque(maxlen=MAX_ALERTS)  # newest first
        self._on_disk = (data := folder.read(FILE, MAX_BYTES)) is not None
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
            self._alerts.extend(map(from_message, json.loads(data or b"[]")))

    def add(self, alert: Alert) -> None:
        self._alerts.appendleft(alert)
        if self._on_disk:  # or after a crash an older alert would pass for the latest
            self._on_disk = False
            self._folder.remove(FILE)

    def save(self) -> None:
        if self._alerts and not self._on_disk:
            self._on_disk = self._folder.write({FILE: json.dumps([*map(to_message, self._alerts)]).encode()})

    def _starting(self, prefix: str) -> list[Alert]:
        own = {alert.id: alert for alert in self._alerts if alert.id.startswith(prefix)}
        if own and len(prefix) >= SHORT_ID:
            return list(own.values())
        from agent.store.history import reader  # SQLite is loaded only if it is needed

        reader.LOCK_TIMEOUT.set(LOCK_TIMEOUT)
        try:
            past = reader.find_alerts(self._folder.path, prefix)
        except Failure:
            if not own:
                raise
            past = []
        return [*own.values(), *(alert for alert in past if alert.id not in own)]

    def latest(self, stream: str) -> Alert:
        for alert in self._alerts:
            if alert.stream == stream and alert.kind not in _NO_TROUBLE:
                return alert
        from agent.store.history import reader

        reader.LOCK_TIMEOUT.set(LOCK_TIMEOUT)
        for past in reader.alerts(self._folder.path, stream, routine=False, most=MAX_ALERTS):
            if not past.held and past.message.get("kind") not in _NO_TROUBLE:
                return from_message(past.message)
        raise UserError(f"{stream} has no recent alert; give an id from `icid-agent alerts`")

    def find(self, typed: str) -> Alert:
        if not (prefix := typed.strip().lower()):
            raise UserError("the alert's id is empty; give one from `icid-agent alerts`")
        found = self._starting(prefix)
        if len(found) == 1:
            return found[0]
        if found:
            choices = "".join(f"\n  {alert.id}  {alert.summary}" for alert in found[:5])
            raise UserError(f"several alerts start with {excerpt(typed)}; give more of the id:{choices}")
        if not (near := self._nearest(prefix)):
            raise UserError(f"there is no alert {excerpt(typed)}: none is on record")
        short = near.id[: max(SHORT_ID, len(prefix))]
        raise UserError(f'there is no alert {excerpt(typed)}; did you mean "{short}" ({near.summary})?')

    def _nearest(self, prefix: str) -> Alert | None:
        from difflib import SequenceMatcher

        known = list(self._alerts)
        with contextlib.suppress(Failure):
            known += [alert for length in (0, 1, 2, 4) for alert in self._starting(prefix[:length])]
        return max(
            known, key=lambda a: SequenceMatcher(None, prefix[:32], a.id[: len(prefix)]).ratio(), default=None
        )
