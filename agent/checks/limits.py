"""The limits check: `above`, `below` and `for`. A reading stands until the next, and nothing is learned."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace

from agent.blocks import Block
from agent.checks.check import Check, Saved
from agent.checks.findings import Finding, Limit, Position, known
from agent.checks.spells import Field, Spell, beyond
from agent.config import StreamSettings
from agent.logs import log
from icid_lite import Level, Move

# After a restart, a spell whose time ran out meanwhile waits this many pauses for a reading that ends it.
RESTART_PAUSES = 2.0
# A rate tells of the pause before it. It stands for this many such pauses, as a meter at rest may not report.
RATE_PAUSES = 2.0
# Checkpoints are scarce, and a door opens often. So a spell asks for one when it has lasted this share of
# `for`, and at its start only once in so many seconds.
SAVED_SHARE, SAVED_AT_ONCE = 0.25, 6 * 3600.0


class LimitsCheck(Check):
    name = "limits"
    takes_rows = False

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self.changes = 0  # of the spells: what a restart should not forget
        self._limits: dict[str, list[Limit]] = {}
        self._fields: dict[str, Field] = {}
        self._spells: dict[tuple[str, Limit], Spell] = {}
        self._readings, self._restored, self._warned = 0, False, False
        self._restored_at = self._saved_at_once = -math.inf
        self.retune(settings)

    def retune(self, settings: StreamSettings) -> None:
        """A spell goes on under a new limit if the latest reading is beyond that one too."""
        self.settings, old, self._spells = settings, self._spells, {}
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

    def note_lasting(self, now: float) -> None:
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

    def advance(self, now: float, wall: float, sample: int) -> Iterator[Finding]:
        while (due := self.deadline) < now:
            yield self._settle(min(self._spells, key=self._due), due, wall - (now - due))

    def _settle(self, key: tuple[str, Limit], now: float, wall: float) -> Finding:
        self.changes += 1
        if (spell := self._spells[key]).reported:
            del self._spells[key]
            return self._finding("recovered", key, spell, now, wall)
        spell.reported = spell.saved = True
        return self._finding("limit", key, spell, now, wall)

    def still_broken(self, now: float, wall: float) -> Iterator[Finding]:
        """For the end of a mute. A spell that was about to recover ends without a word."""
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
        self._readings, self._fields, self._spells = int(saved.facts["readings"]), fields, spells
        self._restored, self._restored_at = bool(spells), now
        self.retune(self.settings)


def _limits_of(settings: StreamSettings, name: str) -> list[Limit]:
    field = settings.fields[name]
    sides = ("above", field.above), ("below", field.below)
    return [Limit(side, value, field.for_) for side, value in sides if value is not None]
