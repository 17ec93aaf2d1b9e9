"""Copies a stream's samples to a caller. What a slow one has no room for is dropped and counted."""

import base64
from collections.abc import Iterable, Mapping

import numpy as np

from agent.blocks import Block
from agent.checks.check import Check
from agent.checks.findings import Finding
from agent.daemon.control_socket import Caller
from agent.streams.stream import Stream

MAX_UNSENT = 2 << 20
HEARTBEAT = 1.0  # seconds; tells a quiet sensor from an agent that hangs


class SampleTap(Check):
    name = "record"
    takes_rows, takes_counts = False, True

    def __init__(self, stream: Stream, caller: Caller) -> None:
        super().__init__(stream.name, stream.settings)
        self._tapped, self._caller = stream, caller
        self._dropped, self._next_beat = 0, 0.0
        stream.checks.append(self)
        expected = stream.settings.fields or stream.settings.topics or stream.rows.row
        caller.send({"expected": list(expected)})

    def take(self, block: Block, first: int) -> Iterable[Finding]:
        if len(self._caller.unsent) > MAX_UNSENT:
            self._dropped += len(block)
        elif len(block):
            table = np.column_stack((block.walls, block.values))  # (samples, 1 + fields)
            self._caller.send({"fields": block.fields, "samples": base64.b64encode(table.tobytes()).decode()})
        return ()

    def tend(self, streams: Mapping[str, Stream], now: float) -> bool:
        """False once it has ended."""
        if streams.get(self.stream) is not self._tapped:
            self._caller.finish({"error": f"a reload has changed or removed {self.stream}; record it again"})
        if self._caller.gone or self._caller.finished:
            self._tapped.checks.remove(self)
            return False
        if (self._dropped or now >= self._next_beat) and len(self._caller.unsent) <= MAX_UNSENT:
            self._caller.send({"dropped": self._dropped})
            self._dropped, self._next_beat = 0, now + HEARTBEAT
        return True
