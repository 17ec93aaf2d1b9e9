"""What a discovered device, or its bridge, says of being offline, and when that becomes a silence."""

import math
from collections import deque
from typing import Any

# Seconds. A bridge restarts in less. A broker takes up to 90 s to miss one, and all is told within 5 minutes.
GRACE = 210.0
# A reading so many seconds after "offline" is no straggler, and shows that word to be stale.
STRAGGLING = 30.0
# A device that has been away so often within so many seconds has a habit, as an inverter has at night.
HABIT, HABIT_WITHIN = 3, 14 * 86_400.0
# An absence is clearly worse than a habit, or than one that was called fine, at this many times its length.
WORSE = 1.5


class Absence:
    def __init__(self) -> None:
        self.since: float | None = None  # None while it is online, or nothing is known
        self.began: float | None = None  # of the latest, on the wall clock
        self.bridge = ""  # that is offline, if it is not the device itself
        self.accepted = 0.0  # the longest that the owner has called fine
        self._past: deque[tuple[float, float]] = deque(maxlen=8)  # the start and length of its own

    @property
    def grace(self) -> float:
        """A habit is the device's own, and never excuses its bridge."""
        lengths = sorted(length for start, length in self._past if (self.began or 0.0) - start < HABIT_WITHIN)
        habit = lengths[-HABIT] if len(lengths) >= HABIT and not self.bridge else 0.0
        return max(GRACE, WORSE * habit, WORSE * self.accepted)

    @property
    def deadline(self) -> float:
        return math.inf if self.since is None else self.since + self.grace

    def begin(self, bridge: str, now: float, wall: float) -> None:
        if self.since is None or (bridge and not self.bridge):
            self.since, self.began = now, wall
        elif self.bridge and not bridge:  # the bridge is back, and its devices need a moment to follow
            self.since = now
        self.bridge = bridge

    def end(self, wall: float) -> None:
        if self.since is not None and not self.bridge and self.began and wall - self.began > GRACE:
            self._past.append((self.began, wall - self.began))
        self.since, self.bridge = None, ""

    def count_from(self, now: float) -> None:
        """Nobody was listening before."""
        self.since = None if self.since is None else now

    def hear_reading(self, now: float, wall: float) -> None:
        if self.since is not None and now > self.since + STRAGGLING:
            self.end(wall)

    def export(self) -> list[Any]:
        return [self.began, self.accepted, list(self._past)]

    def restore(self, facts: list[Any]) -> None:
        began, accepted, past = facts
        self._past.extend([(float(start), float(length)) for start, length in past])
        self.began, self.accepted = began and float(began), float(accepted)
