"""How long a sensor may say nothing: `silent_after`, or a limit learned from its pace."""

import math
from collections.abc import Sequence

# The learned limit is this many times the longest recent pause, and no less than SHORTEST seconds.
PATIENCE = 4.0
SHORTEST = 15.0
# A long pause is half forgotten after this many seconds, so a weekly one stays familiar.
HALF_LIFE = 14 * 86400.0
# Pauses seen, and seconds that they add up to, before the pace is believed. One burst is not a pace.
LEAST_PAUSES, LEAST_SPAN = 10, 1.0
# The rate is counted over the last two spells, each of at least this many seconds and readings.
SPELL, SPELL_READINGS = 10.0, 10
_DECAY = math.log(2) / HALF_LIFE


class Silence:
    def __init__(self, fixed: float | None) -> None:
        self.fixed = fixed
        self.since: float | None = None  # the last reading, or when listening began
        self.longest = self.span = 0.0
        self.pauses = 0
        self._heard = False
        self._readings = 0
        self._older = self._newer = (0.0, 0)  # when each spell began, and the readings up to then

    @property
    def limit(self) -> float:
        if self.fixed is not None:
            return self.fixed
        known = self.pauses >= LEAST_PAUSES and self.span >= LEAST_SPAN
        return max(SHORTEST, PATIENCE * self.longest) if known else math.inf

    @property
    def deadline(self) -> float:
        return math.inf if self.since is None else self.since + self.limit

    def rate(self, now: float) -> float:
        """Readings per second, lately. It falls away while the next one is overdue."""
        began, readings = self._older
        return (self._readings - readings) / (now - began) if self._heard and now > began else 0.0

    def restart(self, now: float | None) -> None:
        """Count from `now`, or not at all for None. The pause so far says nothing about the sensor."""
        self.since, self._heard = now, False

    def hear(self, now: float) -> None:
        self._readings += 1
        if not self._heard or self.since is None:
            self._older = self._newer = (now, self._readings)
        elif now != self.since:
            pause = now - self.since
            if now - self._newer[0] >= SPELL and self._readings - self._newer[1] >= SPELL_READINGS:
                self._older, self._newer = self._newer, (now, self._readings)
            self.pauses += 1
            self.span += pause
            if pause > self.longest:
                # An outage teaches little, but a sensor that rests every night is learned in a few.
                self.longest = min(pause, self.limit)
            else:
                self.longest = max(pause, self.longest * math.exp(-pause * _DECAY))
        self.since, self._heard = now, True

    def hear_all(self, nows: Sequence[float]) -> None:
        if nows[0] == nows[-1]:  # lines of one block, with no pause to learn from
            self.hear(nows[0])
            self._readings += len(nows) - 1
        else:
            for now in nows:
                self.hear(now)


def spoken(seconds: float) -> str:
    """
    >>> [spoken(seconds) for seconds in (0.5, 45, 600, 9000, 260000)]
    ['0.5 s', '45 s', '10 min', '2.5 h', '3 days']
    """
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{round(seconds, 1):g} s"
