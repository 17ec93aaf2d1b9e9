"""The MQTT output. Alerts come from the outbox; scores, health and info are sent from here."""

import json
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import TYPE_CHECKING

from agent import __version__, topics
from agent.alerts.alert import encode
from agent.checks.findings import Score
from agent.config import Config, StreamSettings
from agent.events import Health
from agent.mqtt.link import INSTANCE, OUTPUT, BrokerLink, Message
from agent.store.state import BrokerState, State

if TYPE_CHECKING:
    from agent.outputs.home_assistant import Discovery

# Seconds between health messages whose state is the same: short while someone is likely to be
# setting the stream up, and long for the years after.
EAGER_PERIOD, EAGER_FOR, PERIOD = 0.5, 60.0, 10.0
# Seconds between writes of the broker's state for new topics: one left out could never be removed.
RECORD_PERIOD = 10.0
_OWN = "status", "info", "problems"  # the retained topics of the agent as a whole


@dataclass(slots=True)
class _Sent:
    health: Health
    next_at: float
    first_at: float


def _with_agents(retained: frozenset[str]) -> frozenset[str]:
    """With the own topics of each agent that they name, which earlier releases did not list."""
    agents = {topic.split("/")[1] for topic in retained if topic.endswith("/health")}
    return retained | {topics.own(agent, level) for agent in agents for level in _OWN}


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

    def __init__(self, agent: str, link: BrokerLink, state: State) -> None:
        self._agent, self.link, self._state = agent, link, state
        self._sent: dict[str, _Sent] = {}
        self._unsent: dict[str, Health] = {}  # those that wait for their period
        self._info: dict[str, object] = {}
        link.info = json.dumps(info(state))
        self._retained = _with_agents(state.on_broker.retained)  # the topics that hold something of ours
        self._tidied_for: Set[str] | None = None  # the names of the streams
        self._discovery: Discovery | None = None
        self._next_record = 0.0
        self._queued = False

    def wake(self) -> None:
        self.link.wakeup.set()

    def problem(self, now: float) -> str | None:
        return self.why_waiting(now) if not self.link.online or self.link.refusal else None

    def why_waiting(self, now: float) -> str:
        link = self.link
        if not link.online:
            return f"{link.name} is not connected ({link.outage or 'it does not answer'})"
        if seconds := link.birth.left(now):
            return f"alerts wait up to {seconds:.0f} s more for Home Assistant to say that it is online"
        if link.awaits_discovery:
            return "alerts wait a few seconds for Home Assistant to set up their streams' entities"
        if link.refusal:
            return f"{link.name} refused it ({link.refusal}); check its access list"
        return f"{link.name} has not acknowledged it in time"

    def configure(self, config: Config) -> None:
        if config.home_assistant:
            from agent.outputs.home_assistant import Discovery

            self._discovery = self._discovery or Discovery(self._agent)
        else:
            self._discovery = None
        self._tidied_for = None
        self.link.discovery.reconfigured()

    def send_score(self, score: Score) -> None:
        body = {"start": score.start, "stop": score.stop, "score": score.score, "threshold": score.threshold}
        self.link.send(Message(topics.own(self._agent, score.stream, "score"), encode(body)))
        self._queued = True

    def send_reply(self, stream: str, reply: Mapping[str, object]) -> None:
        self.link.send(Message(topics.own(self._agent, stream, "reply"), encode(reply)))
        self._queued = True

    def send_problems(self, problems: list[dict[str, object]]) -> None:
        self._retain(Message(topics.own(self._agent, "problems"), encode(problems)))

    def refresh(
        self, streams: Mapping[str, StreamSettings], healths: Mapping[str, Health], now: float, at_once: bool
    ) -> None:
        """Bring the retained messages up to date. `healths` are those that may have changed."""
        self._unsent |= healths
        for name, health in list(self._unsent.items()):
            sent = self._sent.get(name)
            if name not in streams or (sent and health == sent.health and not at_once):
                del self._unsent[name]
            elif at_once or not sent or now >= sent.next_at:
                self.send_health(name, health, now)
        if not self._tidied_for == self._sent.keys() == streams.keys():
            self._tidy(streams)
        self._record(now)
        if self._discovery:
            self._announce(self._discovery)
        if (latest := info(self._state)) != self._info or at_once:
            self._info, self.link.info = latest, json.dumps(latest)
            self._retain(Message(self.link.info_topic, self.link.info))

    def _tidy(self, streams: Mapping[str, StreamSettings]) -> None:
        """Clear what this run or an earlier one left retained for a stream or a name that is gone."""
        health = {name: topics.own(self._agent, name, "health") for name in (*self._sent, *streams)}
        current = frozenset(health[name] for name in streams) | {
            topics.own(self._agent, each) for each in _OWN
        }
        if self._discovery:
            limited = {name for name, settings in streams.items() if settings.limits}
            current |= self._discovery.follow(streams, limited, commands=bool(self.link.command_filter))
            self.link.discovery.follow(streams, self._discovery.waiting)
        self.link.clear(sorted(self._retained.union(health.values()) - current))
        self._sent = {name: sent for name, sent in self._sent.items() if name in streams}
        self._retained = current
        self._tidied_for = frozenset(streams)
        self._queued = True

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
        waiting = discovery.waiting
        if link.online and waiting:
            discovery.put_first(alert.stream for _, alert in self._state.outbox.waiting(OUTPUT))
            for message in discovery.next_batch():
                self._retain(message)
        link.discovery.queued(waiting - discovery.waiting)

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
        first_at = self._sent[name].first_at if name in self._sent else now
        period = EAGER_PERIOD if now - first_at < EAGER_FOR else PERIOD
        self._sent[name] = _Sent(health, now + period, first_at)
        self._unsent.pop(name, None)
        self._retain(Message(topics.own(self._agent, name, "health"), encode(health._asdict())))

    def _retain(self, message: Message) -> None:
        self.link.send(message, retain=True)
        self._queued = True

    def flush(self) -> None:
        if self._queued:
            self._queued = False
            self.link.wakeup.set()
