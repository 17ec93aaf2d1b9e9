"""The limits check: `above`, `below` and `for`. A reading stands until the next, and nothing is learned."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace

from agent.blocks import Block, Samples
from agent.checks.check import Check, Moment, Saved
from agent.checks.findings import Finding, Limit, Position, known
from agent.checks.spells import CALM, Field, Flow, Pulse, Spell, beyond
from agent.config import FieldSettings, StreamSettings
from agent.device_classes import CLASSES, DeviceClass
from agent.logs import log
from icid_lite import Level, Move

# After a restart, a spell whose time ran out meanwhile waits this many pauses for a reading that ends it.
RESTART_PAUSES = 2.0
# Checkpoints are scarce, and a door opens often. So a spell asks for one when it has lasted this share of
# `for`, and at its start only once in so many seconds.
SAVED_SHARE, SAVED_AT_ONCE = 0.25, 6 * 3600.0
_NO_CLASS = DeviceClass()
_NOT_STORED = "time", "relapses", "recovered_at"


class LimitsCheck(Check):
    name = "limits"

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self._limits: dict[str, list[Limit]] = {}
        self.fields: dict[str, Field] = {}  # those that have had a reading
        self._flows: dict[str, Flow | Pulse] = {}  # the fields that come to rest without a reading
        self._spells: dict[tuple[str, Limit], Spell] = {}
        self._readings = 0
        self._restored = self._warned = False
        self._restored_at = self._saved_at_once = -math.inf
        self.retune(settings)

    def retune(self, settings: StreamSettings) -> None:
        """A spell goes on under a new limit if the latest reading is beyond that one too."""
        self.settings = settings
        old_limits, old_spells = self._limits, self._spells
        self._limits = {name: _limits_of(field) for name, field in settings.limits.items()}
        self.fields = {name: field for name, field in self.fields.items() if name in self._limits}
        if self._limits != old_limits:
            self._flows = {}
            for name, each in settings.limits.items():
                if each.rate or each.off_delay:
                    self._flows[name] = Pulse(each.off_delay) if each.off_delay else Flow(self._limits[name])
        self._spells = {}
        for (name, was), spell in old_spells.items():
            for limit in self._limits.get(name, ()):
                if limit == was or (limit.side == was.side and beyond(limit, self.fields[name].value) > 0):
                    self._spells[name, limit] = spell

    @property
    def broken(self) -> tuple[str, ...]:
        if not self._spells:
            return ()
        return tuple(dict.fromkeys(name for (name, _), spell in self._spells.items() if spell.reported))

    @property
    def deadline(self) -> float:
        return min(self._next_spell, self._next_rest)

    @property
    def _next_spell(self) -> float:
        return min(map(self._due, self._spells)) if self._spells else math.inf

    @property
    def _next_rest(self) -> float:
        return min(flow.rests_at for flow in self._flows.values()) if self._flows else math.inf

    def _due(self, key: tuple[str, Limit]) -> float:
        spell, field, row = self._spells[key], self.fields[key[0]], self._class_of(key[0])
        due = spell.due(field, key[1])
        if not (spell.reported and row.recovers_after):
            return due
        if row.recovers_at is not None and field.value < row.recovers_at:
            return math.inf
        is_relapse = spell.since - field.recovered_at < row.recovers_after
        return max(due, spell.inside_since + row.recovers_after) if is_relapse or row.words else due

    def _class_of(self, name: str) -> DeviceClass:
        return CLASSES.get(self.settings.of_field(name).class_ or "", _NO_CLASS)

    @property
    def idle_until(self) -> float:
        is_timing = self._restored or not all(spell.saved for spell in self._spells.values())
        return -math.inf if is_timing else self.deadline

    def set_connected(self, connected: bool, now: float) -> None:
        """A meter that nobody listens to is not at rest."""
        for flow in self._flows.values():
            flow.await_reading(now if connected else math.inf)

    def skip_stall(self, now: float) -> None:
        for flow in self._flows.values():
            if flow.rests_at < math.inf:
                flow.await_reading(now)

    def take(self, samples: Samples, earlier: Sequence[Finding]) -> Iterable[Finding]:
        return self._take(samples.readings) if self._limits and len(samples.readings) else ()

    def _take(self, block: Block) -> Iterator[Finding]:
        rows = block.columns(tuple(self._limits)).tolist()
        for row, now, wall in zip(rows, block.nows.tolist(), block.walls.tolist(), strict=True):
            if self._spells or self._flows:
                self._count_downtime(now, wall)
                yield from self._settle_overdue(now, wall)
            for name, value in zip(self._limits, row, strict=True):
                if value == value:
                    flow = self._flows.get(name)
                    self._take_reading(name, flow.smoothed(value, now) if flow else value, now, wall)
            self._readings += 1
            while self._next_spell <= now:
                yield from self._settle(min(self._spells, key=self._due), now, wall)
        self._note_lasting(now)

    def _take_reading(self, name: str, value: float, now: float, wall: float) -> None:
        field = self.fields.get(name) or self.fields.setdefault(name, Field(value, now))
        for limit in self._limits[name]:
            is_beyond = beyond(limit, value) > 0
            if spell := self._spells.get((name, limit)):
                spell.weigh(field, limit, now)
                if is_beyond:
                    spell.go_beyond(limit, value, now)
                else:
                    spell.come_inside(field, limit, value, now, name in self._flows)
                    if spell.saved and not spell.reported:  # or it would run out after a crash
                        spell.saved = False
                        self.changes += 1
            elif is_beyond and self._can_time(limit, wall):
                spell = self._spells[name, limit] = Spell(
                    now, known(wall), self._readings, field.value, value
                )
                if limit.seconds and now >= self._saved_at_once + SAVED_AT_ONCE:
                    self._saved_at_once = now
                    spell.saved = True
                    self.changes += 1
        field.note(value, now)

    def _note_lasting(self, now: float) -> None:
        """Count each spell that has become worth a checkpoint among the `changes`."""
        for (_, limit), spell in self._spells.items():
            if (
                not spell.saved
                and spell.inside_since == math.inf
                and now >= spell.since + SAVED_SHARE * limit.seconds
            ):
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
            if due == self._next_spell:
                yield from self._settle(min(self._spells, key=self._due), due, wall - (now - due))
                continue
            name = next(name for name, flow in self._flows.items() if flow.rests_at == due)
            self._flows[name].rest()
            self._take_reading(name, 0.0, due, wall - (now - due))

    def _settle(self, key: tuple[str, Limit], now: float, wall: float) -> Iterator[Finding]:
        spell, field = self._spells[key], self.fields[key[0]]
        if spell.reported:
            del self._spells[key]
            field.recovered_at = spell.inside_since
            self.changes += bool(key[1].seconds)  # a checkpoint may have it from before it was reported
            yield self._finding("recovered", key, spell, now, wall)
        elif spell.inside_since < math.inf:
            del self._spells[key]
        else:
            spell.reported = spell.saved = True
            field.relapses = field.relapses + 1 if spell.since - field.recovered_at < CALM else 0
            yield self._finding("limit", key, spell, now, wall)

    def resume_learning(self, now: float) -> None:
        """A spell that was about to recover ends without a word."""
        super().resume_learning(now)
        for key, spell in list(self._spells.items()):
            field = self.fields[key[0]]
            fresh_by = self._restored_at + min(RESTART_PAUSES * field.pause, key[1].seconds)
            if spell.inside_since < math.inf and not (
                spell.reported and self._class_of(key[0]).recovers_after
            ):
                del self._spells[key]
            elif spell.reported and field.time == math.inf and now < fresh_by:
                spell.reported, spell.not_before = False, fresh_by  # its reading is from before a restart

    def wrong(self, moment: Moment) -> Iterator[Finding]:
        self._count_downtime(moment.now, moment.wall)
        for key, spell in self._spells.items():
            if spell.reported:
                yield self._finding("limit", key, spell, moment.now, moment.wall)

    def report_again(self, but: Sequence[Finding]) -> None:
        """Each limit that is still broken."""
        known = {(each.fields[0], each.limit) for each in but if each.limit}
        for key, spell in self._spells.items():
            spell.reported &= key in known or spell.inside_since < math.inf

    def hold(self, wrong: Sequence[Finding], now: float) -> None:
        broken = {(each.fields[0], each.limit.side): each for each in wrong if each.limit}
        for (name, limit), spell in list(self._spells.items()):
            if spell.reported and broken.pop((name, limit.side), None) is None:
                del self._spells[name, limit]
        for (name, _), finding in broken.items():
            if finding.limit and finding.limit in self._limits.get(name, ()):
                before, value = finding.moves[0].before.median, finding.moves[0].after.median
                self.fields.setdefault(name, Field(value, math.inf)).value = value
                spell = Spell(now, finding.start.time, finding.start.sample, before, value, reported=True)
                self._spells[name, finding.limit] = replace(spell, saved=True)
                self._restored, self._restored_at = True, now

    def _finding(self, kind: str, key: tuple[str, Limit], spell: Spell, now: float, wall: float) -> Finding:
        name, limit = key
        start, broke = Position(spell.sample, spell.wall), kind == "limit"
        before = Level(spell.before if broke else spell.worst, 0)
        after = Level(self.fields[name].value, 0)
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
                spell.not_before = min(self._due(key), now + RESTART_PAUSES * self.fields[key[0]].pause)
                spell.since = now - (wall - spell.wall)

    def export(self, now: float) -> Saved:
        fields = {
            name: {key: value for key, value in asdict(field).items() if key not in _NOT_STORED}
            for name, field in self.fields.items()
        }
        spells = [
            [name, asdict(limit), now - s.since, s.wall, s.sample, s.before, s.worst, s.reported, s.lapsed]
            for (name, limit), s in self._spells.items()
            if s.reported or s.inside_since == math.inf
        ]
        for spell in self._spells.values():
            spell.saved = spell.reported or spell.inside_since == math.inf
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
        self.fields, self._spells = fields, spells
        self._restored, self._restored_at = bool(spells), now
        self.retune(self.settings)


def _limits_of(field: FieldSettings) -> list[Limit]:
    sides = ("above", field.above), ("below", field.below)
    return [Limit(side, value, field.for_) for side, value in sides if value is not None]
