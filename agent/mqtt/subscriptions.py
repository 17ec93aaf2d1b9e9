"""One connection's subscriptions, and the second copy of a message that overlapping ones may bring."""

from functools import lru_cache

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from agent import topics
from agent.logs import log
from agent.mqtt.link import BrokerLink


class Subscriptions:
    def __init__(self, link: BrokerLink, client: Client) -> None:
        self._link, self._client = link, client
        self.asked: dict[int | None, list[str]] = {}  # filters not yet granted, by packet id
        self._subscribed = self._wanted = frozenset[str]()
        self.may_overlap = False
        self._matches = lru_cache(256)(self._count_matches)
        self._last: tuple[str, bytes] | None = None
        self._copies_due = 0
        self._sends_copies = True  # until it is seen not to

    def update(self) -> None:
        link = self._link
        # One that a stream still names is needed after all, if the wider one in its place is refused.
        self._unsubscribe(link.stale_filters - link.patterns)
        while (wanted := link.filters) is not self._wanted:
            self._wanted = wanted
            new = [pattern for pattern in sorted(wanted - self._subscribed) if self._is_offered(pattern)]
            for some in self._packets(new):
                # At QoS 0 a broker keeps no command for an agent that is away.
                asked = [(each, 0 if each == link.command_filter else link.limits.qos) for each in some]
                self.asked[self._client.subscribe(asked)[1]] = some
            self._subscribed |= set(new)
            self.may_overlap = bool(link.refused) or any(each != topics.unshared(each) for each in wanted)
            self._matches.cache_clear()
        if not self.asked:
            self._unsubscribe(link.stale_filters)

    def _unsubscribe(self, stale: frozenset[str]) -> None:
        if stale:
            for some in self._packets(sorted(stale)):
                self._client.unsubscribe(some)
            self._link.forget_filters(stale)
            self._subscribed -= stale
            self._matches.cache_clear()

    def _packets(self, filters: list[str]) -> list[list[str]]:
        size = 8 + sum(len(each.encode()) + 3 for each in filters)
        return [filters] if filters and size <= self._link.limits.packet else [[each] for each in filters]

    def _is_offered(self, pattern: str) -> bool:
        """The broker would hang up on one that is not."""
        limits = self._link.limits
        if topics.is_wildcard(pattern) and not limits.wildcards:
            self._refuse(pattern, "the broker has no wildcards")
        elif pattern != topics.unshared(pattern) and not limits.shared:
            self._refuse(pattern, "the broker has no shared subscriptions")
        elif len(pattern.encode()) + 11 > limits.packet:
            self._refuse(pattern, "it is longer than the broker's largest packet")
        else:
            return True
        return False

    def answered(self, mid: int, reasons: list[ReasonCode]) -> None:
        for pattern, reason in zip(self.asked.pop(mid, []), reasons, strict=False):
            if reason.is_failure:
                vague = reason.value == 0x80
                self._refuse(pattern, "not authorized, or not a filter that it allows" if vague else reason)

    def _refuse(self, pattern: str, why: object) -> None:
        self._subscribed -= {pattern}
        self._link.refuse(pattern, str(why))
        if pattern in self._link.patterns:
            log.error("%s: the subscription to %s was refused: %s", self._link.name, pattern, why)

    def _count_matches(self, topic: str) -> int:
        return sum(topics.captures(pattern, topic) is not None for pattern in self._subscribed)

    def is_copy(self, topic: str, payload: bytes) -> bool:
        """A broker sends a message once, or once for each filter that matches, one right after another."""
        if self._copies_due and (topic, payload) == self._last:
            self._copies_due -= 1
            return True
        self._sends_copies &= not self._copies_due
        self._last = topic, payload
        self._copies_due = max(0, self._matches(topic) - 1) if self._sends_copies else 0
        return False
