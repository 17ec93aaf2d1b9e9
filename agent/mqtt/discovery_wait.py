"""Holds an alert back until Home Assistant has had time to subscribe to its stream's entities.

Alerts are not retained, so one that is sent sooner never reaches its entity. The loop's thread tells what has
been announced, and the session's thread asks. Times are monotonic.
"""

import math
import threading
from collections.abc import Container, Iterable

from agent.store.outbox import Outbox

# Home Assistant sets an entity up, and gathers subscriptions for up to 0.5 s before it sends them.
AFTER_DISCOVERY = 2.0
LONGEST_WAIT = 10.0  # for a discovery that is far back in the queue
MOST_CONNECTIONS = 5  # in a row that may end before any alert has been let go


class DiscoveryWait:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._lock = threading.Lock()
        self._ready_at: dict[str, float] = {}  # by stream; infinite until it is announced on this connection
        self._queued: set[str] = set()  # streams whose discovery is in the link's queue
        self._is_outdated = False  # a new config may have changed any stream's entities
        self._last_checked = -1  # the newest alert when the streams were last compared with the entities
        self._last_held = -1  # alerts up to this number share the deadline
        self._deadline = -math.inf
        self._connections = 0

    def reconfigured(self) -> None:
        with self._lock:
            self._is_outdated = True

    def follow(self, streams: Iterable[str], unannounced: Container[str]) -> None:
        """These are the streams now. Those that are new, or have other entities, are `unannounced`."""
        with self._lock:
            old = self._ready_at
            self._ready_at = {
                name: math.inf if name in unannounced else old.get(name, math.inf) for name in streams
            }
            self._queued = {name for name in self._queued if name in old and name not in unannounced}
            self._is_outdated = False

    def queued(self, streams: Iterable[str]) -> None:
        """The link has the discovery of these streams. No alert so far has a stream that `follow` missed."""
        with self._lock:
            self._queued.update(streams)
            self._last_checked = self._outbox.newest

    def sending(self, now: float) -> None:
        """The link's queue is about to be sent. A stream that is only announced again waits no longer."""
        with self._lock:
            for name in self._queued:
                if self._ready_at.get(name) == math.inf:
                    self._ready_at[name] = now + AFTER_DISCOVERY
            self._queued.clear()

    def connected(self, has_alerts: bool) -> None:
        """The broker may have forgotten every entity. A connection that keeps ending must not stop alerts."""
        with self._lock:
            self._ready_at = dict.fromkeys(self._ready_at, math.inf)
            self._queued.clear()
            self._connections = self._connections + 1 if has_alerts else 0
            self._last_held = self._outbox.newest if self._connections > MOST_CONNECTIONS else -1
            self._deadline = -math.inf

    def holds(self, number: int, stream: str, now: float) -> bool:
        """Whether the alert with this number in the outbox, which is the next to be sent, has to wait."""
        with self._lock:
            if number <= self._last_checked:
                ready_at = self._ready_at.get(stream, -math.inf)  # a deleted stream gets no entities
            else:
                ready_at = math.inf if self._is_outdated else self._ready_at.get(stream, math.inf)
            if now < ready_at and number > self._last_held:
                # One deadline for all that wait now, or their waits would add up.
                self._last_held = self._outbox.newest
                self._deadline = now + LONGEST_WAIT
            if now < min(ready_at, self._deadline):
                return True
            self._connections = 0
            return False
