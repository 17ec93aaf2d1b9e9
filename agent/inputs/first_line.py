"""Drops the tail of the line that a device was sending when its port was opened, and no whole line."""

import json
import re

from agent.formats.values import MAX_LINE

# A line under way shows itself within this time: a USB adapter holds bytes back for 16 ms.
LEAST_QUIET = 0.05
QUIET_BITS = 48  # four characters at the most bits each, for slow ports
# A sketch may pause within a line to read its sensor. An Arduino that was reset is quiet for longer.
RESTART = 1.0

_LINE_END = re.compile(rb"[\r\n]")
_HEADER = re.compile(rb"[^,;|\t]*+[,;|\t].*")
_VALUE = re.compile(rb"(?<!\w)[0-9]|[:=\"]")


def quiet_time(baud: int) -> float:
    """A port that is quiet for so many seconds after it was opened is between two lines."""
    return max(LEAST_QUIET, QUIET_BITS / baud)


class FirstLine:
    """`stale` is the end of the input from before the opening. `early`: input came within the quiet time."""

    def __init__(self, stale: bytes, early: bool, now: float) -> None:
        self._cut = bool(stale) and not stale.endswith((b"\r", b"\n"))
        self._in_doubt = self._cut or early
        self._until = now + RESTART  # what comes later starts a line
        self._held = b""

    def feed(self, block: bytes, now: float) -> bytes:
        """What there is of whole lines in this block."""
        if not self._in_doubt or not block:
            return block
        if now >= self._until:
            self._in_doubt = False
            return block
        self._until = now + RESTART
        self._held = self._held[:MAX_LINE] + block
        if not (end := _LINE_END.search(self._held)):
            return b""
        held = self._held
        self._held = b""
        self._in_doubt = False
        return held if not self._cut and _is_whole(held[: end.start()]) else held[end.start() :]


def _is_whole(line: bytes) -> bool:
    """A JSON object shows that it is. So, well enough, does a header, which gives no sample."""
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return bool(_HEADER.fullmatch(line)) and not _VALUE.search(line)
