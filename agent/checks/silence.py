"""The silence check: a whole device that says nothing for too long."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agent.blocks import Floats, Samples
from agent.checks.check import Check, Moment, Saved
from agent.checks.findings import Finding, Position, known
from agent.config import StreamSettings

# The learned limit is this many times the longest recent pause, and no less than SHORTEST seconds.
PAUSE_FACTOR = 4.0
SHORTEST = 15.0
# A long pause is half forgotten after this many seconds, so a weekly one stays familiar.
HALF_LIFE = 14 * 86400.0
# Pauses seen, and seconds that they add up to, before the pace is believed. One burst is not a pace.
LEAST_PAUSES, LEAST_SPAN = 10, 1.0
# The rate is counted over the last two spells, each of at least this many seconds and readings.
SPELL, SPELL_READINGS = 10.0, 10
# A silence is clearly worse than one that was called fine at this many times its length.
WORSE = 1.5
_DECAY = math.log(2) / HALF_LIFE


class SilenceCheck(Check):
    """How long a sensor may say nothing is `silent_after`, or is learned from its pace."""

    name = "silence"

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self.silent = False
        self.since: float | None = None  # the last reading, or when listening began
        self.pauses = 0
        self._longest = self._span = 0.0
        self.last_wall: float | None = None
        self._late_at = -math.inf  # when an old reading last came: the next may yet be on its way
        self._accepted = 0.0  # the longest silence that the owner has called fine
        self._silences: deque[list[float]] = deque(maxlen=8)  # the start and length of the latest
        self._heard = False
        self._readings = 0
        self._older = self._newer = (0.0, 0)  # when each spell began, and the readings up to then

    @property
    def limit(self) -> float:
        if self.settings.silent_after is not None:
            return self.settings.silent_after
        is_known = self.pauses >= LEAST_PAUSES and self._span >= LEAST_SPAN
        return max(SHORTEST, PAUSE_FACTOR * self._longest, WORSE * self._accepted) if is_known else math.inf

    @property
    def mean_pause(self) -> float | None:
        return self._span / self.pauses if self.pauses >= LEAST_PAUSES else None

    @property
    def deadline(self) -> float:
        return math.inf if self.since is None or self.silent else max(self.since, self._late_at) + self.limit

    def in_time(self, nows: Floats) -> int:
        """How many of these readings, from the first, are sure to pass no deadline after the first."""
        ages = np.maximum(nows[:-1] - (nows[0] if self.since is None else self.since), 0)
        least = np.maximum(SHORTEST, PAUSE_FACTOR * self._longest * np.exp(-ages * _DECAY))
        late = np.diff(nows) > 0.999 * (self.settings.silent_after or least)  # the rest is for rounding
        return int(late.argmax()) + 1 if late.any() else len(nows)

    def rate(self, now: float) -> float:
        """Readings per second, lately. It falls away while the next one is overdue."""
        began, readings = self._older
        return (self._readings - readings) / (now - began) if self._heard and now > began else 0.0

    def set_connected(self, connected: bool, now: float) -> None:
        """The broker's absence is no sensor's fault. An unplugged port is a silent sensor."""
        if not self.settings.serial:
            self._count_from(now if connected else None)
        elif self.since is None:
            self._count_from(now)

    def skip_stall(self, now: float) -> None:
        if self.since is not None:
            self._count_from(now)

    def _count_from(self, now: float | None) -> None:
        """Or not at all, for None. The pause so far says nothing about the sensor."""
        self.since, self._heard = now, False

    def take(self, samples: Samples, earlier: Sequence[Finding]) -> list[Finding]:
        block = samples.heard
        if not (nows := block.nows.tolist()):
            return []
        found, self._late_at = [], samples.late_at
        if self.silent:
            self.silent = False
            wall, last = known(block.walls[0]), self.last_wall
            lasted = None if wall is None or last is None or self.since is None else max(0.0, wall - last)
            found.append(self._finding("resumed", nows[0], wall, samples.first, lasted))
            if last is not None and lasted:
                self._silences.append([last, lasted])
        self._count(nows[0])
        if self.learning:
            self._learn(nows)
        self.since = nows[-1]
        self._readings += len(nows) - 1
        self.last_wall = known(block.walls[-1])
        return found

    def _count(self, now: float) -> None:
        self._readings += 1
        if not self._heard:
            self._older = self._newer = (now, self._readings)
            self.since, self._heard = now, True
        elif now - self._newer[0] >= SPELL and self._readings - self._newer[1] >= SPELL_READINGS:
            self._older, self._newer = self._newer, (now, self._readings)

    def _learn(self, nows: list[float]) -> None:
        since = self.since or 0.0
        for now in nows:
            if pause := now - since:
                since = now
                self.pauses += 1
                self._span += pause
                if pause > self._longest:
                    # An outage teaches little, but a sensor that rests every night is learned in a few.
                    self._longest = min(pause, self.limit)
                elif pause < self._longest:
                    self._longest = max(pause, self._longest * math.exp(-pause * _DECAY))

    def advance(self, moment: Moment) -> Iterator[Finding]:
        if (due := self.deadline) < min(moment.now, moment.proven):
            self.silent = True
            yield self._finding("silent", due, moment.wall - (moment.now - due), moment.sample, self.limit)

    def hold(self, wrong: Sequence[Finding], now: float) -> None:
        silence = next((each for each in wrong if ("", "silent") in each.conditions), None)
        self.silent = silence is not None
        if silence:
            self.last_wall = silence.start.time

    def accepted(self) -> dict[str, Any]:
        return {"": self._accepted}

    def set_accepted(self, accepted: dict[str, Any]) -> None:
        self._accepted = float(accepted.get("", 0.0))

    def wrong(self, moment: Moment) -> list[Finding]:
        if not self.silent:
            return []
        lasted = self.limit if self.last_wall is None else max(0.0, moment.wall - self.last_wall)
        return [self._finding("silent", moment.now, moment.wall, moment.sample, lasted)]

    def accept(self, silence: Finding, wall: float) -> dict[str, float]:
        """As far as the silence went by `wall`."""
        if silence.kind == "change" or self.settings.silent_after is not None:
            return {}
        began = silence.start.time or wall
        lengths = [length for start, length in self._silences if abs(start - began) <= 1]
        if self.silent and abs((self.last_wall or 0.0) - began) <= 1:
            lengths.append(wall - began)
        self._accepted = max(self._accepted, (silence.time or began) - began, *lengths)
        return {"": self.limit}

    def _finding(
        self, kind: str, now: float, time: float | None, sample: int, lasted: float | None
    ) -> Finding:
        start, stop = Position(sample, self.last_wall), Position(sample, time)
        return Finding(
            kind=kind,
            time=time,
            now=now,
            start=start,
            stop=stop,
            at=start,
            lasted=lasted,
            unusual=kind == "silent",
        )

    def export(self, now: float) -> Saved:
        pace = [self._longest, self._span, self.pauses]
        fine = {"accepted": self._accepted, "silences": list(self._silences)}
        return Saved({"silent": self.silent, "last_wall": self.last_wall, "pace": pace, **fine})

    def restore(self, saved: Saved, now: float) -> None:
        longest, span, pauses = map(float, saved.facts["pace"])
        silences = [[float(began), float(length)] for began, length in saved.facts.get("silences", ())]
        self._accepted = float(saved.facts.get("accepted", 0))
        self._silences.extend(silences)
        self.silent, self.last_wall = bool(saved.facts["silent"]), saved.facts["last_wall"]
        self._longest, self._span, self.pauses = longest, span, int(pauses)
