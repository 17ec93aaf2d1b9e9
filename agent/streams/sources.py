"""The topics and ports that a config's streams read."""

from collections.abc import Iterable

from agent import topics
from agent.config import StreamSettings


def patterns(settings: StreamSettings) -> list[str]:
    """A stream's topic filters, as the broker is asked for them."""
    return [] if settings.serial else [settings.topic] if settings.topic else list(settings.topics.values())


def filters(streams: Iterable[StreamSettings]) -> frozenset[str]:
    return frozenset(pattern for settings in streams for pattern in patterns(settings))


def port_of(settings: StreamSettings) -> str | None:
    return settings.serial.port if settings.serial else None


def sources_of(settings: StreamSettings) -> Iterable[tuple[str | None, str]]:
    """Each topic or port of a stream, after the field that it stands for in a joined one."""
    if source := port_of(settings) or topics.unshared(settings.topic or ""):
        return [(None, source)]
    return [(field, topics.unshared(topic)) for field, topic in settings.topics.items()]
