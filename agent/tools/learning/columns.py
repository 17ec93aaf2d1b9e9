"""A recording as separate columns of readings, each cut to the days that the long memory can use."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from agent.blocks import Block, Floats
from agent.config import StreamSettings
from agent.errors import UserError
from agent.formats.selection import device_of
from agent.formats.times import Order
from agent.streams.events import Event
from agent.tools.playback.play import play
from agent.tools.playback.stream import PlayedStream

# The memory's six weeks, and two before them, so that a fault in their first days is known as one.
DAYS, DAY = 56, 86_400


@dataclass(frozen=True)
class Column:
    topic: str | None  # or the entity, in an export that has a row for each state
    field: str
    times: Floats  # UTC epoch seconds
    values: Floats

    @property
    def name(self) -> str:
        return self.topic if self.topic and self.field == "value" else self.field


class _Gatherer(PlayedStream):
    def __init__(
        self, agent: str, name: str, settings: StreamSettings, emit: Callable[[Event], None]
    ) -> None:
        super().__init__(agent, name, settings, emit)
        # By field and day, arrays of (readings, 2): the time, and the value.
        self._days: dict[str, dict[float, list[Floats]]] = defaultdict(lambda: defaultdict(list))

    def _take_readings(self, block: Block) -> None:
        self.rows.built += len(block)
        for field, values in zip(block.fields, block.values.T, strict=True):
            pairs, days = np.column_stack((block.walls, values)), self._days[field]
            if len(pairs := pairs[np.isfinite(pairs).all(axis=1)]):
                for some in np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0] // DAY)) + 1):
                    days[some[0, 0] // DAY].append(some)
            for day in sorted(days)[:-DAYS]:
                del days[day]

    def columns(self) -> Iterator[Column]:
        for field, days in self._days.items():
            if days:
                yield Column(
                    self.found_on, field, *np.concatenate([x for day in days.values() for x in day]).T
                )


def read_columns(
    path: str, dates: Order | None, settings: StreamSettings, mark: str | None = None
) -> list[Column]:
    reading = replace(settings, serial=None, topic=None, topics={}, fields={}, every=None)
    try:
        streams = play(path, dates, "", {"": reading}, lambda _: None, _Gatherer)
    except UserError:
        if not mark or path == "-":
            raise
        return read_columns(path, dates, replace(settings, split_by=()))  # one device's file needs no key
    if mark and not (streams := [each for each in streams if each.mark == mark]):
        device = " and ".join(f"{key} {value}" for key, value in device_of(mark).items())
        raise UserError(f"{path} has no readings with {device}; give a recording of that device")
    columns = [column for each in streams if isinstance(each, _Gatherer) for column in each.columns()]
    if not columns:
        raise UserError(f"{path} has no times, so it cannot tell what a day is like")
    return columns
