"""The set of running streams, and which of them each topic and port feeds."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from agent import topics
from agent.blocks import Block, Floats
from agent.config import StreamSettings
from agent.config.settings import MAX_STREAMS
from agent.errors import UserError
from agent.formats import LineSplitter, Unreadable, decoder_for
from agent.logs import Throttle, excerpt, log
from agent.streams import conditioning, housekeeping
from agent.streams.decoding import Batch, decode
from agent.streams.events import Event
from agent.streams.naming import child_name
from agent.streams.route import Route
from agent.streams.sample_clock import without_stamps
from agent.streams.saved import identity
from agent.streams.sources import port_of, sources_of
from agent.streams.stream import Stream

# Topics whose routes are remembered. One that has fed no stream is forgotten when there are more.
MAX_TOPICS = 8192


class Router:
    def __init__(
        self,
        emit: Callable[[Event], None],
        recall: Callable[[Stream, float], None] = lambda *_: None,
        make_stream: Callable[[str, str, StreamSettings, Callable[[Event], None]], Stream] = Stream,
    ) -> None:
        """`recall` is called with each new stream, to give it what was saved."""
        self._emit, self._recall, self._make_stream = emit, recall, make_stream
        self.streams: dict[str, Stream] = {}
        # Those with a stream, by its name and their field or source.
        self.routes: dict[tuple[str, str], Route] = {}
        self._settings: Mapping[str, StreamSettings] = {}
        self._agent = ""
        self._by_topic: dict[str, list[Route]] = {}
        self._by_port: dict[str, list[Route]] = {}
        self._exact: dict[str, list[Route]] = {}
        self._wildcards: dict[str, str] = {}
        self._children: dict[str, int] = {}
        self._splitters: dict[str, LineSplitter] = {}
        self._up: set[str | None] = set()  # ports, and None for the broker
        self._full = Throttle()

    def configure(self, agent: str, streams: Mapping[str, StreamSettings], now: float) -> None:
        """Streams keep what they have learned unless their `identity` changes."""
        same = {
            n
            for n, s in streams.items()
            if n in self._settings and identity(self._settings[n]) == identity(s)
        }
        kept = {key: route for key, route in self.routes.items() if route.parent in same}
        self._agent, self._settings = agent, streams
        old = self.streams
        self.streams, self.routes, self._children = {}, {}, {}
        self._by_topic, self._by_port, self._exact, self._wildcards = {}, {}, {}, {}
        for name, settings in streams.items():
            if settings.topic and topics.is_wildcard(settings.topic):
                self._wildcards[name] = settings.topic
                continue
            table = self._by_port if settings.serial else self._exact
            for field, source in sources_of(settings):
                route = kept.pop((name, field or source), None) or Route(
                    name, name, source, decoder_for(settings, timed=True), field
                )
                table.setdefault(source, []).append(route)
                self._attach(route, now)
        for name, stream in self.streams.items():
            if stream is not old.get(name):
                self._recall(stream, now)
        for route in kept.values():
            self._adopt(route, now)

    def revive(self, name: str, topic: str, now: float) -> None:
        """Start the stream that a wildcard had found on `topic`, without waiting for it to speak."""
        for route in self.routes_for(topic):
            if route.stream is None and route.name == name:
                self._adopt(route, now)

    def _attach(self, route: Route, now: float) -> Stream:
        settings = self._settings[route.parent]
        if route.stream:
            route.stream.retune(self._agent, settings)
        elif route.name in self.streams:
            route.stream = self.streams[route.name]
        else:
            route.stream = self._make_stream(self._agent, route.name, settings, self._emit)
            route.stream.set_connected(port_of(settings) in self._up, now)
        self.streams[route.name] = route.stream
        route.stream.decoders[route.field or ""] = route.decoder
        self.routes[route.name, route.field or route.source] = route
        return route.stream

    def _adopt(self, route: Route, now: float) -> Stream | None:
        """Give a topic under a wildcard a stream, if there is room."""
        count, limit = self._children.get(route.parent, 0), self._settings[route.parent].max_streams
        if route.name in self.streams:
            why = f"there is already a stream called {route.name}"
        elif count >= limit or len(self.streams) >= MAX_STREAMS:
            why = f"max_streams is {limit}" if count >= limit else f"the agent has {MAX_STREAMS} streams"
        else:
            self._children[route.parent] = count + 1
            new, stream = route.stream is None, self._attach(route, now)
            stream.found_on = route.source
            if new:
                self._recall(stream, now)
            return stream
        if self._full.allows():
            log.warning(
                "%s: not watching %s, as the limit is reached: %s", route.parent, excerpt(route.source), why
            )
        return None

    def set_available(self, port: str | None, up: bool, now: float) -> None:
        (self._up.add if up else self._up.discard)(port)
        if port is not None:
            self._splitters.pop(port, None)  # the line that it was in the middle of
        for stream in self.streams.values():
            if port_of(stream.settings) == port:
                stream.set_connected(up, now)
                if up and port:
                    log.info("%s: reading %s", stream.name, port)

    def routes_for(self, topic: str) -> list[Route]:
        if (routes := self._by_topic.get(topic)) is not None:
            return routes
        if topic.startswith(topics.own(self._agent, "")):
            return []
        routes = list(self._exact.get(topic, ()))
        for parent, pattern in self._wildcards.items():
            if (
                not topics.wildcard_skips(pattern, topic)
                and (levels := topics.captures(pattern, topic)) is not None
            ):
                name = child_name(parent, levels)
                known = self.routes.get((name, topic))
                routes.append(
                    known or Route(name, parent, topic, decoder_for(self._settings[parent], timed=True))
                )
        if len(self._by_topic) >= MAX_TOPICS:
            self._by_topic.clear()
        if len(topic) < 512:
            self._by_topic[topic] = routes
        return routes

    def routes_on(self, port: str) -> list[Route]:
        return self._by_port.get(port, [])

    def latest(self, route: Route) -> Route | None:
        """What has become of a route since input was set aside for it: a reload may have replaced it."""
        if (known := self.routes.get((route.name, route.field or route.source))) is not None:
            return known if known.source == route.source else None
        return next((each for each in self.routes_for(route.source) if each.name == route.name), None)

    def lines(self, port: str, data: bytes) -> list[bytes | Unreadable]:
        return self._splitters.setdefault(port, LineSplitter()).feed(data)

    def decode(self, route: Route, batches: Iterable[Batch], enough: Callable[[], bool]) -> list[Block]:
        """The next samples for a route's stream. Under a wildcard, the first that is worth one starts it."""
        blocks, skipped = decode(batches, enough if route.stream else lambda: True)
        while blocks and not route.stream:
            block = blocks.pop(0)
            worthy = np.flatnonzero(~np.isnan(self._worth_watching(route, without_stamps(block))).all(axis=1))
            if len(worthy) and self._adopt(route, float(block.nows[worthy[0]])):
                blocks.insert(0, block[worthy[0] :])
        for each in skipped if route.stream else ():
            self.streams[route.name].skip(each)
        return blocks

    def _worth_watching(self, route: Route, block: Block) -> Floats:
        if fields := self._settings[route.parent].fields:
            return conditioning.pick(block, fields).values
        levels = route.name.removeprefix(route.parent)  # they name a bare number
        return block.columns(
            tuple(
                name for name in block.fields if not housekeeping.by_name(levels if name == "value" else name)
            )
        )

    def deliver(self, route: Route, block: Block, retained: bool = False) -> None:
        """A bug met in one stream costs that stream one block."""
        if stream := route.stream:
            try:
                stream.take(block, retained)
            except (UserError, OSError):
                raise
            except Exception:
                stream.fault(len(block))

    def take(self, route: Route, batches: list[Batch], retained: bool = False) -> None:
        """Decode and deliver all of these, for a caller with no other stream to serve meanwhile."""
        waiting = deque(batches)
        while waiting:
            for block in self.decode(route, waiting, lambda: False):
                self.deliver(route, block, retained)
            while waiting and not waiting[0].left:
                waiting.popleft()

    def advance(self, now: float, wall: float, broker_alive: float) -> bool:
        """Let time pass. True if a sensor is overdue, and only news from the broker can settle it."""
        in_doubt = False
        for stream in self.streams.values():
            try:
                in_doubt |= stream.advance(now, wall, now if stream.settings.serial else broker_alive)
            except Exception:
                stream.fault(1)
        return in_doubt

    def forgive(self, now: float) -> None:
        """The agent itself stood still, so the pause up to `now` is no sensor's fault."""
        for stream in self.streams.values():
            if stream.silence.since is not None:
                stream.silence.restart(now)

    def drop(self, topic: str, count: int) -> None:
        for route in self.routes_for(topic):
            if route.stream:
                route.stream.dropped += count
