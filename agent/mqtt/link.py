"""The agent's link to the broker: what its thread and the others share, above all what waits to be sent."""

import math
import threading
from collections import deque
from collections.abc import Container, Iterable
from typing import NamedTuple

from agent import topics
from agent.config import MqttSettings
from agent.inputs.inbox import Inbox
from agent.inputs.worker import Wakeup
from agent.logs import Throttle
from agent.mqtt.birth import BirthWait
from agent.mqtt.limits import Limits
from agent.store.state import State

OUTPUT = "mqtt"  # its name in the outbox
# Scores kept while the broker is away or slow. The oldest give way.
MAX_SCORES = 4096
# Retained messages waiting, one per topic. Far more than the most streams allowed can have.
MAX_RETAINED = 32768
# The latest messages at QoS 1 that are known if they come again. mosquitto has 20 unacknowledged at most.
MAX_RECEIPTS = 1024
MAX_COMMANDS = 64
MAX_HEARD, MAX_HEARD_LENGTH = 8192, 512  # topics


class Message(NamedTuple):
    topic: str
    payload: str


class Suspect(NamedTuple):
    """The alert after which the broker last hung up."""

    number: int = -1
    hang_ups: int = 0
    too_large: float = math.inf  # bytes


class BrokerLink:
    """Its methods may be called from any thread. Only the session's thread touches paho."""

    def __init__(self, settings: MqttSettings, agent: str, instance: str, inbox: Inbox, state: State) -> None:
        self.name = f"broker {settings.host}:{settings.port}"
        self.wakeup = Wakeup()
        self.settings, self.inbox, self.outbox = settings, inbox, state.outbox
        self.client_id = f"icid-{agent}"
        self.status_topic = topics.own(agent, "status")
        self.info_topic, self.instance = topics.own(agent, "info"), instance
        self.info = "{}"  # the latest, as JSON
        self.patterns: frozenset[str] = frozenset()  # as the config has them
        self.refused: dict[str, str] = {}  # why, by filter; replaced, never changed
        self.filters: frozenset[str] = frozenset()  # to subscribe to
        self.stale_filters = state.on_broker.filters  # dropped, but a persistent session may have them
        self.limits, self.limits_in_doubt = Limits(), False
        self.suspect = Suspect()
        self.receipts = deque(state.on_broker.receipts, MAX_RECEIPTS)  # packet ids and checksums
        self.heard: set[str] = set()  # topics, on this connection
        self.resumed = False  # whether the broker had kept the session
        self.online = False
        self.outage = ""  # why the latest connection failed or ended
        self.refusal = ""  # the broker's reason, if it refused the latest alert
        self.command_filter: str | None = None  # None unless commands are taken
        self.commands: deque[tuple[str, bytes]] = deque(maxlen=MAX_COMMANDS)  # each with its stream
        self.came_online = threading.Event()
        self.rivals = 0  # connections in a row at which the info topic held another instance's
        self.rival_complaints = Throttle()
        self.alive_at = 0.0  # when the broker last sent anything
        self.probe_wanted = False
        self.birth = BirthWait(state.on_broker.settled)
        self.announcement_wanted = False  # set at each connection and birth, for the publisher to reset
        self._lock = threading.Lock()
        self._scores: deque[Message] = deque(maxlen=MAX_SCORES)
        self._retained: dict[str, Message] = {}
        self._to_clear: dict[str, None] = {}  # topics, in order, until the broker has acknowledged each

    def subscribe(self, patterns: frozenset[str] | None = None) -> None:
        """To these, or to the same as before. What was refused is tried again."""
        with self._lock:
            self.patterns, self.refused = self.patterns if patterns is None else patterns, {}
            self._choose_filters()
        self.wakeup.set()

    def refuse(self, pattern: str, why: str) -> None:
        with self._lock:
            self.refused = self.refused | {pattern: why}
            if pattern in self.patterns and not topics.is_wildcard(pattern):  # it stood for no other
                self.filters -= {pattern}
            else:
                self._choose_filters()

    def _choose_filters(self) -> None:
        filters = topics.subscriptions(self.patterns, self.refused)
        self.filters, self.stale_filters = filters, (self.stale_filters | self.filters) - filters

    def forget_filters(self, unsubscribed: frozenset[str]) -> None:
        with self._lock:
            self.stale_filters -= unsubscribed

    def probe(self) -> None:
        """Make the broker answer something. A dead one can leave its socket open for minutes."""
        self.probe_wanted = True
        self.wakeup.set()

    def send(self, message: Message, retain: bool = False) -> None:
        """Queue a message that may be lost. It leaves once the wakeup is set."""
        with self._lock:
            if not retain:
                self._scores.append(message)
            elif len(self._retained) < MAX_RETAINED:
                self._retained[message.topic] = message
                self._to_clear.pop(message.topic, None)

    def clear(self, names: Iterable[str]) -> None:
        """Remove what the broker retains on these topics, however many connections that takes."""
        with self._lock:
            for topic in names:
                self._retained.pop(topic, None)
                self._to_clear[topic] = None

    def next_to_clear(self, under_way: Container[object]) -> str | None:
        with self._lock:
            return next((topic for topic in self._to_clear if topic not in under_way), None)

    def cleared(self, topic: str) -> None:
        with self._lock:
            self._to_clear.pop(topic, None)

    def uncleared(self) -> frozenset[str]:
        with self._lock:
            return frozenset(self._to_clear)

    def take_waiting(self) -> list[tuple[Message, bool]]:
        """Each message that waits, and whether it is to be retained."""
        with self._lock:
            waiting = [(m, False) for m in self._scores] + [(m, True) for m in self._retained.values()]
            self._scores.clear()
            self._retained.clear()
        return waiting
