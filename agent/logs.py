"""Logging to stderr. Text from a device stays text: it cannot forge a line or drive a terminal."""

import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

SAMPLE_LENGTH = 80
NAMES_SHOWN = 30
_JOURNAL_PRIORITY = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}

log = logging.getLogger("icid")


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out as escapes."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def excerpt(data: bytes | str) -> str:
    """The start of a message, quoted and safe to show."""
    head = data[:SAMPLE_LENGTH]
    text = head if isinstance(head, str) else head.decode(errors="backslashreplace")
    return f'"{printable(text)}{"…" if len(data) > SAMPLE_LENGTH else ""}"'


def listed(names: Iterable[str]) -> str:
    shown = list(names)
    more = f" and {len(shown) - NAMES_SHOWN} more" if len(shown) > NAMES_SHOWN else ""
    return (", ".join(shown[:NAMES_SHOWN]) or "none") + more


def with_reasons(reasons: Mapping[str, str]) -> str:
    """
    >>> with_reasons({"rssi": "radio", "id": "a code", "snr": "radio"})
    'rssi, snr (radio); id (a code)'
    """
    names: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        names.setdefault(reason, []).append(name)
    return "; ".join(f"{listed(some)} ({reason})" for reason, some in names.items())


class Throttle:
    """Lets a repeating complaint through at once, and then ever more rarely, down to hourly."""

    __slots__ = ("_next", "_pause")

    def __init__(self) -> None:
        self._next = float("-inf")
        self._pause = 10.0

    def allows(self) -> bool:
        now = time.monotonic()  # the reader's time, however fast a recording plays
        if now < self._next:
            return False
        self._next = now + self._pause
        self._pause = min(4 * self._pause, 3600.0)
        return True


class _Formatter(logging.Formatter):
    def __init__(self, timed: bool) -> None:
        super().__init__(datefmt="%H:%M:%S")
        self._timed = timed
        self._journal = _stderr_is_journal()

    def format(self, record: logging.LogRecord) -> str:
        lines = [record.getMessage()]
        if record.exc_info:
            lines += ["  " + line for line in self.formatException(record.exc_info).split("\n")]
        if self._journal:
            prefix = f"<{_JOURNAL_PRIORITY.get(record.levelno, 2)}>"
        else:
            prefix = f"{self.formatTime(record, self.datefmt)} " if self._timed else ""
            prefix += f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return "\n".join(prefix + printable(line) for line in lines)


def _stderr_is_journal() -> bool:
    # Child processes inherit JOURNAL_STREAM, so systemd asks for it to be compared with the real stream.
    try:
        stat = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stat.st_dev}:{stat.st_ino}"


@contextmanager
def quietly() -> Iterator[None]:
    """Only warnings and errors are logged meanwhile."""
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)


def set_up(timed: bool) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(timed))
    log.handlers[:] = [handler]
    log.setLevel(logging.INFO)
