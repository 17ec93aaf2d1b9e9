"""The user's own format: a regular expression whose named groups are the fields.

No look at a regular expression tells how long it will backtrack, but `re` does yield to a signal. So
`RegexBudget` bounds the processor time that a pattern may take from the other streams.
"""

import math
import re
import signal
import threading
import time
from collections.abc import Callable

from agent.formats.columns import with_point
from agent.formats.values import EXCERPT, Context, Reading, Refused, Unreadable, put_text

# `re` looks for signals only every few thousand steps, and one step may run along the whole line.
MAX_CHARACTERS = 8192


def parse_pattern(pattern: re.Pattern[str], text: str, context: Context) -> list[Reading]:
    """One reading, from the first match anywhere in the line."""
    if len(text) > MAX_CHARACTERS:
        raise Refused(f"longer than the {MAX_CHARACTERS} characters that a pattern is tried on")
    match = pattern.search(text)
    if match is None:
        raise Refused("does not match the pattern")
    reading: Reading = {}
    for name, found in match.groupdict("").items():
        cell = found.strip()
        put_text(reading, name, cell if "e" in cell.lower() else with_point(cell), context)
    return [reading]


# The budget.

SECONDS = 0.25  # of processor time, for one message
# After so many overruns in close succession, messages as long are refused unread for a while.
STRIKES, REST = 3, 5.0
_REASON = "the pattern takes too long; start it with ^ or fixed text, and repeat no group that holds + or *"

Results = list[Reading | Unreadable]


class _Overrun(Exception):
    pass


class _Timer:
    installed = running = False

    def ring(self, *_: object) -> None:
        if self.running:  # the signal may come just after the work is done
            self.running = False
            raise _Overrun


_timer = _Timer()


class RegexBudget:
    __slots__ = ("_shortest", "_strikes", "_until")

    def __init__(self) -> None:
        self._strikes = 0
        self._shortest = math.inf  # of the messages that overran
        self._until = 0.0  # when the strikes are forgotten

    def spend(self, decode: Callable[[bytes], Results], payload: bytes) -> Results:
        """What `decode` gives, if it does so in time. Only the main thread can be interrupted."""
        if self._strikes and time.monotonic() > self._until:
            self._strikes = 0
            self._shortest = math.inf
        if self._strikes >= STRIKES and len(payload) >= self._shortest:
            return [Unreadable(_REASON, payload[:EXCERPT])]
        if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "setitimer"):
            return decode(payload)
        if not _timer.installed:
            signal.signal(signal.SIGVTALRM, _timer.ring)
            _timer.installed = True
        try:
            _timer.running = True
            signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
            results = decode(payload)
            _timer.running = False
            return results
        except _Overrun:
            self._strikes += 1
            self._shortest = min(self._shortest, len(payload))
            self._until = time.monotonic() + REST
            return [Unreadable(_REASON, payload[:EXCERPT])]
        finally:
            _timer.running = False
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
