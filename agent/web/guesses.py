"""Slows down the guessing of the password, without keeping out those who share the guesser's address.

While a caller is held back, the right password must get the same answer as a wrong one, or the guessing
would go on at full speed. So callers are told apart as far as they can be, and the rest take turns.
"""

import threading
import time
from collections import deque
from dataclasses import dataclass

SPAN = 60.0  # seconds for which a wrong password counts
MOST_GUESSES = 10  # from one caller
MOST_FROM_ADDRESS = 50  # from all behind one address, as a caller can make up whom it forwards
MOST_REMEMBERED = 1000  # from everyone
TURN = 2.0  # seconds between the passwords that are tried beyond those
MOST_WAITING = 2  # each holds one of the server's threads


@dataclass(frozen=True)
class Caller:
    """Either an address, with the client that a proxy there names, or a browser that has been let in."""

    address: str = ""
    forwarded: str = ""
    browser: str = ""


class Guesses:
    def __init__(self) -> None:
        self._wrong: deque[tuple[float, Caller]] = deque(maxlen=MOST_REMEMBERED)
        self._next_turn = 0.0
        self._lock = threading.Lock()

    def may_answer(self, caller: Caller, is_right: bool) -> bool:
        """Whether to let it in or ask again. False means "too many tries". It may wait for a turn."""
        with self._lock:
            now = time.monotonic()
            recent = [who for when, who in self._wrong if now - when < SPAN]
            has_tries = recent.count(caller) < MOST_GUESSES
            from_address = sum(who.address == caller.address for who in recent)
            is_crowded = from_address >= MOST_FROM_ADDRESS or len(recent) == MOST_REMEMBERED
            if has_tries and (caller.browser or not is_crowded):
                if not is_right:
                    self._wrong.append((now, caller))
                return True
            if not has_tries and (caller.browser or caller.forwarded):  # the guesses were its own
                return False
            wait = max(self._next_turn - now, 0.0)
            if wait > MOST_WAITING * TURN:
                return False
            self._next_turn = now + wait + TURN
        time.sleep(wait)
        return is_right
