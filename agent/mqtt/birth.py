"""Holds alerts back while Home Assistant is likely to be away from the broker: it keeps no session.

That is from its last will, or from a start of the broker, until its birth message, and never for long.
Times are monotonic. Only the session's thread changes anything here.
"""

import math
import re

from agent.logs import log

UPTIME_TOPIC = "$SYS/broker/uptime"
# Home Assistant tries again every 10 s, and sends its birth some 5 s after it has subscribed.
AFTER_BROKER_START = 25.0
AFTER_WILL = 120.0  # it is restarting
AFTER_BIRTH = 1.5  # for the entities, which are announced anew
MOST_WAITS = 5  # connections in a row that may end during a wait


class BirthWait:
    def __init__(self, settled: float) -> None:
        self.topic: str | None = None  # None while Home Assistant is not in use
        self.settled = settled  # when the agent was last connected with nothing to wait for
        self.broker_was_down = False  # whether a connection was refused since the last login
        self._for_broker = self._for_will = -math.inf  # when each wait ends
        self._judging = False  # whether the broker's uptime may still change the wait
        self._restart_likely = False
        self._waits = 0
        self.connected_at = -math.inf
        self._told = False

    def connected(self, session_lost: bool, now: float) -> None:
        """A first guess at whether the broker has restarted, for one that does not tell its uptime."""
        self._restart_likely = restarted = session_lost or self.broker_was_down or self._waits > 0
        self._judging = self.topic is not None and self._waits < MOST_WAITS
        self._for_broker = now + AFTER_BROKER_START if restarted and self._judging else -math.inf
        self._waits += 1
        self.connected_at, self.broker_was_down = now, False

    def hear_uptime(self, payload: bytes, now: float) -> None:
        """A retained one is up to 10 s old, so it can show a restart that the next one takes back."""
        if self._judging and (seconds := re.match(rb"\d{1,12}", payload)):
            # Whole seconds may overstate it by one, which would hide a quick restart.
            started = min(now - int(seconds[0]) + self._restart_likely, self.connected_at)  # at the latest
            self._for_broker = started + AFTER_BROKER_START if started > self.settled else -math.inf

    def hear_status(self, payload: bytes, now: float) -> None:
        if payload == b"online":
            self._judging = False
            self._for_broker = min(self._for_broker, now + AFTER_BIRTH)
            self._for_will = min(self._for_will, now + AFTER_BIRTH)
        elif payload == b"offline" and now >= self._for_will:
            self._for_will = now + AFTER_WILL

    def left(self, now: float) -> float:
        """Seconds for which alerts are still to wait."""
        return max(0.0, self._for_broker - now, self._for_will - now) if self.topic else 0.0

    def holds(self, now: float, alive_at: float, alerts: int) -> bool:
        """To be asked while online. The broker was last heard at `alive_at`."""
        if not (left := self.left(now)):
            self.settled, self._waits, self._judging, self._told = alive_at, 0, False, False
        elif alerts and not self._told:
            self._told = True
            log.info("alerts wait up to %.0f s for Home Assistant to say that it is online", left)
        return left > 0
