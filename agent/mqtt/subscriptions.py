"""One connection's subscriptions: to the streams' topics, and to commands."""

import time
from functools import lru_cache

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from agent import topics
from agent.logs import Throttle, excerpt, log
from agent.mqtt.link import MAX_COMMANDS, BrokerLink


class Subscriptions:
    """It also knows the second copy of a message that overlapping ones may bring."""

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
                # At QoS 0 a broker keeps no command for an agent that is away. Nor does it put a house's
                # retained announcements through its queue, which drops all beyond a thousand.
                unkept = {link.command_filter, *link.announcements}
                asked = [(each, 0 if each in unkept else link.limits.qos) for each in some]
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


MAX_BYTES = 200
# Commands are asked for at QoS 0, which brokers do not keep for an absent agent. A stream's wildcard may
# cover them at QoS 1, so those that come within so many seconds of connecting may be old.
BACKLOG_FOR = 5.0


class Commands:
    """Only a command that is sent now, and not retained, is passed on.

    A broker marks a message as retained only when it answers a subscription. So for each command the agent
    subscribes to its topic anew, and unsubscribes. If no retained copy has come by then, there is none.
    """

    def __init__(self, link: BrokerLink, client: Client) -> None:
        self._link, self._client = link, client
        self._in_doubt: dict[int | None, tuple[str, str, bytes]] = {}  # by packet id: topic, stream, payload
        self._complaints = Throttle()

    def hear(self, topic: str, payload: bytes, retained: bool, may_have_waited: bool) -> None:
        link = self._link
        if (
            not link.command_filter
            or not payload
            or not (levels := topics.captures(link.command_filter, topic))
        ):
            return
        if retained:
            self._in_doubt = {
                mid: each for mid, each in self._in_doubt.items() if (each[0], each[2]) != (topic, payload)
            }
            link.clear([topic])  # or the same command would pass for retained from now on
            self._ignore(topic, "it is retained; publish it without that flag")
        elif may_have_waited and link.resumed and time.monotonic() - link.birth.connected_at < BACKLOG_FOR:
            self._ignore(topic, "it may have been sent while the agent was away")
        elif len(payload) > MAX_BYTES or len(topic) > 2 * MAX_BYTES:
            self._ignore(topic, "it is too long")
        elif len(self._in_doubt) + len(link.commands) >= MAX_COMMANDS:
            self._ignore(topic, "too many are waiting")
        else:
            self._client.subscribe(topic)
            self._in_doubt[self._client.unsubscribe(topic)[1]] = topic, levels[0], payload

    def answered(self, mid: int) -> None:
        if (command := self._in_doubt.pop(mid, None)) and self._link.command_filter:
            self._link.commands.append(command[1:])
            self._link.inbox.wakeup.set()

    def _ignore(self, topic: str, why: str) -> None:
        if self._complaints.allows():
            log.warning("ignored a command on %s: %s", excerpt(topic), why)
