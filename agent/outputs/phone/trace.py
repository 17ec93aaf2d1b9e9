"""A stream's last few readings, for charts: the history on disk may be a minute behind, or switched off."""

import math
from array import array

from agent.blocks import Block
from agent.checks.check import Check
from agent.config import StreamSettings

KEPT = 120  # readings of each field
MOST_FIELDS = 64


class Trace(Check):
    name = "trace"
    takes_rows = False

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        super().__init__(stream, settings)
        self._pairs: dict[str, array[float]] = {}  # by field: time, value, time, ...

    def take(self, block: Block, first: int) -> tuple[()]:
        times = block.walls[-KEPT:].tolist()
        for name, values in zip(block.fields, block.values[-KEPT:].T.tolist(), strict=True):
            if (pairs := self._pairs.get(name)) is None:
                if len(self._pairs) >= MOST_FIELDS or (
                    self.settings.fields and name not in self.settings.fields
                ):
                    continue
                pairs = self._pairs[name] = array("d")
            for time, value in zip(times, values, strict=True):
                if not math.isnan(time + value):
                    pairs.extend((time, value))
            del pairs[: -2 * KEPT]
        return ()

    def readings(self, field: str) -> list[tuple[float, float]]:
        """Times and values, oldest first."""
        pairs = self._pairs.get(field, array("d"))
        return list(zip(pairs[::2], pairs[1::2], strict=True))
