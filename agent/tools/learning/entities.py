"""A recording's entities or fields as separate columns, and which column is which field of a stream.

Each column is cut to the days that the long memory can use. A doubtful match is an error, never a guess.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from agent.blocks import Block, Floats
from agent.config import StreamSettings
from agent.errors import UserError
from agent.formats.selection import device_of
from agent.formats.times import Order
from agent.logs import listed, log, quietly
from agent.streams import housekeeping
from agent.streams.stream import Outcome
from agent.tools.playback.play import Playback
from agent.tools.playback.stream import PlayedStream

# The memory's year, and six weeks before it. Of a fast sensor, fewer days are kept once they hold so many
# readings, but at least the six weeks and two before them.
DAYS, LEAST_DAYS, MOST_READINGS = 434, 56, 4_000_000
DAY = 86_400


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
    def __init__(self, name: str, settings: StreamSettings) -> None:
        super().__init__(name, settings)
        # By field and day, arrays of (readings, 2): the time, and the value.
        self._days: dict[str, dict[float, list[Floats]]] = defaultdict(lambda: defaultdict(list))
        self._counts: Counter[str] = Counter()

    def _take_heard(self, outcome: Outcome, sent: Block, good: Block, block: Block) -> None:
        self.rows.built += len(block)
        for field, values in zip(block.fields, block.values.T, strict=True):
            pairs = np.column_stack((block.walls, values))
            days = self._days[field]
            if len(pairs := pairs[np.isfinite(pairs).all(axis=1)]):
                for some in np.split(pairs, np.flatnonzero(np.diff(pairs[:, 0] // DAY)) + 1):
                    days[some[0, 0] // DAY].append(some)
            self._counts[field] += len(pairs)
            while len(days) > (LEAST_DAYS if self._counts[field] > MOST_READINGS else DAYS):
                self._counts[field] -= sum(map(len, days.pop(min(days))))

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
    playback = Playback(path, dates, "", {"": reading}, _Gatherer)
    try:
        for _ in playback:
            pass
    except UserError:
        if not mark or path == "-":
            raise
        return read_columns(path, dates, replace(settings, split_by=()))  # one device's file needs no key
    streams = playback.streams
    if mark and not (streams := [each for each in streams if each.mark == mark]):
        device = " and ".join(f"{key} {value}" for key, value in device_of(mark).items())
        raise UserError(f"{path} has no readings with {device}; give a recording of that device")
    columns = [column for each in streams if isinstance(each, _Gatherer) for column in each.columns()]
    if not columns:
        raise UserError(f"{path} has no times, so it cannot tell what a day is like")
    return columns


_NAMELESS = "value", "state"
_SHORTEST_STEM = 4  # "temp" stands for "temperature"
# Words that say where a reading stands in a message, or its unit, and not what it is.
_FILLERS = {"sensor", "binary", "c", "f", "w", "v", "a", "pct"}


def match(
    columns: Sequence[Column],
    stream: str,
    fields: Sequence[str],
    topic: str | None,
    joined: Mapping[str, str],
) -> dict[str, Column]:
    """By field. `fields` may be empty, for a stream that has not reported yet."""
    columns = [column for column in columns if topic and column.topic == topic] or columns
    if not fields:
        return _all_but_housekeeping(columns, stream, topic)
    alone = len(fields) == len(columns) == 1
    best = {}
    for field in fields:
        if found := _likeliest(columns, field, stream, joined.get(field), alone):
            best[field] = found
    # A column that fits two fields belongs to the one that it fits better.
    return {
        field: column
        for field, (rank, column) in best.items()
        if not any(other is column and name != field and own >= rank for name, (own, other) in best.items())
    }


def _all_but_housekeeping(columns: Sequence[Column], stream: str, topic: str | None) -> dict[str, Column]:
    if len({column.topic for column in columns}) > 1 or columns[0].topic not in (None, topic):
        raise UserError(f"{stream} has not reported yet; wait until it has, or name its `fields`")
    left_out = housekeeping.left_out(column.field for column in columns)
    return {column.field: column for column in columns if column.field not in left_out}


def _likeliest(
    columns: Sequence[Column], field: str, stream: str, topic: str | None, alone: bool
) -> tuple[tuple[int, ...], Column] | None:
    """The highest rank for this field, and its column. Raises UserError if several columns share it."""
    ranks = [_rank(column, field, stream, topic, alone) for column in columns]
    highest = max(ranks, default=())
    if not highest:
        return None
    best = [column for column, rank in zip(columns, ranks, strict=True) if rank == highest]
    if len(best) > 1:
        names = [" ".join(filter(None, dict.fromkeys((column.topic, column.name)))) for column in best]
        raise UserError(f"{field} could be any of {listed(names)}; leave only one of them in the file")
    return highest, best[0]


def _rank(column: Column, field: str, stream: str, topic: str | None, alone: bool) -> tuple[int, ...]:
    """Empty if the column is not that field. Otherwise, higher is likelier."""
    has, wanted = _words(column.name), _words(stream if field in _NAMELESS else field)
    of_stream = sum(_is_among(word, _words(f"{column.topic or ''} {column.name}")) for word in _words(stream))
    if (topic and column.topic == topic) or column.name.casefold() == field.casefold():
        return 3, column.name == field, of_stream
    # The last word says what is measured: `ENERGY.Power` is `sensor.fridge_power`, not `fridge_power_factor`.
    if has and wanted and _is_among(wanted[-1], has if field in _NAMELESS else has[-1:]):
        return 2, sum(_is_among(word, has) for word in wanted), of_stream
    return (1,) if alone and (field in _NAMELESS or column.name.casefold() in _NAMELESS) else ()


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[(\[].*[)\]]", " ", name).casefold()
    return [word for word in re.findall(r"[^\W_]+", spaced) if word not in _FILLERS]


def _is_among(word: str, words: Sequence[str]) -> bool:
    pairs = (sorted((word, other), key=len) for other in words)
    return any(a == b or (len(a) >= _SHORTEST_STEM and b.startswith(a)) for a, b in pairs)


def joined_from_entities(
    path: str, dates: Order | None, name: str, settings: StreamSettings
) -> StreamSettings:
    """Settings that play an export whose entities are not the stream's topics, matched as `learn` would.

    Raises UserError, naming what the file has, if no entity is one of the stream's fields.
    """
    fields = list(settings.fields or settings.topics)
    with quietly():
        columns = read_columns(path, dates, settings, None)
    matched = match(columns, name, fields, None, settings.topics)
    if not (topics := {field: column.topic for field, column in matched.items() if column.topic}):
        names = listed(dict.fromkeys(column.topic or column.field for column in columns))
        raise UserError(f"{path}: found no samples of {listed(fields)}; it has {names}")
    for field, topic in topics.items():
        log.info("%s: %s is taken from %s", name, field, topic)
    own = {field: each for field, each in settings.fields.items() if field in topics}
    return replace(settings, serial=None, topic=None, split_by=(), topics=topics, fields=own)
