"""The topics and ports that a config's streams read."""

from collections.abc import Iterable

from agent import topics
from agent.config import StreamSettings


def filters(streams: Iterable[StreamSettings]) -> frozenset[str]:
    return topics.subscriptions(topic for s in streams if not s.serial for _, topic in sources_of(s))


def port_of(settings: StreamSettings) -> str | None:
    return settings.serial.port if settings.serial else None


def sources_of(settings: StreamSettings) -> Iterable[tuple[str | None, str]]:
    """Each topic or port of a stream, after the field that it stands for in a joined one."""
    source = port_of(settings) or settings.topic
    return [(None, source)] if source else settings.topics.items()
