"""The silence checks: of a whole device, and of single fields while their device talks on."""

import math
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from agent.blocks import Block, Floats, Samples
from agent.checks.check import Check, Moment, Saved
from agent.checks.findings import Finding, Position, known
from agent.config import StreamSettings
from agent.formats import MAX_FIELDS, Reading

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


# Messages in a row without a good value, before anything is said.
LEAST_MISSES = 10
# A field is steady once it has come this often, and has never missed so many.
STEADY_REPORTS = 100
# The least seconds: of ruled-out values, without a steady field, and without one that comes and goes.
RULED_OUT, STEADY, OCCASIONAL = 300.0, 3600.0, 86400.0
# A longer pause between messages counts as this many seconds.
LONGEST_PAUSE = 3600.0


@dataclass(slots=True)
class _Probe:
    reports: int = 0
    misses: int = 0  # since its last good value, as are the next three
    ruled_out: int = 0
    gap: float = 0.0
    began: float | None = None  # the wall time
    longest: float = 0.0  # of the gaps with LEAST_MISSES or more
    accepted: float = 0.0
    told: bool = False


class FieldSilenceCheck(Check):
    """Finds a field that has stopped, or gives only values that are ruled out.

    It is judged as messages come, so an outage of the device, the broker or the agent is never its fault.
    """

    name = "probes"

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self._probes: dict[str, _Probe] = {}
        self._now = self._wall = math.nan  # of the last message
        self._named = dict.fromkeys(settings.fields or settings.topics)
        self._lives = 0  # messages that the silence check took for signs of life
        self._is_alive = True  # the last message was one
        self._whole: tuple[str, ...] | None = None  # a block of just these fields has all, and none is amiss
        self._unbooked = 0  # such messages, that are not yet in each probe's reports
        self._told: deque[tuple[float, str, float]] = deque(maxlen=16)  # a gap's start, field and length

    def take(self, samples: Samples, earlier: Sequence[Finding]) -> list[Finding]:
        """Where no fields are named, only those that the stream watches are reported."""
        good = samples.good
        if not len(good):
            return []
        found = []
        if good.fields == self._whole and not math.isnan(np.vdot(good.values, good.values)):
            self._unbooked += len(good)
            self._lives += len(good)
        elif not math.isnan(good.walls[-1]) and self.settings.silent_after != math.inf:
            found = list(self._look_closely(good, samples.sent, samples.watched, samples.first))
        self._now, self._wall = good.nows[-1], good.walls[-1]
        return found

    def _book(self) -> None:
        for probe in self._probes.values():
            probe.reports += self._unbooked
        self._unbooked = 0

    def _look_closely(
        self, good: Block, sent: Block, watched: Collection[str], first: int
    ) -> Iterator[Finding]:
        self._book()
        if self._named:
            self._probes = {name: self._probes.get(name) or _Probe() for name in self._named}
        values = list(good.readings())
        raw = values if sent is good else list(sent.readings())
        now, wall = float(self._now), float(self._wall)
        for row, (next_now, next_wall) in enumerate(
            zip(good.nows.tolist(), good.walls.tolist(), strict=True)
        ):
            pause = min(next_now - now, LONGEST_PAUSE) if next_now > now else 0.0
            before = wall if wall == wall else next_wall
            back, stopped = self._step(values[row], raw[row], pause, before, watched)
            now, wall = next_now, next_wall
            for kind, fields in (("resumed", back), ("silent", stopped)):
                if fields:
                    finding = self._finding(kind, fields, now, wall, first + row)
                    began = finding.start.time or wall
                    self._told.extend((began, name, wall - began) for name in fields)
                    yield finding
        is_whole = len(values[-1]) == len(good.fields) and not any(p.misses for p in self._probes.values())
        self._whole = good.fields if is_whole else None

    def _step(
        self, good: Reading, sent: Reading, pause: float, before: float, watched: Collection[str]
    ) -> tuple[list[str], list[str]]:
        """One message. Returns the fields that are back, and those that have now been away too long."""
        back, away = [], []
        has_good = has_bad = False
        for name in () if self._named else good:
            if name not in self._probes and len(self._probes) < MAX_FIELDS:
                self._probes[name] = _Probe()
        for name, probe in list(self._probes.items()):
            if name in good:
                probe.reports += 1
                has_good = True
                if probe.misses >= LEAST_MISSES and self.learning:
                    # An outage teaches little, as for the device.
                    probe.longest = max(probe.longest, min(probe.gap + pause, self._limit(probe)))
                if probe.told:
                    back.append(name)
                probe.misses, probe.ruled_out, probe.gap, probe.told = 0, 0, 0.0, False
                continue
            if not probe.misses:
                probe.began = before
            probe.misses += 1
            probe.gap += pause
            has_bad |= name in sent
            probe.ruled_out += name in sent
            if probe.misses < LEAST_MISSES or probe.told:
                continue
            if not self._named and probe.reports < STEADY_REPORTS:
                del self._probes[name]  # a stray
            elif probe.gap > self._limit(probe):
                away.append(name)
        is_alive = has_good or not has_bad
        self._lives += is_alive
        # A device that sends nothing else is silent, and the silence check says so once it knows the pace.
        if not is_alive and not self._is_alive and (self._lives > LEAST_PAUSES or self.settings.silent_after):
            away = []
        self._is_alive = is_alive
        stopped = [name for name in away if self._is_missed(name, watched)]
        for name in stopped:
            self._probes[name].told = True
        return back, stopped

    def _limit(self, probe: _Probe) -> float:
        if probe.ruled_out >= LEAST_MISSES:
            least = self.settings.silent_after or RULED_OUT
        else:
            least = max(STEADY if _is_steady(probe) else OCCASIONAL, self.settings.silent_after or 0.0)
        return max(least, PAUSE_FACTOR * probe.longest, WORSE * probe.accepted)

    def _is_missed(self, name: str, watched: Collection[str]) -> bool:
        probe = self._probes[name]
        if not self._named:
            return name in watched and _is_steady(probe)
        # Devices under one wildcard need not each have every field.
        return bool(probe.reports or probe.ruled_out or not any(p.reports for p in self._probes.values()))

    def _finding(self, kind: str, fields: list[str], now: float, wall: float, sample: int) -> Finding:
        began = self._probes[fields[0]].began or wall
        start, stop = Position(sample, began), Position(sample, known(wall))
        return Finding(
            kind=kind,
            time=stop.time,
            now=now,
            start=start,
            stop=stop,
            at=start,
            lasted=max(0.0, wall - began),
            fields=tuple(fields),
            unusual=kind == "silent",
        )

    def wrong(self, moment: Moment) -> Iterable[Finding]:
        stopped = self.stopped
        return [self._finding("silent", stopped, moment.now, moment.wall, moment.sample)] if stopped else []

    def hold(self, wrong: Sequence[Finding], now: float) -> None:
        for probe in self._probes.values():
            probe.told = False
        for silence in (each for each in wrong if each.kind == "silent"):
            for name in silence.fields:
                probe = self._probes.setdefault(name, _Probe(reports=STEADY_REPORTS))
                probe.told = True
                probe.began = silence.start.time
                probe.misses = max(probe.misses, 1)

    def accepted(self) -> dict[str, Any]:
        return {name: probe.accepted for name, probe in self._probes.items() if probe.accepted}

    def set_accepted(self, accepted: dict[str, Any]) -> None:
        for name, probe in self._probes.items():
            probe.accepted = float(accepted.get(name, 0.0))

    @property
    def stopped(self) -> list[str]:
        return [name for name, probe in self._probes.items() if probe.told]

    def accept(self, silence: Finding, wall: float) -> dict[str, float]:
        limits = {}
        for began, name, length in self._told if silence.kind != "change" else ():
            is_it = abs(began - (silence.start.time or 0.0)) <= 1 and name in self._probes
            if is_it and any(abs(b + n - (silence.time or 0.0)) <= 1 for b, _, n in self._told):
                probe = self._probes[name]
                probe.accepted = max(probe.accepted, length, probe.gap if probe.began == began else 0.0)
                limits[name] = self._limit(probe)
        return limits

    def export(self, now: float) -> Saved:
        self._book()
        probes = {name: astuple(probe) for name, probe in self._probes.items()}
        return Saved({"probes": probes, "lives": self._lives, "told": list(self._told)})

    def restore(self, saved: Saved, now: float) -> None:
        probes = {}
        for name, (*counts, gap, began, longest, accepted, told) in dict(saved.facts["probes"]).items():
            reports, misses, ruled_out = map(int, counts)
            began = None if began is None else float(began)
            times = float(gap), began, float(longest), float(accepted)
            probes[name] = _Probe(reports, misses, ruled_out, *times, bool(told))
        gaps = [(float(began), str(name), float(length)) for began, name, length in saved.facts["told"]]
        self._lives, self._probes = int(saved.facts["lives"]), probes
        self._told.extend(gaps)


def _is_steady(probe: _Probe) -> bool:
    return probe.reports >= STEADY_REPORTS and not probe.longest
