"""Alerts that the broker has not yet acknowledged, in order. Safe to use from two threads."""

import threading

from agent.messages import Message

MAX_ALERTS = 10_000


class Outbox:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._alerts: dict[int, Message] = {}
        self._next = 0

    def add(self, alert: Message) -> None:
        with self._lock:
            self._alerts[self._next] = alert
            self._next += 1
            if len(self._alerts) > MAX_ALERTS:
                del self._alerts[next(iter(self._alerts))]

    def after(self, number: int) -> tuple[int, Message] | None:
        """The oldest alert with a number above `number`."""
        with self._lock:
            return next(((n, alert) for n, alert in self._alerts.items() if n > number), None)

    def remove(self, number: int) -> None:
        with self._lock:
            self._alerts.pop(number, None)
