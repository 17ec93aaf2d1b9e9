"""How the topics and ports of a config lead to its streams."""

from collections.abc import Iterable
from dataclasses import dataclass

from agent import topics
from agent.config import StreamSettings
from agent.formats import Decoder, Reading, Unreadable
from agent.streams.stream import Stream


@dataclass(slots=True)
class Route:
    """How one topic or port feeds one stream."""

    name: str  # the stream's
    parent: str  # its name in the config
    source: str
    decoder: Decoder
    field: str | None = None  # what a joined topic's value is called
    stream: Stream | None = None  # under a wildcard, None until the topic has sent something to watch


def filters(streams: Iterable[StreamSettings]) -> frozenset[str]:
    return topics.subscriptions(topic for s in streams if not s.serial for _, topic in sources_of(s))


def port_of(settings: StreamSettings) -> str | None:
    return settings.serial.port if settings.serial else None


def sources_of(settings: StreamSettings) -> Iterable[tuple[str | None, str]]:
    """Each topic or port of a stream, after the field that it stands for in a joined one."""
    source = port_of(settings) or settings.topic
    return [(None, source)] if source else settings.topics.items()


def renamed(reading: Reading | Unreadable, field: str) -> Reading | Unreadable:
    """A joined topic's one value under its field's name."""
    if isinstance(reading, Unreadable):
        return reading
    for name in (field, "value", *(reading if len(reading) == 1 else ())):
        if name in reading:
            return {field: reading[name]}
    return Unreadable(f'has several values, and none is called "{field}" or "value"', ", ".join(reading))
