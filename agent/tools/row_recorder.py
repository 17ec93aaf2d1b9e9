"""Keeps every row of a stream, for the commands that need a recording whole. The daemon has none."""

from array import array
from dataclasses import dataclass, field, replace

import numpy as np

from agent.alerts.alert import Alert
from agent.alerts.maker import AlertMaker
from agent.blocks import Block, Floats
from agent.checks.change import finding
from agent.checks.check import Check
from agent.config import StreamSettings
from agent.errors import UserError
from icid_lite import Interval

MAX_VALUES = 50_000_000  # 400 MB


@dataclass
class Segment:
    """The rows of one stream from its sample `first` on, for as long as it has the same fields."""

    name: str
    fields: tuple[str, ...]
    settings: StreamSettings
    first: int = 0
    psi: int = 0  # that it was scored with
    _values: "array[float]" = field(default_factory=lambda: array("d"))
    _walls: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def rows(self) -> Floats:
        """(n, fields)"""
        return np.frombuffer(self._values).reshape(-1, len(self.fields))

    @property
    def times(self) -> Floats:
        """(n,): UTC epoch seconds, NaN where the recording has none."""
        return np.frombuffer(self._walls)

    @property
    def samples(self) -> range:
        return range(self.first, self.first + len(self._walls))

    def extend(self, rows: Floats, times: Floats) -> None:
        if len(self._values) + rows.size > MAX_VALUES:
            raise UserError(f"{self.name}: more than {MAX_VALUES:,} values; cut the file, or name --fields")
        self._values.frombytes(rows.tobytes())
        self._walls.frombytes(times.tobytes())

    def alert(self, maker: AlertMaker, interval: Interval, row: int) -> Alert | None:
        """For a change that was found in these rows afterwards. A cooldown goes by the time of `row`."""
        found = finding(
            interval, self.fields, self.samples, lambda n: self._walls[n - self.first], self._walls[row]
        )
        # No long memory has seen these rows, so what iCID has not seen before stands for the unusual.
        admitted = maker.filter.admit(replace(found, unusual=not found.seen_before), maker.settings)
        return maker.make(admitted, self.psi or None) if admitted else None


class RowRecorder(Check):
    """Takes rows as a check does, and finds nothing."""

    name = "recorder"

    def __init__(self, stream: str, settings: StreamSettings, segments: list[Segment]) -> None:
        super().__init__(stream, settings)
        self._segments = segments
        self.latest: Segment | None = None

    def take(self, block: Block, first: int) -> tuple[()]:
        if self.latest is None or self.latest.fields != block.fields:
            self.latest = Segment(self.stream, block.fields, self.settings, first)
            self._segments.append(self.latest)
        self.latest.extend(block.values, block.walls)
        return ()
