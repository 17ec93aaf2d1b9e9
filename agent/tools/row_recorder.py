"""A watch that keeps every row, for the commands that need a recording whole. The daemon has none."""

import math
from array import array
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from agent.checks.change import Watch
from agent.config import StreamSettings
from agent.errors import UserError
from agent.events import Event

MAX_VALUES = 50_000_000  # 400 MB

Floats: TypeAlias = "np.ndarray[Any, np.dtype[np.float64]]"


class RowRecorder(Watch):
    """The rows of one stream from its sample `first` on, as its detector gets them."""

    def __init__(
        self,
        name: str,
        fields: tuple[str, ...],
        settings: StreamSettings,
        emit: Callable[[Event], None],
        first: int = 0,
        scored: bool = False,
    ) -> None:
        super().__init__(name, fields, settings, emit, first)
        self.settings, self._scored = settings, scored
        self._values, self._walls = array("d"), array("d")

    @property
    def rows(self) -> Floats:
        """(n, fields)"""
        return np.frombuffer(self._values).reshape(-1, len(self.fields))

    @property
    def times(self) -> Floats:
        """(n,): UTC epoch seconds, NaN where the recording has none."""
        return np.frombuffer(self._walls)

    def add(self, row: Iterable[float], now: float, wall: float | None) -> bool:
        if len(self._values) > MAX_VALUES:
            raise UserError(f"{self.name}: more than {MAX_VALUES:,} values; cut the file, or name --fields")
        values = tuple(row)
        self._values.extend(values)
        self._walls.append(math.nan if wall is None else wall)
        if self._scored:
            return super().add(values, now, wall)
        self.samples += 1
        return False

    def _time(self, sample: int) -> float:
        return self._walls[sample - self.first]
