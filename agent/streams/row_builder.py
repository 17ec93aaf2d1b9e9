"""Samples that may each carry other fields, as full rows of the fields that are watched."""

import math
from collections.abc import Iterator, Set

import numpy as np

from agent.blocks import Block
from agent.checks.findings import Finding
from agent.config import StreamSettings, most_fields
from agent.formats import Reading
from agent.logs import Throttle, listed, log, with_reasons
from agent.streams.field_selector import FieldSelector

# Samples held back to see which fields a stream really has. They are checked afterwards.
SETTLING = 32

Rows = Iterator[tuple[Block, int]]  # each block, and the stream's number for its first row


class RowBuilder:
    def __init__(self, stream: str, settings: StreamSettings) -> None:
        self._stream, self._settings = stream, settings
        self.selector = FieldSelector(settings.fields or settings.topics)
        self.waiting: list[tuple[Reading, float, float]] = []  # until the fields are chosen; with both times
        self.row: Reading = {}  # the latest value of each watched field
        self.built = 0
        self.strays = 0  # samples with no field that is watched
        self._complaints = Throttle()
        self._logged = 0  # how many fields were known to be housekeeping when that was last logged

    @property
    def samples(self) -> int:
        return self.built + len(self.waiting)

    def latest(self, newer: Reading) -> Reading:
        """Each watched field's value. Until the fields are settled, of those that would be chosen now."""
        if self.row:
            return {name: newer.get(name, value) for name, value in self.row.items()}
        samples = [sample for sample in (*(sample for sample, _, _ in self.waiting), newer) if sample]
        values = {name: value for sample in samples for name, value in sample.items()}
        return {name: values[name] for name in (self._trial_selector().choose(samples) if samples else ())}

    def _trial_selector(self) -> FieldSelector:
        selector = FieldSelector(self._settings.fields or self._settings.topics)
        selector.doubts.refuted |= self.selector.doubts.refuted
        return selector

    @property
    def left_out(self) -> dict[str, str]:
        """The fields that come and are not watched, each with the reason. Until settled, as it stands now."""
        if self.row or not self.waiting:
            return self.selector.left_out(self.row)
        selector = self._trial_selector()
        return selector.left_out(selector.choose([sample for sample, _, _ in self.waiting]))

    def takes_retained(self, reading: Reading, newer: bool, counters: Set[str]) -> bool:
        """A retained message may be years old. It is a sample only if it has a field for the first time."""
        if not self.row:
            return not any(reading.keys() & earlier.keys() for earlier, _, _ in self.waiting)
        known = reading.keys() & self.row.keys()
        if newer:
            self.row.update({name: reading[name] for name in known - counters})
        return not known and bool(self._settings.fields or self._settings.topics)

    def take(self, block: Block) -> Rows:
        while len(block) and not self.row:
            room = SETTLING - len(self.waiting)
            some, block = block[:room], block[room:]
            self.selector.doubts.follow(some, self.samples)
            self.waiting += zip(some.readings(), some.nows.tolist(), some.walls.tolist(), strict=True)
            if len(self.waiting) >= SETTLING:
                yield from self.settle()
        start = 0
        for at, joiners in self.selector.joiners(block, self.samples, self.row):
            if joiners := joiners[: max(0, self._most - len(self.row))]:
                yield from self._fill(block[start:at])
                for name in self.selector.stopgaps(self.row, joiners):
                    del self.row[name]
                self.row.update(dict.fromkeys(joiners, 0.0))
                self.log_fields()
                start = at
        if self.row and len(self.selector.ignored) != self._logged:
            self.log_fields()
        yield from self._fill(block[start:] if start else block)

    def sags(self) -> list[Finding]:
        """The falls of fields that were left out, since the last call."""
        sags, self.selector.doubts.sags = self.selector.doubts.sags, []
        return sags

    def settle(self) -> Rows:
        """Choose the fields from the samples that wait, and make rows of those."""
        if not self.waiting:
            return
        waiting, self.waiting = self.waiting, []
        samples = [sample for sample, _, _ in waiting]
        if not (fields := self.selector.choose(samples)):
            self.strays += len(waiting)
            if self.selector.ignored and self._complaints.allows():
                only = f"sends only housekeeping ({listed(self.left_out)})"
                log.warning("%s: %s; name one in `fields` to watch it", self._stream, only)
            return
        if len(fields) > self._most:
            log.warning("%s: only its first %d fields fit in memory at this window", self._stream, self._most)
            del fields[self._most :]
        self.row = {name: next(sample[name] for sample in samples if name in sample) for name in fields}
        self.log_fields()
        block = Block.of_readings(*zip(*waiting, strict=True))
        yield from self._fill(block)

    @property
    def _most(self) -> int:
        """The fields that fit in memory."""
        return max(1, most_fields(self._settings.detector))

    def log_fields(self) -> None:
        self._logged, why = len(self.selector.ignored), with_reasons(self.left_out)
        log.info("%s: watching %s%s", self._stream, listed(self.row), why and f"; left out: {why}")

    def _fill(self, block: Block) -> Rows:
        """An absent field keeps its value, and is marked as held."""
        fields = tuple(self.row)
        values, held = block.columns(fields), None
        if math.isnan(np.vdot(values, values)):  # the quickest look for a NaN
            held = np.isnan(values)
            if not self._settings.every and (strays := held.all(axis=1)).any():
                self.strays += int(strays.sum())
                block, values, held = block[~strays], values[~strays], held[~strays]
            latest = np.maximum.accumulate(np.where(held, 0, np.arange(1, len(held) + 1)[:, None]))
            values = np.concatenate(([list(self.row.values())], values))[latest, np.arange(len(fields))]
        if len(values):
            self.row.update(zip(fields, values[-1].tolist(), strict=True))
            self.built += len(values)
            yield Block(fields, values, block.nows, block.walls, held), self.built - len(values)
