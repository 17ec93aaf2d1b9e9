"""Keeps every row of a stream, for the commands that need a recording whole. The daemon has none."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from agent.alerts.alert import Alert
from agent.blocks import Floats, Samples
from agent.checks.change import finding
from agent.config import StreamSettings
from agent.errors import UserError
from agent.problems.gate import Gate
from agent.streams.stream import Stream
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

    def alert(self, gate: Gate, interval: Interval, row: int) -> Alert | None:
        """For a change that was found in these rows afterwards. A cooldown goes by the time of `row`."""
        found = finding(
            interval, self.fields, self.samples, lambda n: self._walls[n - self.first], self._walls[row]
        )
        verdict = gate.judge(replace(found, psi=self.psi or None))
        return verdict if isinstance(verdict, Alert) else None


class RowRecorder:
    def __init__(self) -> None:
        self.segments: list[Segment] = []
        self._latest: dict[str, Segment] = {}  # by stream

    def observe(self, samples: Samples, settings: StreamSettings) -> None:
        if not len(rows := samples.rows):
            return
        latest = self._latest.get(samples.stream)
        if latest is None or latest.fields != rows.fields:
            latest = self._latest[samples.stream] = Segment(
                samples.stream, rows.fields, settings, samples.first_row
            )
            self.segments.append(latest)
        latest.extend(rows.values, rows.walls)

    def finish(self, streams: Iterable[Stream]) -> list[Segment]:
        for stream in streams:
            if latest := self._latest.get(stream.name):
                latest.psi = stream.change.detector.psi
        return self.segments
