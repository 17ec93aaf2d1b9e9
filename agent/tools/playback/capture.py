"""Plays a capture of topics, or an export that has a row for each state."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby, islice
from operator import itemgetter

from agent.alerts.alert import Alert
from agent.blocks import Block
from agent.config import StreamSettings
from agent.config.settings import MAX_STREAMS
from agent.streams import devices
from agent.streams.decoding import LONGEST_RUN, Batch
from agent.streams.events import Event
from agent.streams.route import Route
from agent.streams.router import MAX_TOPICS, Router
from agent.streams.stream import Stream
from agent.tools.playback.horizon import Horizon
from agent.tools.playback.stream import Clock, PlayedStream
from agent.tools.recordings import Messages, Part, Skipped

Message = tuple[str, bytes, float]  # topic, payload, time
ROWS = "rows"


class Capture:
    """Routes each message as the daemon would. Each topic has a clock: exports list one after another."""

    def __init__(
        self,
        agent: str,
        streams: dict[str, StreamSettings],
        emit: Callable[[Event], None],
        make_stream: Callable[..., PlayedStream],
    ) -> None:
        self._emit, self._alerts, self._clocks = emit, list[Alert](), dict[str, Clock]()
        self._horizon = Horizon()
        self._played_to: dict[str, tuple[float, float]] = {}  # by stream: both times of its last message
        self._router = Router(self._on_event, make_stream=make_stream)
        self._router.configure(agent, streams, 0.0)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Alert):
            self._alerts.append(event)
        else:
            self._emit(event)

    def play(self, runs: Iterable[Iterable[Message]]) -> list[Stream]:
        for run in runs:
            self._play_run(run)
            self._pass_time(self._horizon.so_far)
        return self._finish()

    def play_table(self, parts: Iterable[Part]) -> list[Stream]:
        """For rows without topics, which `split_by` parts. The one stream's topic must be `ROWS`."""
        (route,) = self._router.routes_for(ROWS)
        for part in parts:
            if isinstance(part, Skipped):
                self._router.skip(route, part.what)
            elif isinstance(part, Block):
                for block in devices.apart(part):
                    self._deliver(route, self._clock(devices.mark_of(block) or "").timed(block))
                self._play_run([])
        if times := [wall for _, wall in self._played_to.values() if wall == wall]:
            self._horizon.note(ROWS, max(times))
        return self._finish()

    def _clock(self, source: str) -> Clock:
        clock = self._clocks.get(source) or Clock()
        if len(self._clocks) < MAX_TOPICS:
            self._clocks[source] = clock
        return clock

    def _deliver(self, route: Route, block: Block) -> None:
        if isinstance(stream := self._router.deliver(route, block), PlayedStream):
            self._played_to[stream.name] = last = float(block.nows[-1]), float(block.walls[-1])
            stream.pass_time(*last)

    def _play_shared(self, route: Route, batch: Batch) -> None:
        while batch.left:
            for block in self._router.decode(route, [batch], lambda: False):
                self._deliver(route, block)

    def _finish(self) -> list[Stream]:
        self._pass_time(self._horizon.at_end)
        for stream in self._router.streams.values():
            stream.finish()
        self._play_run([])
        return list(self._router.streams.values())

    def _pass_time(self, until: float) -> None:
        """Time passes for the streams that have stopped too, while others go on."""
        for name, (now, wall) in self._played_to.items() if until > -math.inf else ():
            if wall < until:
                stream = self._router.streams[name]
                assert isinstance(stream, PlayedStream)
                stream.pass_time(now + (until - wall), until)
        self._play_run([])

    def _play_run(self, run: Iterable[Message]) -> None:
        """Each stream takes its share at one go. The alerts then get the order of the messages again."""
        shares: dict[str, list[tuple[Route, bytes, float, float, int]]] = {}
        for number, (topic, payload, time) in enumerate(run):
            self._horizon.note(topic, time)
            if routes := self._router.routes_for(topic):
                now, wall = self._clock(topic).read(time)
                for route in routes:
                    if route.stream or route.splits:
                        shares.setdefault(route.name, []).append((route, payload, now, wall, number))
                    else:  # streams must be found in the order of the messages
                        self._router.take(route, [route.batch([payload], [now], [wall])])
                        if route.stream:
                            self._played_to[route.name] = now, wall
        for share in shares.values():
            columns = (zip(*some, strict=True) for _, some in groupby(share, lambda each: id(each[0])))
            route, _, now, wall, _ = share[-1]
            batches = [routes[0].batch(*rest[:3]) for routes, *rest in columns]
            if route.splits:
                for batch in batches:
                    self._play_shared(route, batch)
                continue
            self._router.take(route, batches)
            assert isinstance(route.stream, PlayedStream)
            route.stream.pass_time(now, wall)
            self._played_to[route.name] = now, wall

        def message_of(alert: Alert) -> int:
            share = shares.get(alert.stream) or shares.get(alert.stream.rpartition(".")[0])
            return (
                share[bisect_left(share, alert.now, hi=len(share) - 1, key=itemgetter(2))][-1] if share else 0
            )

        for alert in sorted(self._alerts, key=message_of if shares else lambda each: each.time or 0.0):
            self._emit(alert)
        self._alerts.clear()


def messages_of(parts: Iterable[Part]) -> Iterator[Message]:
    for part in parts:
        if isinstance(part, Messages):
            yield from zip(part.topics, part.payloads, part.times, strict=True)


def streams_of_capture(
    name: str, settings: StreamSettings, read: Callable[[], Iterator[Part]] | None
) -> dict[str, StreamSettings]:
    """A stream per topic, named after it. Or one joined stream, if the fields asked for are topics."""
    settings, fields = replace(settings, serial=None), settings.fields.keys()
    if read and fields and {topic for topic, _, _ in messages_of(read()) if topic in fields} == fields:
        return {name: replace(settings, topics={field: field for field in fields})}
    return {"": replace(settings, topic="#", max_streams=MAX_STREAMS)}


def in_time_order(read: Callable[[], Iterator[Part]], topics: set[str]) -> Iterator[list[Message]]:
    """A file's messages, with `topics` interleaved by time. It is read once per topic, in flat memory."""

    def only(topic: str) -> Iterator[tuple[float, int, Message]]:
        return (
            (m[2] if m[2] == m[2] else 0.0, n, m) for n, m in enumerate(messages_of(read())) if m[0] == topic
        )

    joined = (message for _, _, message in heapq.merge(*map(only, topics)))
    messages = chain(joined, (message for message in messages_of(read()) if message[0] not in topics))
    return iter(lambda: list(islice(messages, LONGEST_RUN)), [])
