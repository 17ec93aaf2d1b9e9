"""Hands what waits in the inbox to the streams, a slice of time at a go."""

import time
from collections import deque

from agent.io.inbox import Availability, Block, Inbox, Item
from agent.streams.router import Router


class Intake:
    def __init__(self, inbox: Inbox, router: Router) -> None:
        self._inbox, self._router = inbox, router
        self.backlog: deque[Item] = deque()
        # The time, and when the broker was last heard, as of the latest input that was taken, and that was
        # fully handled. Streams go by the latter, so no sensor is called silent while its message waits.
        self._taken = self.caught_up = (time.monotonic(), 0.0)
        self.sources_changed = self.broker_came = False  # for the caller to reset

    def work(self, deadline: float, broker_alive: float) -> bool:
        """Handle waiting input until `deadline`. False if there was none."""
        router, backlog = self._router, self.backlog
        if backlog:
            self._inbox.bell.ring()  # what came meanwhile has had its ring cleared
        else:
            self._taken = time.monotonic(), broker_alive
            items, dropped = self._inbox.take()
            backlog.extend(items)
            for topic, count in dropped.items():
                router.drop(topic, count)
        worked = bool(backlog)
        while backlog and time.monotonic() < deadline:
            item = backlog.popleft()
            if isinstance(item, Block):
                router.block(*item)
            elif isinstance(item, Availability):
                router.set_available(*item)
                self.sources_changed = True
                self.broker_came |= item.port is None and item.up
            else:
                router.message(*item)
        if not backlog:
            self.caught_up = self._taken
        return worked

    def abandon(self) -> int:
        """Count all that still waits as dropped, and return how many messages and blocks that is."""
        left = [
            item for item in (*self.backlog, *self._inbox.take()[0]) if not isinstance(item, Availability)
        ]
        for item in left:
            if not isinstance(item, Block):
                self._router.drop(item[0], 1)
        return len(left)
