"""The set of running streams, and which of them each topic and port feeds."""

from collections.abc import Callable, Mapping

from agent import topics
from agent.config import StreamSettings
from agent.events import Event
from agent.formats import Decoder, LineSplitter, Unreadable
from agent.logs import log
from agent.streams.stream import Stream, keeps_learning


class Router:
    def __init__(self, emit: Callable[[Event], None]) -> None:
        self._emit = emit
        self.streams: dict[str, Stream] = {}
        self._decoders: dict[str, Decoder] = {}
        self._splitters: dict[str, LineSplitter] = {}
        self._up: set[str | None] = set()  # ports, and None for the broker

    def configure(self, streams: Mapping[str, StreamSettings]) -> None:
        old, self.streams = self.streams, {}
        for name, settings in streams.items():
            if name in old and keeps_learning(old[name].settings, settings):
                self.streams[name] = old[name]
                old[name].retune(settings)
            else:
                self.streams[name] = Stream(name, settings, self._emit)
                self.streams[name].connected = _port(settings) in self._up
                self._decoders[name] = Decoder()

    def filters(self) -> frozenset[str]:
        return topics.subscriptions(s.settings.topic for s in self.streams.values() if s.settings.topic)

    def set_available(self, port: str | None, up: bool, now: float) -> None:
        (self._up.add if up else self._up.discard)(port)
        if port is not None:
            self._splitters[port] = LineSplitter()
        for stream in self.streams.values():
            if _port(stream.settings) == port:
                stream.connected = up
                if up and port:
                    log.info("%s: reading %s", stream.name, port)

    def _subscribers(self, topic: str) -> list[Stream]:
        streams = self.streams.values()
        return [
            s for s in streams if s.settings.topic and topics.captures(s.settings.topic, topic) is not None
        ]

    def message(self, topic: str, payload: bytes, retained: bool, now: float, wall: float) -> None:
        for stream in self._subscribers(topic):
            for reading in self._decoders[stream.name].decode(payload):
                stream.take(reading, now, wall)

    def block(self, port: str, data: bytes, now: float, wall: float) -> None:
        lines = self._splitters[port].feed(data)
        for stream in self.streams.values():
            if _port(stream.settings) == port:
                decode = self._decoders[stream.name].decode
                for line in lines:
                    for reading in [line] if isinstance(line, Unreadable) else decode(line):
                        stream.take(reading, now, wall)

    def drop(self, topic: str, count: int) -> None:
        for stream in self._subscribers(topic):
            stream.dropped += count


def _port(settings: StreamSettings) -> str | None:
    return settings.serial.port if settings.serial else None
