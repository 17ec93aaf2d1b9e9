"""The silence check: a whole device that says nothing for too long."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agent.blocks import Floats, Samples
from agent.checks.absence import STRAGGLING, WORSE, Absence
from agent.checks.check import Check, Moment, Saved
from agent.checks.findings import Finding, Position, known
from agent.config import StreamSettings
from agent.discovery.device import DeviceSettings

# The learned limit is this many times the longest recent pause, and no less than SHORTEST seconds.
PAUSE_FACTOR = 4.0
SHORTEST = 15.0
# A long pause is half forgotten after this many seconds, so a weekly one stays familiar.
HALF_LIFE = 14 * 86400.0
# Pauses seen, and seconds that they add up to, before the pace is believed. One burst is not a pace.
LEAST_PAUSES, LEAST_SPAN = 10, 1.0
# The rate is counted over the last two spells, each of at least this many seconds and readings.
SPELL, SPELL_READINGS = 10.0, 10
# A device in a house may speak only when something happens, so a busy hour is not its pace. Until that has
# been watched for so many seconds it may be quiet for a day and a bit, and never for less than a restart.
SETTLED_PACE, UNSETTLED, RESTART = 2 * 86_400.0, 25 * 3600.0, 900.0
# One that says when it is offline is believed, unless it has a heartbeat: no pause longer than this.
HEARTBEAT = 6 * 3600.0
# A pause goes on across outages of the agent or the broker, or one each day would hide a dead smoke alarm.
# As a message may have been lost, half of the limit is then left, within these seconds.
LEAST_LEFT, MOST_LEFT = 3600.0, 12 * 3600.0
_DECAY = math.log(2) / HALF_LIFE


class SilenceCheck(Check):
    """How long a sensor may say nothing is `silent_after`, or is learned from its pace."""

    name = "silence"

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self.silent = False
        self.since: float | None = None  # the last reading, or when listening began
        self.absence = Absence()
        self._is_unavailable = False  # it is silent by its own word or its bridge's, and not by its pace
        self._has_said = False  # whether it is online, on this connection
        self._echoes_until = -math.inf  # a bridge that starts repeats the last word of the dead too
        self.has_only_alarms = False  # and those were not named in the config
        self.has_only_doors = False  # or their like, and those come in words such as `open`
        self._carried = 0.0  # seconds of its present pause that were heard before `since`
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
        settings = self.settings
        if settings.silent_after is not None:
            return max(settings.silent_after, WORSE * self._accepted if settings.device else 0.0)
        return max(self._least_limit, PAUSE_FACTOR * self._longest, WORSE * self._accepted)

    @property
    def _least_limit(self) -> float:
        settings, is_settled = self.settings, self._span >= SETTLED_PACE
        if isinstance(settings, DeviceSettings):
            if not settings.alarms and not any(map(settings.is_learned, settings.fields)):
                return math.inf  # a door is quiet for as long as its owner is away
            if settings.says_when_offline and self._has_said:
                return RESTART if is_settled and self._longest < HEARTBEAT else math.inf
            return RESTART if is_settled else UNSETTLED
        if self.has_only_doors:
            return RESTART if is_settled and self._longest < HEARTBEAT else math.inf
        if self.has_only_alarms and settings.is_many and not is_settled:
            return UNSETTLED
        return SHORTEST if self.pauses >= LEAST_PAUSES and self._span >= LEAST_SPAN else math.inf

    @property
    def mean_pause(self) -> float | None:
        return self._span / self.pauses if self.pauses >= LEAST_PAUSES else None

    @property
    def deadline(self) -> float:
        if self.since is None or self.silent:
            return math.inf
        left = limit = self.limit
        if self._carried:
            left = min(limit, max(limit - self._carried, LEAST_LEFT, min(limit / 2, MOST_LEFT)))
        return min(max(self.since, self._late_at) + left, self.absence.deadline)

    def quiet_for(self, now: float) -> float:
        """The seconds for which it has been listened to in vain."""
        return self._carried + (0.0 if self.since is None else max(0.0, now - self.since))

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
            self._has_said = False
            self._carried = self.quiet_for(now)
            self._count_from(now if connected else None)
        elif self.since is None:
            self._count_from(now)

    def skip_stall(self, now: float) -> None:
        if self.since is not None:
            self._count_from(now)

    def _count_from(self, now: float | None) -> None:
        """Or not at all, for None. The pause so far says nothing about the sensor."""
        self.since, self._heard = now, False
        if now is not None:
            self.absence.count_from(now)

    def set_offline(self, offline: str | None, moment: Moment) -> list[Finding]:
        """What it says of itself: None for online, else the name of its bridge, or "" for the device."""
        self._has_said = True
        if offline is not None:
            began = self.absence.began
            self.absence.begin(offline, moment.now, moment.wall)
            if self._is_unavailable:  # as before a restart
                self.absence.began = began
            return []
        was_away, self.changes = self.absence.since is not None, self.changes + self._is_unavailable
        found = [self._resume(moment.now, moment.wall, moment.sample)] if self._is_unavailable else []
        if self.absence.bridge:
            self._echoes_until = moment.now + STRAGGLING
        self.absence.end(moment.wall)
        if (was_away or found) and self.since is not None:
            self._carried = 0.0 if found else self.quiet_for(moment.now)
            self._count_from(moment.now)
        return found

    def _resume(self, now: float, wall: float | None, sample: int) -> Finding:
        last = self._began
        lasted = None if wall is None or last is None or self.since is None else max(0.0, wall - last)
        finding = self._finding("resumed", now, wall, sample, lasted)
        if last is not None and lasted:
            self._silences.append([last, lasted])
        self.silent = self._is_unavailable = False
        return finding

    @property
    def _began(self) -> float | None:
        return self.absence.began if self._is_unavailable else self.last_wall

    def take(self, samples: Samples, earlier: Sequence[Finding]) -> list[Finding]:
        block = samples.heard
        if not (nows := block.nows.tolist()) or nows[-1] < self._echoes_until:
            return []
        found, self._late_at = [], samples.late_at
        if self.absence.since is not None or self._is_unavailable:
            if not len(samples.sent):  # a retained reading is no sign of life
                return []
            self.absence.hear_reading(nows[-1], float(block.walls[-1]))
        if self.silent:
            found.append(self._resume(nows[0], known(block.walls[0]), samples.first))
        self._count(nows[0])
        if self.learning:
            self._learn(nows)
        self.since, self._carried = nows[-1], 0.0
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
            self.silent, self._is_unavailable = True, due == self.absence.deadline
            lasted = self.absence.grace if self._is_unavailable else self.limit
            yield self._finding("silent", due, moment.wall - (moment.now - due), moment.sample, lasted)

    def hold(self, wrong: Sequence[Finding], now: float) -> None:
        silence = next((each for each in wrong if ("", "silent") in each.conditions), None)
        self.silent = silence is not None
        self._is_unavailable = bool(silence and silence.offline is not None)
        if silence and silence.offline is not None:
            self.absence.began, self.absence.bridge = silence.start.time, silence.offline
        elif silence:
            self.last_wall = silence.start.time

    def accepted(self) -> dict[str, Any]:
        return {"": self._accepted} | ({"offline": self.absence.accepted} if self.absence.accepted else {})

    def set_accepted(self, accepted: dict[str, Any]) -> None:
        self._accepted = float(accepted.get("", 0.0))
        self.absence.accepted = float(accepted.get("offline", 0.0))

    def wrong(self, moment: Moment) -> list[Finding]:
        if not self.silent:
            return []
        lasted = self.limit if self._began is None else max(0.0, moment.wall - self._began)
        return [self._finding("silent", moment.now, moment.wall, moment.sample, lasted)]

    def accept(self, silence: Finding, wall: float) -> dict[str, float]:
        """As far as the silence went by `wall`."""
        if silence.kind == "change" or (self.settings.silent_after is not None and not self.settings.device):
            return {}
        began = silence.start.time or wall
        lengths = [length for start, length in self._silences if abs(start - began) <= 1]
        if self.silent and abs((self._began or 0.0) - began) <= 1:
            lengths.append(wall - began)
        longest = max([(silence.time or began) - began, *lengths])
        if silence.offline is not None:
            self.absence.accepted = max(self.absence.accepted, longest)
            return {"": self.absence.grace}
        self._accepted = max(self._accepted, longest)
        return {"": self.limit}

    def _finding(
        self, kind: str, now: float, time: float | None, sample: int, lasted: float | None
    ) -> Finding:
        start, stop = Position(sample, self._began), Position(sample, time)
        return Finding(
            kind=kind,
            time=time,
            now=now,
            start=start,
            stop=stop,
            at=start,
            lasted=lasted,
            offline=self.absence.bridge if self._is_unavailable else None,
            unusual=kind == "silent",
        )

    def export(self, now: float) -> Saved:
        pace = [self._longest, self._span, self.pauses]
        fine = {"accepted": self._accepted, "silences": list(self._silences)}
        absence = {"absence": self.absence.export()} if self.settings.device else {}
        last = {"silent": self.silent, "last_wall": self.last_wall, "quiet": self.quiet_for(now)}
        doors = {"only_doors": True} if self.has_only_doors else {}
        return Saved({**last, "pace": pace, **fine, **absence, **doors})

    def restore(self, saved: Saved, now: float) -> None:
        longest, span, pauses = map(float, saved.facts["pace"])
        silences = [[float(began), float(length)] for began, length in saved.facts.get("silences", ())]
        if "absence" in saved.facts:
            self.absence.restore(saved.facts["absence"])
        self._carried = float(saved.facts.get("quiet", 0))
        self._accepted = float(saved.facts.get("accepted", 0))
        self._silences.extend(silences)
        self.has_only_doors = bool(saved.facts.get("only_doors"))
        self.silent, self.last_wall = bool(saved.facts["silent"]), saved.facts["last_wall"]
        self._longest, self._span, self.pauses = longest, span, int(pauses)
