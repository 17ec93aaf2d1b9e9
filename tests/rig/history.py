"""A real recorder and streams, on a clock that the caller turns."""

import numpy as np

from agent.alerts.alert import Alert
from agent.blocks import Block
from agent.checks.findings import Position
from agent.config import StreamSettings
from agent.store.history.recorder import LONGEST_PERIOD, Recorder
from agent.streams.stream import Stream

START = 1_767_225_600  # 2026-01-01


def alert(id, time=START, stream="s0"):
    place = Position(0, time)
    return Alert(
        **{"kind": "silent", "time": time, "now": 0.0, "start": place, "stop": place, "at": place},
        **{"id": id, "agent": "shed", "stream": stream, "summary": f"{stream}: silent", "units": ()},
        **{"psi": None, "window": 50, "alpha": 3.0},
    )


class Site:
    def __init__(self, folder, count=1, checked=True):
        folder.mkdir(exist_ok=True)
        self.recorder, self.now = Recorder(folder), 0.0
        self._fed, self._wall = 0.0, START
        names = [f"s{number}" for number in range(count)]
        self.streams = {name: Stream(name, StreamSettings()) for name in names}
        for stream in () if checked else self.streams.values():
            stream.checks.clear()

    def feed(self, walls, **columns):
        """Every stream gets these readings."""
        nows = self._fed + np.cumsum(np.diff(walls, prepend=self._wall).clip(0, 86_400))
        block, self._fed, self._wall = Block.of_columns(columns, nows, walls), nows[-1], walls[-1]
        for stream in self.streams.values():
            for samples in stream.take(block).samples:
                self.recorder.observe(samples)

    def write(self, wall, after=LONGEST_PERIOD, wait=60):
        """True once what is due `after` so many seconds is written."""
        self.now += after
        self.recorder.write_due(self.streams, self.now, wall)
        return self.recorder.writer.wait(wait)
