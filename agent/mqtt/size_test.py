"""Finds out whether the broker passes on a payload of some size, where it drops one without a word.

The agent reads its own info. It sends that padded with spaces, and then as it is. If only the second comes
back, the first was too large. If neither does, the agent may not read it, and nothing is concluded,
unless its far shorter status does come back.
"""

import time
from collections.abc import Callable

# Once is no proof, as a busy broker may drop any message at QoS 0.
TRIES = 3
# How long after its acknowledgement a broker may take to pass a message on.
ECHO_WITHIN = 2.0


class SizeTest:
    def __init__(self, send: Callable[[str, str], None]) -> None:
        """`send` publishes two payloads as the info, and has `acknowledged` called afterwards."""
        self._send = send
        self.passes = 0  # the most bytes that are taken to pass
        self.size = 0  # under test; 0 for none
        self.too_large: int | None = None  # the fewest bytes that were dropped
        self._readable = self.hears_status = False
        self._info, self._misses = "", 0
        self._deadline: float | None = None

    def start(self, size: int, info: str) -> None:
        self.size, self._info, self._misses = size, info + " ", 0  # the space tells it from the info proper
        self._try()

    def _try(self) -> None:
        self._deadline = None
        self._send(self._info.ljust(max(self.size, len(self._info) + 1)), self._info)

    def acknowledged(self) -> None:
        self._deadline = time.monotonic() + ECHO_WITHIN * (self._readable or self.hears_status)

    def hear(self, payload: bytes) -> None:
        self._readable = True
        if not self.size or not payload.endswith(b" "):
            return
        if len(payload) > len(self._info):
            self._misses = -1 if len(payload) >= self.size else self._misses
        elif self._misses < 0:
            self.passes, self.size = self.size, 0
        else:
            self._misses += 1
            if self._misses < TRIES:
                self._try()
            else:
                self.too_large, self.size = self.size, 0

    @property
    def in_doubt(self) -> bool:
        """Whether the broker seems to drop even the info."""
        return self.passes > 0 and self.hears_status and not self._readable

    @property
    def running(self) -> bool:
        if self.size and self._deadline is not None and time.monotonic() >= self._deadline:
            self.passes, self.size = self.size, 0
        return self.size > 0
