"""A recording played through streams. Its own times stand in for both clocks."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from agent.checks.change import MakeWatch, Watch
from agent.config import StreamSettings
from agent.config.settings import MAX_STREAMS
from agent.errors import UserError
from agent.events import Event
from agent.formats import Unreadable
from agent.formats.times import Order
from agent.logs import log
from agent.streams.router import MAX_TOPICS, Router
from agent.streams.row_builder import listed
from agent.streams.stream import Stream
from agent.tools import recordings
from agent.tools.recordings import Record
from agent.tools.row_recorder import RowRecorder

# Unreadable lines looked past, to see whether a recording is a table or a capture of topics.
MAX_PREAMBLE = 100
# A clock that is set back goes back once. So many more steps back than forward mean a reversed file.
BACKWARDS = 10


class _Clock:
    """Never runs backwards, as a recording's times do when summer time ends. Without times, it counts."""

    def __init__(self) -> None:
        self._now = self._offset = 0.0
        self._wall: float | None = None
        self._steps_back = 0

    def read(self, time: float | None) -> tuple[float, float | None]:
        if time is None:
            self._now += self._wall is None
            return self._now, self._wall
        if self._wall is not None and self._steps_back < BACKWARDS:
            self._steps_back = max(0, self._steps_back + (time < self._wall) - (time > self._wall))
            if self._steps_back == BACKWARDS:
                log.warning("times run backwards, so rises will show as falls; sort the file oldest first")
        if self._wall is not None and time + self._offset < self._now:
            self._offset = self._now - time
        self._now, self._wall = time + self._offset, time
        return self._now, time


def play(
    path: str,
    dates: Order | None,
    agent: str,
    streams: dict[str, StreamSettings],
    emit: Callable[[Event], None],
    make_watch: MakeWatch = Watch,
) -> list[Stream]:
    """Play a file, or stdin for "-", and return the streams that got samples."""
    name, settings = next(iter(streams.items()))
    read = partial(recordings.read, path, settings if len(streams) == 1 else None, dates=dates)
    records = read(progress=True)
    head = []
    for record in islice(records, MAX_PREAMBLE):
        head.append(record)
        if not isinstance(record.values, Unreadable):
            break
    records = chain(head, records)
    if head and head[-1].topic is not None:
        if not any(s.topic or s.topics for s in streams.values()):
            streams = _streams_of_capture(name, settings, read if path != "-" else None)
        if path != "-" and (joined := {t for s in streams.values() for t in s.topics.values()}):
            records = _in_time_order(read, joined)
        played = _play_capture(records, agent, streams, Router(emit, make_watch=make_watch))
    elif len(streams) > 1:
        raise UserError(f"say with --stream which of these the recording is: {listed(streams)}")
    else:
        played = [Stream(name, settings, emit, make_watch)]
        _play_table(records, played[0])
    if not (fed := [stream for stream in played if stream.table.samples]):
        wanted = [name for s in streams.values() for name in s.fields or filter(None, [s.topic])]
        raise UserError(f"{path}: found no samples{f' of {listed(wanted)}' if wanted else ''}")
    return fed


def play_and_keep(
    path: str,
    dates: Order | None,
    agent: str,
    streams: dict[str, StreamSettings],
    emit: Callable[[Event], None],
    scored: bool = False,
) -> tuple[list[Stream], list[RowRecorder]]:
    """`play`, keeping the rows. A stream has a further recorder each time that a field joins it."""
    recorders: list[RowRecorder] = []

    def make_recorder(*arguments: Any) -> RowRecorder:
        recorders.append(partial(RowRecorder, scored=scored)(*arguments))
        return recorders[-1]

    return play(path, dates, agent, streams, emit, make_recorder), recorders


def _play_table(records: Iterable[Record], stream: Stream) -> None:
    clock = _Clock()
    for record in records:
        now, wall = clock.read(record.time)
        if wall is not None:
            stream.advance(now, wall, now)
        if not isinstance(record.values, bytes):
            if wall is None and stream.settings.every and isinstance(record.values, dict):
                raise _needs_times(stream)
            stream.take(record.values, now, wall)
    _finish(stream)


def _play_capture(
    records: Iterable[Record], agent: str, streams: dict[str, StreamSettings], router: Router
) -> list[Stream]:
    """Route each message as the daemon would. Each topic has a clock: exports list one after another."""
    router.configure(agent, streams, 0.0)
    clocks: dict[str, _Clock] = {}
    for record in records:
        if record.topic is None or not isinstance(record.values, bytes):
            continue
        if routes := router.routes_for(record.topic):
            clock = clocks.get(record.topic) or _Clock()
            if len(clocks) < MAX_TOPICS:
                clocks[record.topic] = clock
            now, wall = clock.read(record.time)
            for stream in (route.stream for route in routes if route.stream):
                if wall is None and stream.settings.every:
                    raise _needs_times(stream)
                stream.advance(now, wall, now)
            router.message(record.topic, record.values, False, now, wall)
    for stream in router.streams.values():
        _finish(stream)
    return list(router.streams.values())


def _streams_of_capture(
    name: str, settings: StreamSettings, read: Callable[[], Iterator[Record]] | None
) -> dict[str, StreamSettings]:
    """A stream per topic, named after it. Or one joined stream, if the fields asked for are topics."""
    settings = replace(settings, serial=None)
    if (
        read
        and settings.fields
        and {r.topic for r in read() if r.topic in settings.fields} == set(settings.fields)
    ):
        return {name: replace(settings, topics={field: field for field in settings.fields})}
    return {"": replace(settings, topic="#", max_streams=MAX_STREAMS)}


def _in_time_order(read: Callable[[], Iterator[Record]], topics: set[str]) -> Iterator[Record]:
    """The records of a file, with `topics` interleaved by time. It is read once per topic, in flat memory."""

    def only(topic: str) -> Iterator[Record]:
        return (record for record in read() if record.topic == topic)

    joined = heapq.merge(*map(only, sorted(topics)), key=lambda record: (record.time or 0.0, record.line))
    return chain(joined, (record for record in read() if record.topic not in topics))


def _needs_times(stream: Stream) -> UserError:
    return UserError(f"{stream.name}: `every` needs a recording with times, and this one has none")


def _finish(stream: Stream) -> None:
    if stream.table.watch is None:
        stream.table.settle()
    stream.check_fields(final=True)
