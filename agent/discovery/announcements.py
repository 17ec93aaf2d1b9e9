"""All that devices have announced, by topic."""

from agent.discovery.entity import Entity


class Announcements:
    def __init__(self, prefix: str) -> None:
        self.filters: frozenset[str] = frozenset()  # to subscribe to
        self.skipped = 0  # messages that were bad, huge or over a bound
        self.last_skipped = ""  # the topic and the cause
        self.over_bound = 0  # of those, the ones that there was no room for
        self.payloads: dict[str, str] = {}  # all that `take` must be given again to restore this

    def is_announcement(self, topic: str) -> bool:
        raise NotImplementedError

    def take(self, topic: str, payload: bytes) -> bool:
        """Whether the entities have changed. An empty payload removes. It never raises."""
        raise NotImplementedError

    def entities(self) -> list[Entity]:
        """The most lately changed last."""
        raise NotImplementedError

    def topics_of(self, device: str) -> list[str]:
        """Where it was announced."""
        raise NotImplementedError
