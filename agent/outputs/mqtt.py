"""The MQTT output. Alerts come from the outbox; scores, health and info are sent from here."""

import json
import os
from collections.abc import Mapping, Set
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

from agent import __version__, topics
from agent.alerts.alert import encode
from agent.checks.findings import Score
from agent.config import Config, StreamSettings
from agent.inputs.inbox import Inbox
from agent.inputs.worker import Outage, Worker
from agent.mqtt.link import OUTPUT, BrokerLink, Message
from agent.mqtt.session import Session
from agent.store.broker_state import BrokerState
from agent.store.state import State
from agent.streams.events import Health
from agent.streams.sources import filters

if TYPE_CHECKING:
    from agent.outputs.home_assistant import Discovery
    from agent.streams.stream import Stream

# Seconds between health messages whose state is the same: short while someone is likely to be
# setting the stream up, and long for the years after.
EAGER_PERIOD, EAGER_FOR, PERIOD = 0.5, 60.0, 10.0
# Seconds between writes of the broker's state for new topics: one left out could never be removed.
RECORD_PERIOD = 10.0
# Tells this process from another of the same name.
INSTANCE = os.urandom(8).hex()


@dataclass(slots=True)
class _Sent:
    health: Health
    at: float
    first_at: float


def _with_agents(retained: frozenset[str]) -> frozenset[str]:
    """With the status and info of each agent that they name, which earlier releases did not list."""
    agents = {topic.split("/")[1] for topic in retained if topic.endswith("/health")}
    return retained | {topics.own(agent, level) for agent in agents for level in ("status", "info")}


def _has_limits(settings: StreamSettings) -> bool:
    return any(field.above is not None or field.below is not None for field in settings.fields.values())


def info(state: State) -> dict[str, object]:
    return {
        "version": __version__,
        "instance": INSTANCE,
        "outbox": len(state.outbox),
        "alerts_lost": state.outbox.lost,
        "alerts_set_aside": state.outbox.set_aside_count,
        "disk_error": state.folder.error,
    }


class MqttOutput:
    name = label = OUTPUT

    def __init__(self, config: Config, inbox: Inbox, state: State) -> None:
        self._agent, self._state = config.name, state
        self.link = BrokerLink(config.mqtt, config.name, INSTANCE, inbox, state)
        self.thread: Worker = Worker(self.link.name, self._connection, self.link.wakeup)
        self._sent: dict[str, _Sent] = {}
        self._info, self.link.info = "", json.dumps(self.info())
        self._retained = _with_agents(state.on_broker.retained)  # the topics that hold something of ours
        self._tidied_for: Set[str] | None = None  # the names of the streams
        self._discovery: Discovery | None = None
        self._next_record = 0.0
        self._queued = False

    def _connection(self) -> None:
        try:
            Session(self.link).run(self.thread.stopping)
        except Outage as outage:
            self.link.outage = str(outage)
            raise
        except OSError as error:
            self.link.outage = error.strerror or type(error).__name__
            raise

    def problem(self, now: float) -> str | None:
        return self.why_waiting(now) if not self.link.online or self.link.refusal else None

    def why_waiting(self, now: float) -> str:
        link = self.link
        if not link.online:
            return f"{link.name} is not connected ({link.outage or 'it does not answer'})"
        if seconds := link.birth.left(now):
            return f"alerts wait up to {seconds:.0f} s more for Home Assistant to say that it is online"
        if link.refusal:
            return f"{link.name} refused it ({link.refusal}); check its access list"
        return f"{link.name} has not acknowledged it in time"

    def configure(self, config: Config) -> None:
        """Subscribe to what the streams, commands and Home Assistant need."""
        wanted = filters(config.streams.values())
        self.link.command_filter = topics.own(self._agent, "+", "command") if config.commands else None
        if self.link.command_filter:
            wanted |= {self.link.command_filter}
        else:
            self.link.commands.clear()
        if config.home_assistant:
            from agent.outputs.home_assistant import BIRTH_TOPIC, Discovery

            self._discovery, self.link.birth.topic = self._discovery or Discovery(self._agent), BIRTH_TOPIC
            wanted |= {BIRTH_TOPIC}
        else:
            self._discovery = self.link.birth.topic = None
        self._tidied_for = None
        self.link.subscribe(wanted)

    def send_score(self, score: Score) -> None:
        body = {"start": score.start, "stop": score.stop, "score": score.score, "threshold": score.threshold}
        self.link.send(Message(topics.own(self._agent, score.stream, "score"), encode(body)))
        self._queued = True

    def send_reply(self, stream: str, reply: Mapping[str, object]) -> None:
        self.link.send(Message(topics.own(self._agent, stream, "reply"), encode(reply)))
        self._queued = True

    def refresh(self, streams: Mapping[str, "Stream"], now: float, everything: bool = False) -> None:
        """Bring the retained messages up to date."""
        for name, stream in streams.items():
            sent = self._sent.get(name)
            if everything or sent is None or stream.state != sent.health.state:
                self.send_health(name, stream.health(), now)
            elif now - sent.at >= (EAGER_PERIOD if now - sent.first_at < EAGER_FOR else PERIOD):
                health, sent.at = stream.health(), now
                if health != sent.health:
                    self.send_health(name, health, now)
        if not self._tidied_for == self._sent.keys() == streams.keys():
            self._tidy(streams)
        self._record(now)
        if self._discovery:
            self._announce(self._discovery)
        if (text := json.dumps(self.info())) != self._info or everything:
            self._info = self.link.info = text
            self._retain(Message(self.link.info_topic, text))

    def _tidy(self, streams: Mapping[str, "Stream"]) -> None:
        """Clear what this run or an earlier one left retained for a stream or a name that is gone."""
        health = {name: topics.own(self._agent, name, "health") for name in self._sent}
        current = frozenset(health[name] for name in streams) | {self.link.status_topic, self.link.info_topic}
        if self._discovery:
            limited = {name for name, stream in streams.items() if _has_limits(stream.settings)}
            current |= self._discovery.follow(streams, limited, commands=bool(self.link.command_filter))
        self.link.clear(sorted(self._retained.union(health.values()) - current))
        self._sent = {name: self._sent[name] for name in streams}
        self._retained, self._tidied_for, self._queued = current, frozenset(streams), True

    def _record(self, now: float) -> None:
        """Write at once what a power cut must not lose."""
        known, birth = self._state.on_broker, self.link.birth
        newly_settled = self._discovery and known.settled < birth.connected_at <= birth.settled
        if now >= self._next_record and (newly_settled or not self._retained <= known.retained):
            self._next_record = now + RECORD_PERIOD
            self._state.record(self.on_broker())

    def _announce(self, discovery: "Discovery") -> None:
        link = self.link
        if link.announcement_wanted:
            link.announcement_wanted = False
            discovery.start_again()
        if link.online:
            for message in discovery.next_helping():
                self._retain(message)

    def info(self) -> dict[str, object]:
        return info(self._state)

    def on_broker(self) -> BrokerState:
        """What is, or may still be, on the broker."""
        link, outbox = self.link, self._state.outbox
        return BrokerState(
            link.filters | link.stale_filters,
            self._retained | link.uncleared(),
            outbox.lost,
            outbox.set_aside_count,
            tuple(link.receipts.copy()),
            link.birth.settled,
        )

    def send_health(self, name: str, health: Health, now: float) -> None:
        self._sent[name] = _Sent(health, now, self._sent[name].first_at if name in self._sent else now)
        self._retain(Message(topics.own(self._agent, name, "health"), encode(asdict(health))))

    def _retain(self, message: Message) -> None:
        self.link.send(message, retain=True)
        self._queued = True

    def flush(self) -> None:
        if self._queued:
            self._queued = False
            self.link.wakeup.set()
