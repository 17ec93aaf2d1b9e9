"""The set of running streams, and which of them each topic, port and device feeds. No sample passes here."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as made

import numpy as np

from agent import topics
from agent.blocks import Block
from agent.checks.check import source_identity
from agent.config import StreamSettings
from agent.config.settings import MAX_STREAMS
from agent.discovery.device import DeviceSettings, EntityDecoder
from agent.formats import Decoder, Unreadable, decoder_for
from agent.formats.selection import device_of
from agent.logs import Throttle, listed, log, printable
from agent.streams import conditioning, housekeeping
from agent.streams.decoding import Batch
from agent.streams.doubts import Doubts
from agent.streams.saved import Found, identity
from agent.streams.sharing import Sharing
from agent.streams.stream import Stream
from agent.streams.timing import without_stamps

# Topics whose routes are remembered. One that has fed no stream is forgotten when there are more.
MAX_TOPICS = 8192
MAX_NAME_BYTES = 100
MOST_UNWATCHED = 100  # that are named in `status`
MOST_DOUBTED = 2000  # topics without a stream, whose readings are followed


@dataclass(slots=True, eq=False)
class Route:
    """How one topic or port leads to one stream, or with `split_by` to a route for each device."""

    name: str  # the stream's
    parent: str  # its name in the config
    source: str
    decoder: Decoder
    field: str | None = None  # what a joined topic's value is called
    stream: Stream | None = None  # under a wildcard, None until the topic has sent something to watch
    sharing: Sharing | None = None  # looks out for several devices, where there should be one
    splits: bool = False  # then it has no stream of its own, only `devices`
    devices: dict[str, "Route"] = made(default_factory=dict)  # those with a stream, by their marks
    shared: "Route | None" = None  # for a device: the route that it was split from
    mark: str | None = None

    def batch(
        self, payloads: Sequence[bytes | Unreadable], nows: Sequence[float], walls: Sequence[float]
    ) -> Batch:
        return Batch(self.decoder, payloads, nows, walls, self.field, sharing=self.sharing)

    def of_device(self, mark: str) -> "Route":
        if known := self.devices.get(mark):
            return known
        name = child_name(self.name, list(device_of(mark).values()))
        return Route(name, self.parent, self.source, self.decoder, shared=self, mark=mark)


class Router:
    def __init__(self, make_stream: Callable[[str, StreamSettings], Stream] = Stream) -> None:
        self._make_stream = make_stream
        self.streams: dict[str, Stream] = {}
        self.new: list[Stream] = []  # made since the caller last emptied this
        # Those with a stream, by its name and their field or source.
        self.routes: dict[tuple[str, str], Route] = {}
        self.unwatched: dict[str, str] = {}  # why, by the name that the stream would have
        self._doubts: dict[str, Doubts] = {}  # likewise
        self._settings: Mapping[str, StreamSettings] = {}
        self._agent = ""
        self._by_topic: dict[str, list[Route]] = {}
        self._by_port: dict[str, list[Route]] = {}
        self._exact: dict[str, list[Route]] = {}
        self._loose: dict[str, list[Route]] = {}  # of discovered devices, by a topic that has wildcards
        self._wildcards: dict[str, str] = {}
        self._children: dict[str, int] = {}
        self._up: set[str | None] = set()  # ports, and None for the broker
        self._shared: dict[tuple[str, str], Route] = {}  # those that devices with a stream were split from
        self._found: dict[str, Found] = {}  # by name; no more than there are checkpoints
        self._more_unwatched = Throttle()

    def configure(self, agent: str, streams: Mapping[str, StreamSettings], now: float) -> None:
        """Streams keep what they have learned unless their `identity` changes."""
        old = self._settings
        same = {name for name in streams if name in old and goes_on(old[name], streams[name])}
        kept = {key: route for key, route in self.routes.items() if route.parent in same}
        self._agent, self._settings = agent, streams
        self._shared = {(r.shared.name, r.source): r.shared for r in kept.values() if r.shared}
        for shared in self._shared.values():
            shared.devices.clear()
        self.streams, self.routes, self.unwatched, self._children = {}, {}, {}, {}
        self._by_topic, self._by_port, self._exact, self._wildcards, self._loose = {}, {}, {}, {}, {}
        for name, settings in streams.items():
            if settings.topic and topics.is_wildcard(settings.topic):
                self._wildcards[name] = settings.topic
                continue
            for field, source in _sources_of(settings):
                table = self._by_port if settings.serial else self._exact
                table = self._loose if settings.device and topics.is_wildcard(source) else table
                route = kept.pop((name, field or source), None) or self._route(name, name, source, field)
                table.setdefault(source, []).append(route)
                if not route.splits:
                    self._attach(route, now)
        for route in kept.values():
            self._adopt(route, now)

    def _route(self, name: str, parent: str, source: str, field: str | None = None) -> Route:
        settings = self._settings[parent]
        if settings.split_by and (shared := self._shared.get((name, source))):
            return shared
        if isinstance(settings, DeviceSettings):
            return Route(name, parent, source, EntityDecoder(settings.entities, source))
        sharing = None if settings.split_by or field else Sharing(settings, name)
        decoder = decoder_for(settings, timed=True, topic="" if settings.serial else source)
        if (found := self._found.get(name)) and found.identity == source_identity(settings):
            found.spelled.tell(decoder)
        return Route(name, parent, source, decoder, field, sharing=sharing, splits=bool(settings.split_by))

    def expect(self, found: Iterable[Found]) -> None:
        """The message that starts a saved stream again is read before its state is, and must fit that."""
        self._found = {each.name: each for each in found if not each.mark}

    def revive(self, found: Found, now: float) -> None:
        """Start a stream that a wildcard or `split_by` had found, without waiting for it to speak."""
        for route in self._routes_from(found.source):
            is_read_alike = found.identity == source_identity(self._settings[route.parent])
            if route.splits and found.mark and is_read_alike:
                route = route.of_device(found.mark)
            if route.stream is None and route.name == found.name and not route.splits:
                self._adopt(route, now)

    def start(self, route: Route, block: Block) -> Block | None:
        """Give the route a stream if the block has something to watch, and return it from there on."""
        doubts = self._doubts.get(route.name) or Doubts()
        wanted, why = _wanted_fields(route, self._settings[route.parent], without_stamps(block), doubts)
        if doubts.are_open and len(self._doubts) < MOST_DOUBTED:
            self._doubts[route.name] = doubts
        worthy = np.flatnonzero(~np.isnan(wanted.values).all(axis=1))
        if not len(worthy):
            if not any(other.stream for other in self._exact.get(route.source, ()) if other is not route):
                self._note_unwatched(route, why)
        elif self._adopt(route, float(block.nows[worthy[0]])):
            self.streams[route.name].rows.selector.doubts = self._doubts.pop(route.name, doubts)
            return block[worthy[0] :]
        return None

    def _attach(self, route: Route, now: float) -> Stream:
        settings = self._settings[route.parent]
        if route.stream:
            route.stream.retune(settings)
        elif route.name in self.streams:
            route.stream = self.streams[route.name]
        else:
            route.stream = self._make_stream(route.name, settings)
            route.stream.parent = route.parent
            route.stream.set_connected(settings.port in self._up, now)
            self.new.append(route.stream)
        self.streams[route.name] = route.stream
        route.stream.decoders[route.field or ""] = route.decoder
        self.routes[route.name, route.field or route.source] = route
        return route.stream

    def _adopt(self, route: Route, now: float) -> bool:
        """Give a device, or a topic under a wildcard, a stream, if there is room."""
        count, limit = self._children.get(route.parent, 0), self._settings[route.parent].max_streams
        if route.name in self.streams:
            why = f"there is already a stream called {route.name}"
        elif count >= limit or len(self.streams) >= MAX_STREAMS:
            why = f"max_streams is {limit}" if count >= limit else f"the agent has {MAX_STREAMS} streams"
        else:
            self._children[route.parent] = count + 1
            stream = self._attach(route, now)
            stream.found_on, stream.mark = route.source, route.mark
            self.unwatched.pop(route.name, None)
            if route.shared and route.mark:
                route.shared.devices[route.mark] = route
                self._shared[route.shared.name, route.source] = route.shared
            return True
        self._note_unwatched(route, f"the limit is reached: {why}", is_trouble=True)
        return False

    def _note_unwatched(self, route: Route, why: str, is_trouble: bool = False) -> None:
        """Each is named once in the log."""
        if self.unwatched.get(route.name) == why:
            return
        is_new = route.name not in self.unwatched and len(self.unwatched) < MOST_UNWATCHED
        if is_new or route.name in self.unwatched:
            self.unwatched[route.name] = why
        if is_new or self._more_unwatched.allows():
            what = route.name if route.mark else printable(route.source[:200])
            tell = log.warning if is_trouble else log.info
            tell("%s: not watching %s: %s", route.parent or "#", what, why)

    def set_available(self, port: str | None, up: bool, now: float) -> None:
        (self._up.add if up else self._up.discard)(port)
        for stream in self.streams.values():
            if stream.settings.port == port:
                stream.set_connected(up, now)
                if up and port:
                    log.info("%s: reading %s", stream.name, port)

    def routes_for(self, topic: str) -> list[Route]:
        if (routes := self._by_topic.get(topic)) is not None:
            return routes
        if topic.startswith(topics.own(self._agent, "")):
            return []
        routes = list(self._exact.get(topic, ()))
        for pattern, own in self._loose.items():
            routes += own if topics.captures(pattern, topic) is not None else ()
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

    def is_configured(self, name: str) -> bool:
        return name in self._settings

    def settings_of(self, route: Route) -> StreamSettings:
        return self._settings[route.parent]

    def drop(self, topic: str, count: int) -> None:
        for route in self.routes_for(topic):
            for each in (route, *route.devices.values()):  # whose they were is not known
                if each.stream:
                    each.stream.drop(count)


def child_name(parent: str, levels: list[str]) -> str:
    """The name of a stream that a wildcard has found. It is one topic level, whatever the device's topic.

    >>> child_name("zigbee", ["kitchen", "fridge door"])
    'zigbee.kitchen.fridge door'

    A name that had to be altered ends in a hash, so that two topics never share one.
    """
    banned = "/+#" if len(levels) == 1 else "./+#"
    plain = ["".join(c if c.isprintable() and c not in banned else "_" for c in level) for level in levels]
    tail = ".".join(plain).encode()[:MAX_NAME_BYTES].decode(errors="ignore")
    if plain != levels or tail != ".".join(plain) or not all(levels):
        tail += "~" + hashlib.sha256("/".join(levels).encode(errors="surrogatepass")).hexdigest()[:8]
    return ".".join(filter(None, (parent, tail)))


def goes_on(old: StreamSettings, new: StreamSettings) -> bool:
    """Whether the same stream serves. A device's identity does not show where or how it is read."""
    return old == new if old.device or new.device else identity(old) == identity(new)


def _sources_of(settings: StreamSettings) -> Iterable[tuple[str | None, str]]:
    """Each topic or port of a stream, after the field that it stands for in a joined one."""
    if settings.device:
        return [(None, topic) for topic in settings.filters]
    if source := settings.port or topics.unshared(settings.topic or ""):
        return [(None, source)]
    return [(field, topics.unshared(topic)) for field, topic in settings.topics.items()]


def _wanted_fields(route: Route, settings: StreamSettings, block: Block, doubts: Doubts) -> tuple[Block, str]:
    """The part of a block that would earn its topic or device a stream, and why the rest would not."""
    if settings.fields:
        return conditioning.pick(block, settings.fields), f"it has none of {listed(settings.fields)}"
    pattern = settings.topic or ""
    firsts = {name: [value] for name, value in next(block.readings(), {}).items()}
    reasons = housekeeping.left_out_of_topic(pattern, route.source, block.fields, firsts)
    fields = tuple(name for name in block.fields if name not in reasons or name in doubts.refuted)
    if route.mark and not fields:  # meters that share a radio
        fields = tuple(n for n in reasons if reasons[n] == housekeeping.TOTAL and housekeeping.is_meter(n))
    why = "; ".join(dict.fromkeys(reasons.values()))
    if not fields:
        for name, reason in reasons.items():
            called = housekeeping.bare_name(pattern, route.source) if name == "value" else name
            doubts.add(name, housekeeping.claim(called, reason))
        for row in range(len(block)) if doubts.are_open else ():
            if doubts.follow(block[row : row + 1], 0):
                shown = block.values.copy()
                shown[:row] = np.nan  # the stream starts at this row
                return replace(block, values=shown), why
    return Block(fields, block.columns(fields), block.nows, block.walls), why
