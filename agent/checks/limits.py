"""The limits check: `above`, `below` and `for`. A reading stands until the next, and nothing is learned.

A spell is the time from passing a limit to recovering. What tells a recovery from a hover at the line is
how the field's readings usually step and pause.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace

from agent.blocks import Block, Samples
from agent.checks.check import Check, Moment, Saved
from agent.checks.findings import Finding, Limit, Position, known
from agent.config import StreamSettings
from agent.logs import log
from icid_lite import Level, Move

# A reading is clearly back when it is inside by this many usual steps, within these shares of the limit.
STEPS, LEAST_BAND, MOST_BAND = 4.0, 0.05, 0.5
# It must stay there for this many usual pauses, so for two readings, but for no more seconds than this.
CLEAR_PAUSES, LONGEST_CLEAR = 1.5, 900.0
# One that is only just inside must stay for this many times `for`, and this many pauses up to an hour.
NEAR_FORS, NEAR_PAUSES, LONGEST_NEAR = 4.0, 30.0, 3600.0
# One that only peaks beyond the line has recovered too, or its spell would hide the next for ever. It must be
# beyond for less than this share of the time, in a mean over this many of those waits.
PEAKS, PEAK_WAITS = 0.25, 2.0
# The usual step and pause are means over about this many readings.
READINGS = 20


@dataclass
class Field:
    """What a field's readings are like, which tells a recovery from a hover."""

    value: float
    time: float
    count: int = 0
    root_step: float = 0.0  # the root keeps one large step from ruling the mean
    pause: float = 0.0
    is_switch: bool = True
    was_negative: bool = False
    last_pause: float = 0.0

    def note(self, value: float, now: float) -> None:
        if self.time < now:
            self.count, self.last_pause = min(self.count + 1, READINGS), now - self.time
            self.root_step += (math.sqrt(min(abs(value - self.value), 1e300)) - self.root_step) / self.count
            self.pause += (now - self.time - self.pause) / self.count
        self.value, self.time = value, now
        self.is_switch &= value in (0, 1)
        self.was_negative |= value < 0

    def near_wait(self, limit: Limit) -> float:
        return max(NEAR_FORS * limit.seconds, min(NEAR_PAUSES * self.pause, LONGEST_NEAR))


@dataclass
class Spell:
    """A field has passed a limit, and has not recovered."""

    since: float
    wall: float | None
    sample: int
    before: float
    worst: float
    reported: bool = False
    inside_since: float = math.inf
    clear_at: float = math.inf  # when it will have been clearly back for long enough
    not_before: float = -math.inf
    saved: bool = False  # a checkpoint has it, or has been asked for
    share: float = 1.0  # of the time that it has lately been beyond

    def weigh(self, field: Field, limit: Limit, now: float) -> None:
        """The field's reading has stood until `now`."""
        if self.reported and limit.seconds and field.time < now:
            weight = -math.expm1((field.time - now) / (PEAK_WAITS * field.near_wait(limit)))
            self.share += weight * ((beyond(limit, field.value) > 0) - self.share)

    def come_inside(self, field: Field, limit: Limit, value: float, now: float, is_rate: bool) -> None:
        """For a reading inside the limit, once the spell is reported."""
        self.inside_since = min(self.inside_since, now)
        wait = _wait_until_clear(field, limit, value)
        if self.share < PEAKS or (is_rate and now - field.time > wait):  # a rate has stood all of its pause
            wait = 0.0
        self.clear_at = min(self.clear_at, now + wait) if wait < math.inf else math.inf


def beyond(limit: Limit, value: float) -> float:
    return value - limit.value if limit.side == "above" else limit.value - value


def _wait_until_clear(field: Field, limit: Limit, value: float) -> float:
    """How long a reading inside the limit must stand to be a recovery. Infinite if it is only just inside."""
    is_off = value == 0 and not field.was_negative and not limit.value
    if is_off or (field.is_switch and value in (0, 1)):
        return 0.0
    size, steps = abs(limit.value), STEPS * field.root_step**2
    band = min(max(steps, LEAST_BAND * size), MOST_BAND * size) if size else steps
    return min(CLEAR_PAUSES * field.pause, LONGEST_CLEAR) if -beyond(limit, value) >= band else math.inf


# After a restart, a spell whose time ran out meanwhile waits this many pauses for a reading that ends it.
RESTART_PAUSES = 2.0
# A rate tells of the pause before it. It stands for this many such pauses, as a meter at rest may not report.
RATE_PAUSES = 2.0
# Checkpoints are scarce, and a door opens often. So a spell asks for one when it has lasted this share of
# `for`, and at its start only once in so many seconds.
SAVED_SHARE, SAVED_AT_ONCE = 0.25, 6 * 3600.0


class LimitsCheck(Check):
    name = "limits"

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self._limits: dict[str, list[Limit]] = {}
        self._fields: dict[str, Field] = {}
        self._spells: dict[tuple[str, Limit], Spell] = {}
        self._readings = 0
        self._restored = self._warned = False
        self._restored_at = self._saved_at_once = -math.inf
        self.retune(settings)

    def retune(self, settings: StreamSettings) -> None:
        """A spell goes on under a new limit if the latest reading is beyond that one too."""
        self.settings = settings
        old, self._spells = self._spells, {}
        self._limits = {name: own for name in settings.fields if (own := _limits_of(settings, name))}
        self._fields = {name: field for name, field in self._fields.items() if name in self._limits}
        for (name, was), spell in old.items():
            for limit in self._limits.get(name, ()):
                if limit == was or (limit.side == was.side and beyond(limit, self._fields[name].value) > 0):
                    self._spells[name, limit] = spell

    @property
    def broken(self) -> tuple[str, ...]:
        if not self._spells:
            return ()
        return tuple(dict.fromkeys(name for (name, _), spell in self._spells.items() if spell.reported))

    @property
    def deadline(self) -> float:
        return min(map(self._due, self._spells)) if self._spells else math.inf

    def _due(self, key: tuple[str, Limit]) -> float:
        spell, (name, limit) = self._spells[key], key
        field = self._fields[name]
        if spell.reported:
            return min(spell.clear_at, spell.inside_since + field.near_wait(limit))
        due = max(spell.since + limit.seconds, spell.not_before)
        if limit.side == "above" and self.settings.fields[name].rate:
            return due if due <= field.time + RATE_PAUSES * field.last_pause < math.inf else math.inf
        return due

    @property
    def idle_until(self) -> float:
        return -math.inf if self._spells else math.inf

    def take(self, samples: Samples, earlier: Sequence[Finding]) -> Iterable[Finding]:
        return self._take(samples.readings) if self._limits and len(samples.readings) else ()

    def _take(self, block: Block) -> Iterator[Finding]:
        rows = block.columns(tuple(self._limits)).tolist()
        for row, now, wall in zip(rows, block.nows.tolist(), block.walls.tolist(), strict=True):
            if self._spells:
                self._count_downtime(now, wall)
                yield from self._settle_overdue(now, wall)
            for (name, limits), value in zip(self._limits.items(), row, strict=True):
                if value == value:
                    self._take_reading(name, limits, value, now, wall)
            self._readings += 1
            while self._spells and self.deadline <= now:
                yield self._settle(min(self._spells, key=self._due), now, wall)
        self._note_lasting(now)

    def _take_reading(self, name: str, limits: list[Limit], value: float, now: float, wall: float) -> None:
        field = self._fields.get(name) or self._fields.setdefault(name, Field(value, now))
        before = field.value
        for limit in limits:
            spell, excess = self._spells.get((name, limit)), beyond(limit, value)
            if spell:
                spell.weigh(field, limit, now)
            if excess > 0 and spell:
                spell.worst = value if excess > beyond(limit, spell.worst) else spell.worst
                spell.inside_since, spell.clear_at, spell.not_before = math.inf, math.inf, -math.inf
            elif excess > 0 and self._can_time(limit, wall):
                self._spells[name, limit] = Spell(now, known(wall), self._readings, before, value)
                if now >= self._saved_at_once + SAVED_AT_ONCE:
                    self._saved_at_once, self._spells[name, limit].saved = now, True
                    self.changes += 1
            elif spell and spell.reported:
                spell.come_inside(field, limit, value, now, self.settings.fields[name].rate)
            elif spell:
                del self._spells[name, limit]
                self.changes += spell.saved
        field.note(value, now)

    def _note_lasting(self, now: float) -> None:
        """Count each spell that has become worth a checkpoint among the `changes`."""
        for (_, limit), spell in self._spells.items():
            if not spell.saved and now >= spell.since + SAVED_SHARE * limit.seconds:
                spell.saved = True
                self.changes += 1

    def _can_time(self, limit: Limit, wall: float) -> bool:
        if (untimed := bool(limit.seconds) and math.isnan(wall)) and not self._warned:
            self._warned = True
            log.warning("%s: a limit with `for` is not applied, as the recording has no times", self.stream)
        return not untimed

    def advance(self, moment: Moment) -> Iterator[Finding]:
        self._count_downtime(moment.now, moment.wall)
        if self.deadline < moment.proven and not moment.expects_backlog:  # which may yet end a spell
            yield from self._settle_overdue(moment.now, moment.wall)
        self._note_lasting(moment.now)

    def _settle_overdue(self, now: float, wall: float) -> Iterator[Finding]:
        while (due := self.deadline) < now:
            yield self._settle(min(self._spells, key=self._due), due, wall - (now - due))

    def _settle(self, key: tuple[str, Limit], now: float, wall: float) -> Finding:
        self.changes += 1
        if (spell := self._spells[key]).reported:
            del self._spells[key]
            return self._finding("recovered", key, spell, now, wall)
        spell.reported = spell.saved = True
        return self._finding("limit", key, spell, now, wall)

    def resume_learning(self, moment: Moment) -> Iterator[Finding]:
        """A spell that was about to recover ends without a word."""
        self.learning = True
        now, wall = moment.now, moment.wall
        for key, spell in list(self._spells.items()):
            field = self._fields[key[0]]
            fresh_by = self._restored_at + min(RESTART_PAUSES * field.pause, key[1].seconds)
            if spell.inside_since < math.inf:
                del self._spells[key]
            elif spell.reported and field.time == math.inf and now < fresh_by:
                spell.reported, spell.not_before = False, fresh_by  # its reading is from before a restart
            elif spell.reported:
                yield self._finding("limit", key, spell, now, wall)

    def _finding(self, kind: str, key: tuple[str, Limit], spell: Spell, now: float, wall: float) -> Finding:
        (name, limit), start, broke = key, Position(spell.sample, spell.wall), kind == "limit"
        before, after = Level(spell.before if broke else spell.worst, 0), Level(self._fields[name].value, 0)
        return Finding(
            kind=kind,
            time=known(wall),
            now=now,
            start=start,
            stop=Position(self._readings, known(wall)),
            at=start,
            lasted=None if math.isnan(wall) else min(now, spell.inside_since) - spell.since,
            fields=(name,),
            moves=(Move(0, "up" if (limit.side == "above") == broke else "down", before, after),),
            limit=limit,
            unusual=broke,
        )

    def _count_downtime(self, now: float, wall: float) -> None:
        """Once after a restart, the wall clock tells how old each spell really is."""
        restored, self._restored = self._restored, False
        for key, spell in self._spells.items() if restored else ():
            if spell.wall is not None and now - (wall - spell.wall) < spell.since:
                spell.not_before = min(self._due(key), now + RESTART_PAUSES * self._fields[key[0]].pause)
                spell.since = now - (wall - spell.wall)

    def export(self, now: float) -> Saved:
        fields = {name: asdict(field) | {"time": None} for name, field in self._fields.items()}
        spells = [
            [name, asdict(limit), now - s.since, s.wall, s.sample, s.before, s.worst, s.reported]
            for (name, limit), s in self._spells.items()
        ]
        for spell in self._spells.values():
            spell.saved = True
        return Saved({"readings": self._readings, "fields": fields, "spells": spells})

    def restore(self, saved: Saved, now: float) -> None:
        # The pause across a restart says nothing about the sensor.
        fields = {name: Field(**each | {"time": math.inf}) for name, each in saved.facts["fields"].items()}
        spells = {
            (name, Limit(**limit)): replace(Spell(now - age, *rest), saved=True)
            for name, limit, age, *rest in saved.facts["spells"]
        }
        for (name, limit), spell in spells.items():
            if beyond(limit, fields[name].value) <= 0:
                spell.inside_since = now
        self._readings = int(saved.facts["readings"])
        self._fields, self._spells = fields, spells
        self._restored, self._restored_at = bool(spells), now
        self.retune(self.settings)


def _limits_of(settings: StreamSettings, name: str) -> list[Limit]:
    field = settings.fields[name]
    sides = ("above", field.above), ("below", field.below)
    return [Limit(side, value, field.for_) for side, value in sides if value is not None]
