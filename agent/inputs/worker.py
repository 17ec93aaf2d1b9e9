"""A thread that keeps one connection alive, and the means to wake a thread which waits on files."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable

from agent.logs import Throttle, log

FIRST_RETRY = 0.25
LONGEST_RETRY = 5.0
# A connection that lasted this long worked, so the back-off starts again from its shortest.
STABLE_AFTER = 10.0


class Wakeup:
    """Readable once it has been set."""

    def __init__(self) -> None:
        self._reader, self.writer = socket.socketpair()
        self._reader.setblocking(False)
        self.writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def set(self) -> None:
        with contextlib.suppress(OSError):  # full means already set; closed, that nobody listens
            self.writer.send(b"\0")

    def clear(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._reader.recv(4096)

    def close(self) -> None:
        self._reader.close()
        self.writer.close()


class Outage(Exception):
    """A connection could not be made or was lost. The text says why, for the log."""


class Worker(threading.Thread):
    """Calls `connection` until stopped, with back-off. No error in it ends the thread."""

    def __init__(self, name: str, connection: Callable[[], None], wakeup: Wakeup | None = None) -> None:
        # A daemon, because a name look-up cannot be interrupted and must not hold up the exit.
        super().__init__(name=name, daemon=True)
        self._connection = connection
        self.stopping = threading.Event()
        self.wakeup = wakeup or Wakeup()

    def stop(self) -> None:
        self.stopping.set()
        self.wakeup.set()

    def run(self) -> None:
        pause, last_reason, throttle = FIRST_RETRY, "", Throttle()
        while not self.stopping.is_set():
            began = time.monotonic()
            try:
                self._connection()
            except Exception as error:
                if time.monotonic() - began > STABLE_AFTER:
                    pause, throttle = FIRST_RETRY, Throttle()
                expected = isinstance(error, Outage)
                reason = str(error) if expected else f"unexpected {error!r}"
                if (throttle.allows() or reason != last_reason) and not self.stopping.is_set():
                    log.warning("%s: %s; trying again", self.name, reason, exc_info=not expected)
                last_reason = reason
            self.stopping.wait(pause)
            pause = min(2 * pause, LONGEST_RETRY)
        self.wakeup.close()
