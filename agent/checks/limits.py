"""The limits check: `above`, `below` and `for`. A reading stands until the next, and nothing is learned."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass

from agent.blocks import Block
from agent.checks.check import Check, Saved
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
# After a restart, a spell whose time ran out meanwhile waits this many pauses for a reading that ends it.
RESTART_PAUSES = 2.0
# The usual step and pause are means over about this many readings.
READINGS = 20


@dataclass
class _Field:
    """What a field's readings are like, which tells a recovery from a hover."""

    value: float
    time: float
    count: int = 0
    root_step: float = 0.0  # the root keeps one large step from ruling the mean
    pause: float = 0.0
    is_switch: bool = True
    was_negative: bool = False

    def note(self, value: float, now: float) -> None:
        if self.time < now:
            self.count = min(self.count + 1, READINGS)
            self.root_step += (math.sqrt(min(abs(value - self.value), 1e300)) - self.root_step) / self.count
            self.pause += (now - self.time - self.pause) / self.count
        self.value, self.time = value, now
        self.is_switch &= value in (0, 1)
        self.was_negative |= value < 0


@dataclass
class _Spell:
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


class LimitsCheck(Check):
    name = "limits"
    takes_rows = False

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self.changes = 0  # of the spells: what a restart should not forget
        self._limits: dict[str, list[Limit]] = {}
        self._fields: dict[str, _Field] = {}
        self._spells: dict[tuple[str, Limit], _Spell] = {}
        self._readings, self._restored, self._warned = 0, False, False
        self.retune(settings)

    def retune(self, settings: StreamSettings) -> None:
        """A spell goes on under a new limit if the latest reading is beyond that one too."""
        self.settings, old, self._spells = settings, self._spells, {}
        self._limits = {name: own for name in settings.fields if (own := _limits_of(settings, name))}
        self._fields = {name: field for name, field in self._fields.items() if name in self._limits}
        for (name, was), spell in old.items():
            for limit in self._limits.get(name, ()):
                if limit == was or (limit.side == was.side and _beyond(limit, self._fields[name].value) > 0):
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
        if not spell.reported:
            return max(spell.since + limit.seconds, spell.not_before)
        near = max(NEAR_FORS * limit.seconds, min(NEAR_PAUSES * self._fields[name].pause, LONGEST_NEAR))
        return min(spell.clear_at, spell.inside_since + near)

    def take(self, block: Block, first: int) -> Iterator[Finding]:
        if not self._limits:
            return
        rows = block.columns(tuple(self._limits)).tolist()
        for row, now, wall in zip(rows, block.nows.tolist(), block.walls.tolist(), strict=True):
            if self._spells:
                self.count_downtime(now, wall)
                yield from self.advance(now, wall, first)
            for (name, limits), value in zip(self._limits.items(), row, strict=True):
                if value == value:
                    self._take_reading(name, limits, value, now, wall)
            self._readings += 1
            while self._spells and self.deadline <= now:
                yield self._settle(min(self._spells, key=self._due), now, wall)

    def _take_reading(self, name: str, limits: list[Limit], value: float, now: float, wall: float) -> None:
        field = self._fields.get(name) or self._fields.setdefault(name, _Field(value, now))
        before = field.value
        for limit in limits:
            spell, beyond = self._spells.get((name, limit)), _beyond(limit, value)
            if beyond > 0 and spell:
                spell.worst = value if beyond > _beyond(limit, spell.worst) else spell.worst
                spell.inside_since, spell.clear_at, spell.not_before = math.inf, math.inf, -math.inf
            elif beyond > 0 and self._can_time(limit, wall):
                self._spells[name, limit] = _Spell(now, known(wall), self._readings, before, value)
                self.changes += 1
            elif spell and spell.reported:
                spell.inside_since = min(spell.inside_since, now)
                wait = _wait_until_clear(field, limit, value)
                spell.clear_at = min(spell.clear_at, now + wait) if wait < math.inf else math.inf
            elif spell:
                del self._spells[name, limit]
                self.changes += 1
        field.note(value, now)

    def _can_time(self, limit: Limit, wall: float) -> bool:
        if (untimed := bool(limit.seconds) and math.isnan(wall)) and not self._warned:
            self._warned = True
            log.warning("%s: a limit with `for` is not applied, as the recording has no times", self.stream)
        return not untimed

    def advance(self, now: float, wall: float, sample: int) -> Iterator[Finding]:
        while (due := self.deadline) < now:
            yield self._settle(min(self._spells, key=self._due), due, wall - (now - due))

    def _settle(self, key: tuple[str, Limit], now: float, wall: float) -> Finding:
        self.changes += 1
        if (spell := self._spells[key]).reported:
            del self._spells[key]
            return self._finding("recovered", key, spell, now, wall)
        spell.reported = True
        return self._finding("limit", key, spell, now, wall)

    def still_broken(self, now: float, wall: float) -> Iterator[Finding]:
        """For the end of a mute. A spell that was about to recover ends without a word."""
        for key, spell in list(self._spells.items()):
            if spell.inside_since < math.inf:
                del self._spells[key]
            elif spell.reported:
                yield self._finding("limit", key, spell, now, wall)

    def _finding(self, kind: str, key: tuple[str, Limit], spell: _Spell, now: float, wall: float) -> Finding:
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

    def count_downtime(self, now: float, wall: float) -> None:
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
        return Saved({"readings": self._readings, "fields": fields, "spells": spells})

    def restore(self, saved: Saved, now: float) -> None:
        # The pause across a restart says nothing about the sensor.
        fields = {name: _Field(**each | {"time": math.inf}) for name, each in saved.facts["fields"].items()}
        spells = {
            (name, Limit(**limit)): _Spell(now - age, *rest)
            for name, limit, age, *rest in saved.facts["spells"]
        }
        for (name, limit), spell in spells.items():
            if _beyond(limit, fields[name].value) <= 0:
                spell.inside_since = now
        self._readings, self._fields, self._spells = int(saved.facts["readings"]), fields, spells
        self._restored = bool(spells)
        self.retune(self.settings)


def _limits_of(settings: StreamSettings, name: str) -> list[Limit]:
    field = settings.fields[name]
    sides = ("above", field.above), ("below", field.below)
    return [Limit(side, value, field.for_) for side, value in sides if value is not None]


def _beyond(limit: Limit, value: float) -> float:
    return value - limit.value if limit.side == "above" else limit.value - value


def _wait_until_clear(field: _Field, limit: Limit, value: float) -> float:
    """How long a reading inside the limit must stand to be a recovery. Infinite if it is only just inside."""
    is_off = value == 0 and not field.was_negative and not limit.value
    if is_off or (field.is_switch and value in (0, 1)):
        return 0.0
    size, steps = abs(limit.value), STEPS * field.root_step**2
    band = min(max(steps, LEAST_BAND * size), MOST_BAND * size) if size else steps
    return min(CLEAR_PAUSES * field.pause, LONGEST_CLEAR) if -_beyond(limit, value) >= band else math.inf
