"""Tells systemd how the agent is doing, by the datagrams of sd_notify(3). Without systemd it does nothing.

It has no thread, so the watchdog is fed only while the loop turns. It never waits: what systemd has no
room for is sent with the next beat.
"""

import math
import os
import socket
import time
from collections.abc import Callable
from pathlib import Path

from agent.logs import Throttle, log

STATUS_PERIOD = 2.0  # each new line wakes systemd too


def _watchdog_seconds() -> float:
    micro, meant_for = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
    if not micro.isdecimal() or meant_for not in (None, str(os.getpid())):
        return math.inf
    return int(micro) / 1e6 or math.inf


class Notifier:
    def __init__(self, status: Callable[[], str]) -> None:
        """`status` gives one printable line."""
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status = status
        # A beat may come just before a feed is due. With the next, half of the watchdog's time has passed.
        self.beat_every = _watchdog_seconds() / 4 if address else math.inf
        self._next_feed = 0.0 if self.beat_every < math.inf else math.inf
        self._next_status = 0.0
        self._phase = self._shown = ""  # the phase that is still to be told, and the line that was
        self._complaints = Throttle()

    def ready(self) -> None:
        self._enter("READY=1")

    def reloading(self) -> None:
        self._enter(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def reloaded(self, refused: bool) -> None:
        """The unit's ExecReload waits for this file, as a notification cannot fail a reload."""
        self.ready()
        if self._address and (folder := os.environ.get("RUNTIME_DIRECTORY")):
            try:
                Path(folder.split(":")[0], "reload").write_text("refused\n" if refused else "applied\n")
            except OSError as error:
                log.warning("cannot answer `systemctl reload`: %s", error.strerror or error)

    def stopping(self) -> None:
        self._status = lambda: "stopping"
        self._enter("STOPPING=1")

    def _enter(self, phase: str) -> None:
        self._phase, self._next_status = phase, 0.0
        self.beat(time.monotonic())

    def beat(self, now: float) -> None:
        """Send what is due. To be called at least every `beat_every` seconds."""
        if not self._address:
            return
        lines, status, feed = [self._phase] if self._phase else [], self._shown, now >= self._next_feed
        if now >= self._next_status:
            self._next_status, status = now + STATUS_PERIOD, self._status()
        if status != self._shown:
            lines.append(f"STATUS={status}")
        if feed:
            lines.append("WATCHDOG=1")
        if lines and self._send("\n".join(lines)):
            self._phase, self._shown = "", status
            if feed:
                self._next_feed = now + self.beat_every

    def _send(self, text: str) -> bool:
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            if self._complaints.allows():
                log.warning("cannot notify systemd: %s", error.strerror or error)
            return False
        return True
