"""Plays a capture of topics, an export that has a row for each state, or a table of several devices."""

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
from agent.site import Event, Site
from agent.streams.decoding import LONGEST_RUN, apart, mark_of
from agent.streams.router import MAX_TOPICS, Route
from agent.tools.playback.stream import Clock, pass_time, undated
from agent.tools.recordings import Messages, Part, Skipped

Message = tuple[str, bytes, float]  # topic, payload, time
Share = list[tuple[Route, bytes, float, float, int]]  # payloads with both times, and their place in the run
ROWS = "rows"


class Capture:
    """Routes each message as the daemon would. Each topic has a clock: exports list one after another."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._clocks: dict[str, Clock] = {}
        self._horizon = Horizon()
        self._played_to: dict[str, tuple[float, float]] = {}  # by stream: both times of its last message

    def play(self, runs: Iterable[Iterable[Message]]) -> Iterator[Event]:
        for run in runs:
            shares: dict[str, Share] = {}
            yield from alerts_last(self._play_run(run, shares), shares)
            yield from alerts_last(self._pass_time(self._horizon.so_far), {})
            if len(self._clocks) > 1:  # or an export may be about to go back for its second topic
                yield from alerts_last(self._compare_siblings(self._horizon.so_far), {})
        yield from self._finish()

    def play_table(self, parts: Iterable[Part]) -> Iterator[Event]:
        """For rows without topics, which `split_by` parts. The one stream's topic must be `ROWS`."""
        (route,) = self._site.router.routes_for(ROWS)
        for part in parts:
            if isinstance(part, Skipped):
                self._site.skip(route, part.what)
            elif isinstance(part, Block):
                blocks = (self._clock(mark_of(block) or "").timed(block) for block in apart(part))
                yield from alerts_last(self._deliver(route, blocks), {})
        if times := [wall for _, wall in self._played_to.values() if wall == wall]:
            self._horizon.note(ROWS, max(times))
        yield from self._finish()

    def _clock(self, source: str) -> Clock:
        clock = self._clocks.get(source) or Clock()
        if len(self._clocks) < MAX_TOPICS:
            self._clocks[source] = clock
        return clock

    def _deliver(self, route: Route, blocks: Iterable[Block]) -> Iterator[Event]:
        """For a route that splits."""
        for marked in blocks:
            stream, block = self._site.stream_for(route, marked)
            if stream:
                yield from self._site.take(stream, block)
                self._played_to[stream.name] = last = float(block.nows[-1]), float(block.walls[-1])
                yield from pass_time(self._site, stream, *last)

    def _finish(self) -> Iterator[Event]:
        yield from alerts_last(self._pass_time(self._horizon.at_end), {})
        yield from alerts_last(self._compare_siblings(self._horizon.at_end), {})
        yield from alerts_last(self._site.finish(), {})

    def _compare_siblings(self, wall: float) -> list[Event]:
        return self._site.compare_siblings(wall, wall)

    def _pass_time(self, until: float) -> Iterator[Event]:
        """Time passes for the streams that have stopped too, while others go on."""
        for name, (now, wall) in self._played_to.items():
            if wall < until:
                yield from pass_time(self._site, self._site.streams[name], now + (until - wall), until)

    def _play_run(self, run: Iterable[Message], shares: dict[str, Share]) -> Iterator[Event]:
        """Each stream takes its share at one go. Those are left in `shares`."""
        site = self._site
        for number, (topic, payload, time) in enumerate(run):
            self._horizon.note(topic, time)
            if not (routes := site.router.routes_for(topic)):
                continue
            now, wall = self._clock(topic).read(time)
            for route in routes:
                if route.stream or route.splits:
                    shares.setdefault(route.name, []).append((route, payload, now, wall, number))
                else:  # streams must be found in the order of the messages
                    yield from site.take_all(route, [route.batch([payload], [now], [wall])])
                    if route.stream:
                        self._played_to[route.name] = now, wall
        for share in shares.values():
            yield from self._play_share(share)

    def _play_share(self, share: Share) -> Iterator[Event]:
        columns = (zip(*some, strict=True) for _, some in groupby(share, lambda each: id(each[0])))
        batches = [routes[0].batch(*rest[:3]) for routes, *rest in columns]
        route, _, now, wall, _ = share[-1]
        if route.stream:
            yield from self._site.take_all(route, batches)
            yield from pass_time(self._site, route.stream, now, wall)
            self._played_to[route.name] = now, wall
            return
        for batch in batches:
            while batch.left:
                yield from self._deliver(route, self._site.decode(route, [batch], lambda: False))


def alerts_last(events: Iterable[Event], shares: dict[str, Share]) -> Iterator[Event]:
    """The same events, with the alerts in the order of the messages in `shares`, or else of time."""
    alerts = []
    for event in map(undated, events):
        if isinstance(event, Alert):
            alerts.append(event)
        else:
            yield event

    def message_of(alert: Alert) -> int:
        if not (share := shares.get(alert.stream) or shares.get(alert.stream.rpartition(".")[0])):
            return 0
        return share[bisect_left(share, alert.now, hi=len(share) - 1, key=itemgetter(2))][-1]

    yield from sorted(alerts, key=message_of if shares else lambda alert: alert.time or 0.0)


class Horizon:
    """The time up to which a capture has surely shown every message, so that a missing one is a silence."""

    def __init__(self) -> None:
        self._last_times: dict[str, float] = {}
        self._last = -math.inf
        self._steps_back, self._longest_step = 0, 0.0

    def note(self, topic: str, time: float) -> None:
        if time != time:
            return
        if time < self._last:
            self._steps_back += 1
            self._longest_step = max(self._longest_step, self._last - time)
        self._last = time
        if topic in self._last_times or len(self._last_times) < MAX_TOPICS:
            self._last_times[topic] = time

    @property
    def so_far(self) -> float:
        """Once times have gone back, earlier messages may yet come."""
        return -math.inf if self._steps_back else self._last

    @property
    def at_end(self) -> float:
        """An export goes back once for each topic. More steps are devices whose clocks disagree."""
        disagreement = self._longest_step if self._steps_back >= len(self._last_times) else 0.0
        return max(self._last_times.values(), default=-math.inf) - disagreement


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
