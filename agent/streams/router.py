"""The set of running streams, and which of them each topic and port feeds."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from agent import topics
from agent.blocks import Block
from agent.checks.check import source_identity
from agent.config import StreamSettings
from agent.config.settings import MAX_STREAMS
from agent.errors import UserError
from agent.formats import LineSplitter, Unreadable, decoder_for
from agent.formats.selection import device_of
from agent.logs import Throttle, excerpt, listed, log
from agent.streams import devices
from agent.streams.decoding import LONGEST_RUN, Batch, decode
from agent.streams.events import Event
from agent.streams.naming import child_name
from agent.streams.route import Route
from agent.streams.sample_clock import without_stamps
from agent.streams.saved import Found, identity
from agent.streams.sharing import Sharing
from agent.streams.sources import port_of, sources_of
from agent.streams.stream import Stream
from agent.streams.unwatched import Unwatched, wanted_fields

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
        self._shared: dict[tuple[str, str], Route] = {}  # those that devices with a stream were split from
        self.unwatched, self._complaints = Unwatched(), Throttle()

    def configure(self, agent: str, streams: Mapping[str, StreamSettings], now: float) -> None:
        """Streams keep what they have learned unless their `identity` changes."""
        same = {
            n
            for n, s in streams.items()
            if n in self._settings and identity(self._settings[n]) == identity(s)
        }
        kept = {key: route for key, route in self.routes.items() if route.parent in same}
        self._agent, self._settings = agent, streams
        old, self.unwatched = self.streams, Unwatched()
        self._shared = {(r.shared.name, r.source): r.shared for r in kept.values() if r.shared}
        for shared in self._shared.values():
            shared.devices.clear()
        self.streams, self.routes, self._children = {}, {}, {}
        self._by_topic, self._by_port, self._exact, self._wildcards = {}, {}, {}, {}
        for name, settings in streams.items():
            if settings.topic and topics.is_wildcard(settings.topic):
                self._wildcards[name] = settings.topic
                continue
            table = self._by_port if settings.serial else self._exact
            for field, source in sources_of(settings):
                route = kept.pop((name, field or source), None) or self._route(name, name, source, field)
                table.setdefault(source, []).append(route)
                if not route.splits:
                    self._attach(route, now)
        for name, stream in self.streams.items():
            if stream is not old.get(name):
                self._recall(stream, now)
        for route in kept.values():
            self._adopt(route, now)

    def _route(self, name: str, parent: str, source: str, field: str | None = None) -> Route:
        settings = self._settings[parent]
        if settings.split_by and (shared := self._shared.get((name, source))):
            return shared
        sharing = None if settings.split_by or field else Sharing(settings, name)
        decoder = decoder_for(settings, timed=True)
        return Route(name, parent, source, decoder, field, sharing=sharing, splits=bool(settings.split_by))

    def _device(self, shared: Route, mark: str) -> Route:
        if known := shared.devices.get(mark):
            return known
        name = child_name(shared.name, list(device_of(mark).values()))
        return Route(name, shared.parent, shared.source, shared.decoder, shared=shared, mark=mark)

    def revive(self, found: Found, now: float) -> None:
        """Start a stream that a wildcard or `split_by` had found, without waiting for it to speak."""
        for route in self._routes_from(found.source):
            if (
                route.splits
                and found.mark
                and found.identity == source_identity(self._settings[route.parent])
            ):
                route = self._device(route, found.mark)
            if route.stream is None and route.name == found.name and not route.splits:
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
        """Give a device, or a topic under a wildcard, a stream, if there is room."""
        count, limit = self._children.get(route.parent, 0), self._settings[route.parent].max_streams
        if route.name in self.streams:
            why = f"there is already a stream called {route.name}"
        elif count >= limit or len(self.streams) >= MAX_STREAMS:
            why = f"max_streams is {limit}" if count >= limit else f"the agent has {MAX_STREAMS} streams"
        else:
            self._children[route.parent] = count + 1
            new, stream = route.stream is None, self._attach(route, now)
            stream.found_on, stream.mark = route.source, route.mark
            self.unwatched.reasons.pop(route.name, None)
            if route.shared and route.mark:
                route.shared.devices[route.mark] = route
                self._shared[route.shared.name, route.source] = route.shared
            if new:
                self._recall(stream, now)
            return stream
        self.unwatched.note(route, f"the limit is reached: {why}", is_trouble=True)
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
                routes.append(self.routes.get((name, topic)) or self._route(name, parent, topic))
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
        return next((each for each in self._routes_from(route.source) if each.name == route.name), None)

    def _routes_from(self, source: str) -> list[Route]:
        return self.routes_on(source) or self.routes_for(source)

    def lines(self, port: str, data: bytes) -> list[bytes | Unreadable]:
        return self._splitters.setdefault(port, LineSplitter()).feed(data)

    def decode(self, route: Route, batches: Iterable[Batch], enough: Callable[[], bool]) -> list[Block]:
        """The next samples for a route's stream. Under a wildcard, the first that is worth one starts it."""
        blocks, skipped = decode(batches, enough if route.stream or route.splits else lambda: True)
        while blocks and not route.stream and not route.splits:
            if (block := self._start(route, blocks.pop(0))) is not None:
                blocks.insert(0, block)
        for each in skipped if route.stream or route.splits else ():
            self.skip(route, each)
        return [own for block in blocks for own in devices.apart(block)] if route.splits else blocks

    def skip(self, route: Route, what: Unreadable) -> None:
        if route.stream:
            route.stream.skip(what)
        elif self._complaints.allows():
            log.warning("%s: skipped a message: %s: %s", route.name, what.reason, excerpt(what.text))

    def _start(self, route: Route, block: Block) -> Block | None:
        """Give the route a stream if the block has something to watch, and return it from there on."""
        wanted, why = wanted_fields(route, self._settings[route.parent], without_stamps(block))
        worthy = np.flatnonzero(~np.isnan(wanted.values).all(axis=1))
        if not len(worthy):
            if not any(other.stream for other in self._exact.get(route.source, ()) if other is not route):
                self.unwatched.note(route, why)
        elif self._adopt(route, float(block.nows[worthy[0]])):
            return block[worthy[0] :]
        return None

    def at_once(self, route: Route, block: Block) -> int:
        """How many of these samples their stream can take in one short step."""
        stream = route.devices.get(devices.mark_of(block) or "", route).stream
        return stream.change.at_once if stream else LONGEST_RUN

    def deliver(self, route: Route, block: Block, retained: bool = False) -> Stream | None:
        """Returns the stream that took it. A bug met in one stream costs that stream one block."""
        if mark := devices.mark_of(block):
            route, block = self._device(route, mark) if route.splits else route, devices.unmarked(block)
            if not route.stream and (rest := self._start(route, block)) is not None:
                block = rest
        elif route.splits:
            keys = listed(self._settings[route.parent].split_by)
            self.skip(
                route, Unreadable(f"`split_by` finds no {keys} in it", listed(filter(None, block.fields)))
            )
        if stream := route.stream:
            try:
                stream.take(block, retained)
            except (UserError, OSError):
                raise
            except Exception:
                stream.complaints.fault(len(block))
        return stream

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
                stream.complaints.fault(1)
        return in_doubt

    def forgive(self, now: float) -> None:
        """The agent itself stood still, so the pause up to `now` is no sensor's fault."""
        for stream in self.streams.values():
            if stream.silence.since is not None:
                stream.silence.restart(now)

    def drop(self, topic: str, count: int) -> None:
        for route in self.routes_for(topic):
            for each in (route, *route.devices.values()):  # whose they were is not known
                if each.stream:
                    each.stream.dropped += count
