"""Samples with their times, as they travel from a source to the checks. One sample is a block of one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from agent.formats import Reading

Floats: TypeAlias = "np.ndarray[Any, np.dtype[np.float64]]"
Bools: TypeAlias = "np.ndarray[Any, np.dtype[np.bool_]]"


@dataclass(frozen=True, slots=True)
class Block:
    """Nothing that is handed a block may write to its arrays: streams on one source share it."""

    fields: tuple[str, ...]
    values: Floats  # (samples, fields); NaN where a sample lacks the field, and otherwise finite
    nows: Floats  # (samples,): seconds on a clock that never runs backwards, for durations
    walls: Floats  # (samples,): UTC epoch seconds; NaN for a recording that has no times
    held: "Bools | None" = None  # like `values`: where an earlier value stands in for one that is absent

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Block":
        """The samples that a slice or a mask picks."""
        held = None if self.held is None else self.held[rows]
        return Block(self.fields, self.values[rows], self.nows[rows], self.walls[rows], held)

    def columns(self, fields: tuple[str, ...]) -> Floats:
        """(samples, fields): these fields' values, with NaN for one that the block lacks."""
        if fields == self.fields:
            return self.values
        places = {name: place for place, name in enumerate(self.fields)}
        if all(name in places for name in fields):
            return self.values.take([places[name] for name in fields], axis=1)
        padded = np.concatenate((self.values, np.full((len(self), 1), np.nan)), axis=1)
        return padded.take([places.get(name, -1) for name in fields], axis=1)

    @classmethod
    def of_readings(
        cls, readings: Sequence[Reading], nows: Sequence[float], walls: Sequence[float]
    ) -> "Block":
        """Fields stand in the order in which they first come."""
        fields = tuple({name: None for reading in readings for name in reading})
        rows = [[reading.get(name, math.nan) for name in fields] for reading in readings]
        return cls(fields, np.array(rows, float), np.array(nows, float), np.array(walls, float))

    @classmethod
    def of_columns(
        cls, columns: Mapping[str, Sequence[float]], nows: Sequence[float], walls: Sequence[float]
    ) -> "Block":
        values = np.array(list(columns.values()), float).T
        return cls(tuple(columns), values, np.array(nows, float), np.array(walls, float))

    def readings(self) -> Iterator[Reading]:
        for row in self.values.tolist():
            yield {name: value for name, value in zip(self.fields, row, strict=True) if value == value}


NOTHING = Block((), np.empty((0, 0)), np.empty(0), np.empty(0))


class Samples(NamedTuple):
    """What a stream has made of one block, at each stage. Checks and observers read the stage they need."""

    stream: str
    named: tuple[str, ...] = ()  # the fields that its config names
    first: int = 0  # how many samples the stream had before these
    watched: tuple[str, ...] = ()  # the fields that it watched before these
    late_at: float = -math.inf  # when a sample that was held up last came
    sent: Block = NOTHING  # every message, cut to the configured fields
    good: Block = NOTHING  # the same, with NaN for the values that `valid` and `ignore` rule out
    heard: Block = NOTHING  # the signs of life: all messages but those with only such values
    counts: Block = NOTHING  # the messages that have a value
    readings: Block = NOTHING  # the same after `rate`
    rows: Block = NOTHING  # the watched fields, all filled in, after `every`
    first_row: int = 0  # the stream's number for the first of the rows
