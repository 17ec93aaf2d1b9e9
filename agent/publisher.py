"""Decides what goes to the broker and when: events at once, health when it has changed."""

from collections.abc import Mapping

from agent import messages
from agent.config import Config
from agent.events import Event, Health, Score, StateChange
from agent.io.broker import BrokerLink
from agent.io.inbox import Inbox
from agent.logs import log
from agent.messages import Message
from agent.store.outbox import Outbox
from agent.streams.stream import Stream

# Seconds between health messages whose state is the same: short while someone is likely to be
# setting the stream up, and long for the years after.
EAGER_PERIOD, EAGER_FOR, PERIOD = 0.5, 60.0, 10.0


class Publisher:
    def __init__(self, config: Config, inbox: Inbox, outbox: Outbox) -> None:
        self._agent, self._outbox = config.name, outbox
        self.link = BrokerLink(config.mqtt, config.name, inbox, outbox)
        self._health: dict[str, tuple[Health, float, float]] = {}  # last sent, when, and when first
        self._queued = False

    def event(self, event: Event) -> None:
        if isinstance(event, Score):
            self.link.send(messages.score(self._agent, event))
        elif isinstance(event, StateChange):
            self._send_health(event.stream, event.health, event.now)
        else:
            self._outbox.add(messages.alert(self._agent, event))
            log.info("alert: %s", event.summary)
        self._queued = True

    def health(self, streams: Mapping[str, Stream], now: float, everything: bool = False) -> None:
        for name in self._health.keys() - streams.keys():
            del self._health[name]
            self._retain(Message(messages.topic(self._agent, name, "health"), ""))
        for name, stream in streams.items():
            health = stream.health()
            last, sent, first = self._health.get(name, (None, now, now))
            due = now - sent >= (EAGER_PERIOD if now - first < EAGER_FOR else PERIOD)
            if everything or last is None or health.state != last.state or (due and health != last):
                self._send_health(name, health, now)

    def _send_health(self, name: str, health: Health, now: float) -> None:
        first = self._health[name][2] if name in self._health else now
        self._health[name] = health, now, first
        self._retain(messages.health(self._agent, name, health))

    def _retain(self, message: Message) -> None:
        self.link.send(message, retain=True)
        self._queued = True

    def flush(self) -> None:
        if self._queued:
            self._queued = False
            self.link.bell.ring()
