"""The bounded queue through which I/O threads hand work to the thread that owns the detectors."""

import math
import threading
import time
from typing import NamedTuple, TypeAlias

from agent.formats.values import MAX_MESSAGE
from agent.inputs.worker import Wakeup

# Waiting messages are weighed in bytes, plus this much each for the objects that hold them.
OVERHEAD = 256
CAPACITY = 8 << 20
# Above half of the capacity a topic may have only this much waiting, which leaves room for quiet ones.
FAIR_SHARE = 16 << 10
# A serial reader waits when this much of its input is waiting. The kernel buffers what comes meanwhile.
SERIAL_SHARE = 64 << 10
# Messages are read much faster than they are scored. So that a burst stays with the broker and is not
# dropped, a reader waits for room: so many seconds for each message, during the first seconds of a burst.
PAUSE_PER_MESSAGE, LONGEST_PAUSE = 200e-6, 0.25
# Quiet topics wait behind a burst, so this is less than the shortest learned silence. A lull ends a burst.
LONGEST_BURST, LULL = 10.0, 2.0
# Waking the loop costs more than a message does. So once it has been woken for input QUICK_TURNS times in
# quick succession, input gathers for GATHER seconds, or until it weighs ENOUGH.
QUICK_TURNS, GATHER, ENOUGH = 20, 0.5, SERIAL_SHARE * 3 // 4
MAX_DROP_COUNTERS = 4096
MAX_DROP_CHARACTERS = 1 << 20  # of those counters' topics together

# Topic, payload, whether retained, monotonic time, wall time. A plain tuple: there is one per message.
Published: TypeAlias = tuple[str, bytes, bool, float, float]


class Chunk(NamedTuple):
    """Bytes from a serial port."""

    port: str
    data: bytes
    now: float
    wall: float


class Availability(NamedTuple):
    """A serial port, or the broker if `port` is None, came or went."""

    port: str | None
    up: bool
    now: float


Item: TypeAlias = Published | Chunk | Availability


class Inbox:
    def __init__(self) -> None:
        self.wakeup = Wakeup()
        self._lock = threading.Lock()
        self._room = threading.Condition(self._lock)
        self._items: list[Item] = []
        self._weight = 0
        self._shares: dict[str, int] = {}
        self._dropped: dict[str, int] = {}
        self._dropped_characters = 0
        self._closed = False
        self._until_wakeup = 0  # the weight that is yet to come before the loop is woken
        self._quick_turns, self._taken_at = float(QUICK_TURNS), 0.0
        self.gathers_until = math.inf  # when the loop must come, as what waits may not have woken it
        self._burst_began = self._crowded_at = float("-inf")

    def put_message(self, topic: str, payload: bytes, retained: bool) -> bool:
        """Queue a message, or count it as dropped. False, with nothing done, once the inbox is closed."""
        payload = payload[: MAX_MESSAGE + 1]  # enough for the decoder to refuse it
        weight = len(topic) + len(payload) + OVERHEAD
        with self._lock:
            if self._closed:
                return False
            share = self._shares.get(topic, 0)
            if self._weight < CAPACITY // 2 or (self._weight < CAPACITY and share < FAIR_SHARE):
                self._shares[topic] = share + weight
                self._weight += weight
                self._append((topic, payload, retained, time.monotonic(), time.time()), weight)
            elif topic in self._dropped:
                self._dropped[topic] += 1
            elif len(self._dropped) < MAX_DROP_COUNTERS and self._dropped_characters < MAX_DROP_CHARACTERS:
                self._dropped[topic] = 1
                self._dropped_characters += len(topic)
        return True

    def give_way(self, messages: int) -> None:
        """For a reader that has just queued `messages`: wait a little, if it is getting ahead."""
        if self._weight < CAPACITY // 4:
            return
        now = time.monotonic()
        if now - self._crowded_at > LULL:
            self._burst_began = now
        self._crowded_at = now
        if now - self._burst_began < LONGEST_BURST:
            with self._room:
                pause = min(messages * PAUSE_PER_MESSAGE, LONGEST_PAUSE)
                self._room.wait_for(lambda: self._closed or self._weight < CAPACITY // 4, pause)

    def put_chunk(self, port: str, data: bytes) -> None:
        """Queue bytes from a port, waiting for room: dropping a block would splice two lines."""
        block = Chunk(port, data, time.monotonic(), time.time())
        with self._room:
            self._room.wait_for(lambda: self._closed or self._shares.get(port, 0) < SERIAL_SHARE)
            self._shares[port] = self._shares.get(port, 0) + len(data) + OVERHEAD
            self._append(block, len(data) + OVERHEAD)

    def put_availability(self, port: str | None, up: bool) -> None:
        """Always queued. Back-off bounds how fast these come."""
        with self._lock:
            self._append(Availability(port, up, time.monotonic()), ENOUGH)

    def _append(self, item: Item, weight: int) -> None:
        self._items.append(item)
        if 0 <= self._until_wakeup < weight:
            self.wakeup.set()
        self._until_wakeup -= weight

    def take(self) -> tuple[list[Item], dict[str, int]]:
        """All that waits, in order, and the messages dropped per topic since the last call."""
        with self._room:
            taken = self._items, self._dropped
            self._items, self._dropped, self._shares, self._weight = [], {}, {}, 0
            self._dropped_characters = 0
            self._room.notify_all()
            gathers = bool(taken[0]) and not self._may_hurry(now := time.monotonic())
            self._until_wakeup = ENOUGH - 1 if gathers else 0
            self.gathers_until = now + GATHER if gathers else math.inf
        return taken

    def _may_hurry(self, now: float) -> bool:
        earned = (now - self._taken_at) / GATHER
        self._quick_turns = max(0.0, min(self._quick_turns + earned, QUICK_TURNS) - 1)
        self._taken_at = now
        return self._quick_turns >= 1

    def close(self) -> None:
        with self._room:
            self._closed = True
            self._room.notify_all()
