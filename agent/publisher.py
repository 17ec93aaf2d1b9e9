"""Decides what goes to the broker and when: events at once, health and info when they have changed."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass

from agent import __version__, messages
from agent.config import Config
from agent.events import Alert, Event, Health, Score
from agent.io.broker import BrokerLink
from agent.io.inbox import Inbox
from agent.logs import log
from agent.messages import Message
from agent.store.ledger import Ledger
from agent.store.state import State
from agent.streams.stream import Stream

# Seconds between health messages whose state is the same: short while someone is likely to be
# setting the stream up, and long for the years after.
EAGER_PERIOD, EAGER_FOR, PERIOD = 0.5, 60.0, 10.0
# Tells this process from another of the same name.
INSTANCE = os.urandom(8).hex()


@dataclass(slots=True)
class _Sent:
    health: Health
    at: float
    first_at: float


class Publisher:
    def __init__(self, config: Config, inbox: Inbox, state: State) -> None:
        self._agent, self._state = config.name, state
        self.link = BrokerLink(config.mqtt, config.name, INSTANCE, inbox, state.outbox)
        self.link.stale_filters = state.ledger.filters
        self._sent: dict[str, _Sent] = {}
        self._info = ""
        self._retained = frozenset[str]()  # the topics that hold something about a stream
        self._stale = state.ledger.retained  # those that an earlier run left
        self._queued = False

    def event(self, event: Event) -> None:
        if isinstance(event, Score):
            self.link.send(messages.score(self._agent, event))
        elif isinstance(event, Alert):
            self._state.outbox.add(messages.alert(self._agent, event))
            log.info("alert: %s", event.summary)
        else:
            self._send_health(event.stream, event.health, event.now)
        self._queued = True

    def refresh(self, streams: Mapping[str, Stream], now: float, everything: bool = False) -> None:
        """Bring the retained messages up to date."""
        for name, stream in streams.items():
            sent = self._sent.get(name)
            if everything or sent is None or stream.state != sent.health.state:
                self._send_health(name, stream.health(), now)
            elif now - sent.at >= (EAGER_PERIOD if now - sent.first_at < EAGER_FOR else PERIOD):
                health, sent.at = stream.health(), now
                if health != sent.health:
                    self._send_health(name, health, now)
        if self._stale or len(self._retained) != len(streams) or self._sent.keys() != streams.keys():
            self._sent = {name: self._sent[name] for name in streams}
            self._tidy(frozenset(messages.topic(self._agent, name, "health") for name in streams))
        if (info := json.dumps(self.info())) != self._info or everything:
            self._info = info
            self._retain(Message(self.link.info_topic, info))

    def _tidy(self, current: frozenset[str]) -> None:
        for topic in (self._retained | self._stale) - current:
            self._retain(Message(topic, ""))
        self._retained, self._stale = current, frozenset()

    def info(self) -> dict[str, object]:
        outbox = self._state.outbox
        return {
            "version": __version__,
            "instance": INSTANCE,
            "outbox": len(outbox),
            "alerts_lost": outbox.lost,
            "disk_error": self._state.folder.error,
        }

    def ledger(self) -> Ledger:
        """What is, or may still be, on the broker."""
        link, old = self.link, self._state.ledger
        unsent = frozenset() if link.alive_at else old.retained
        return Ledger(link.filters | link.stale_filters, self._retained | unsent, self._state.outbox.lost)

    def _send_health(self, name: str, health: Health, now: float) -> None:
        self._sent[name] = _Sent(health, now, self._sent[name].first_at if name in self._sent else now)
        self._retain(messages.health(self._agent, name, health))

    def _retain(self, message: Message) -> None:
        self.link.send(message, retain=True)
        self._queued = True

    def flush(self) -> None:
        if self._queued:
            self._queued = False
            self.link.bell.ring()
