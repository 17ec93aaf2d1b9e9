"""The check for single fields that stop while their device talks on."""

import math
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from agent.blocks import Block, Samples
from agent.checks.absence import WORSE
from agent.checks.check import Check, Moment, Saved
from agent.checks.findings import Finding, Position, known
from agent.checks.silence import LEAST_PAUSES, PAUSE_FACTOR
from agent.config import StreamSettings
from agent.formats import MAX_FIELDS, Reading

# Messages in a row without a good value, before anything is said.
LEAST_MISSES = 10
# A field is steady once it has come this often, and has never missed so many.
STEADY_REPORTS = 100
# The least seconds: of ruled-out values, without a steady field, and without one that comes and goes.
RULED_OUT, STEADY, OCCASIONAL = 300.0, 3600.0, 86400.0
# A longer pause between messages counts as this many seconds.
LONGEST_PAUSE = 3600.0
# An inverter leaves fields out at night. Until a day has shown that, a field may go without a word if some
# reading is down to this share of its peak, and so the machine is at rest.
DAY, AT_REST = 86_400.0, 0.1
NIGHTS = 4 * 3600.0, 20 * 3600.0  # a field whose longest gap lies between these is expected each day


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
    rests: bool = False  # it went on the first day, with its machine


class FieldSilenceCheck(Check):
    """Finds a field that has stopped, or gives only values that are ruled out.

    It is judged as messages come, so an outage of the device, the broker or the agent is never its fault.
    """

    name = "probes"

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self._probes: dict[str, _Probe] = {}
        self._now = self._wall = math.nan  # of the last message
        # A device announces all that it might send, and much of that only on change.
        self._named = dict.fromkeys(() if settings.device else settings.fields or settings.topics)
        self._lives = 0  # messages that the silence check took for signs of life
        self._is_alive = True  # the last message was one
        self._whole: tuple[str, ...] | None = None  # a block of just these fields has all, and none is amiss
        self._first = math.inf  # the wall time of the first message
        self._peaks: dict[str, float] = {}  # on the first day
        self._unbooked = 0  # such messages, that are not yet in each probe's reports
        self._told: deque[tuple[float, str, float]] = deque(maxlen=16)  # a gap's start, field and length

    def take(self, samples: Samples, earlier: Sequence[Finding]) -> list[Finding]:
        """Where no fields are named, only those that the stream watches are reported."""
        good = samples.good
        if not len(good):
            return []
        found = []
        self._first = min(self._first, float(good.walls[0]))
        if good.walls[0] < self._first + DAY:
            for name, peak in zip(good.fields, np.fmax.reduce(abs(good.values)).tolist(), strict=True):
                if peak > self._peaks.get(name, 0.0) and len(self._peaks) < MAX_FIELDS:
                    self._peaks[name] = peak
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
                probe.misses, probe.ruled_out, probe.gap = 0, 0, 0.0
                probe.told = probe.rests = False
                continue
            if not probe.misses:
                probe.began = before
            probe.misses += 1
            probe.gap += pause
            has_bad |= name in sent
            probe.ruled_out += name in sent
            if probe.misses == LEAST_MISSES and before < self._first + DAY:
                probe.rests = any(abs(value) < AT_REST * self._peaks.get(n, 0.0) for n, value in good.items())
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
            least = max(
                STEADY if _is_steady(probe) and not probe.rests else OCCASIONAL,
                self.settings.silent_after or 0.0,
            )
        return max(least, PAUSE_FACTOR * probe.longest, WORSE * probe.accepted)

    def _is_missed(self, name: str, watched: Collection[str]) -> bool:
        probe = self._probes[name]
        if not self._named:
            is_daily = probe.reports >= STEADY_REPORTS and NIGHTS[0] < probe.longest < NIGHTS[1]
            return name in watched and (is_daily or _is_steady(probe)) and self.settings.is_learned(name)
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
        probes = {name: astuple(probe)[:-1] for name, probe in self._probes.items()}
        resting = [name for name, probe in self._probes.items() if probe.rests]
        first_day = {
            "first": None if self._first == math.inf else self._first,
            "peaks": dict(sorted(self._peaks.items())),
            "resting": resting,
        }
        return Saved({"probes": probes, "lives": self._lives, "told": list(self._told), **first_day})

    def restore(self, saved: Saved, now: float) -> None:
        probes = {}
        for name, (*counts, gap, began, longest, accepted, told) in dict(saved.facts["probes"]).items():
            reports, misses, ruled_out = map(int, counts)
            began = None if began is None else float(began)
            times = float(gap), began, float(longest), float(accepted)
            probes[name] = _Probe(
                reports, misses, ruled_out, *times, bool(told), name in saved.facts.get("resting", ())
            )
        gaps = [(float(began), str(name), float(length)) for began, name, length in saved.facts["told"]]
        first = saved.facts.get("first", 0.0)
        self._first = math.inf if first is None else float(first)
        self._peaks = {name: float(peak) for name, peak in dict(saved.facts.get("peaks", {})).items()}
        self._lives, self._probes = int(saved.facts["lives"]), probes
        self._told.extend(gaps)


def _is_steady(probe: _Probe) -> bool:
    return probe.reports >= STEADY_REPORTS and not probe.longest
