"""The agent's link to the broker: what its thread and the others share, above all what waits to be sent."""

import math
import os
import re
import threading
from collections import deque
from collections.abc import Container, Iterable
from typing import NamedTuple

from agent import topics
from agent.config import MqttSettings
from agent.inputs.inbox import Inbox
from agent.inputs.worker import Wakeup
from agent.logs import Throttle, log
from agent.mqtt.discovery_wait import DiscoveryWait
from agent.mqtt.limits import Limits
from agent.store.state import State

# Tells this process from another of the same name.
INSTANCE = os.urandom(8).hex()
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

    def __init__(self, settings: MqttSettings, agent: str, inbox: Inbox, state: State) -> None:
        self.name = f"broker {settings.host}:{settings.port}"
        self.wakeup = Wakeup()
        self.settings, self.inbox, self.outbox = settings, inbox, state.outbox
        self.client_id = f"icid-{agent}"
        self.status_topic = topics.own(agent, "status")
        self.info_topic = topics.own(agent, "info")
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
        self.announcements: frozenset[str] = frozenset()  # the filters for those of devices
        self.commands: deque[tuple[str, bytes]] = deque(maxlen=MAX_COMMANDS)  # each with its stream
        self.came_online = threading.Event()
        self.rivals = 0  # connections in a row at which the info topic held another instance's
        self.rival_complaints = Throttle()
        self.alive_at = 0.0  # when the broker last sent anything
        self.probe_wanted = False
        self.birth = BirthWait(state.on_broker.settled)
        self.discovery = DiscoveryWait(state.outbox)  # heeded while `birth` has a topic
        self.awaits_discovery = False  # whether that holds the next alert back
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


UPTIME_TOPIC = "$SYS/broker/uptime"
# Home Assistant tries again every 10 s, and sends its birth some 5 s after it has subscribed.
AFTER_BROKER_START = 25.0
AFTER_WILL = 120.0  # it is restarting
AFTER_BIRTH = 1.5  # for the entities, which are announced anew
MOST_WAITS = 5  # connections in a row that may end during a wait


class BirthWait:
    """Holds alerts back while Home Assistant is likely to be away from the broker: it keeps no session.

    That is from its last will, or from a start of the broker, until its birth message, and never for long.
    Times are monotonic. Only the session's thread changes anything here.
    """

    def __init__(self, settled: float) -> None:
        self.topic: str | None = None  # None while Home Assistant is not in use
        self.settled = settled  # when the agent was last connected with nothing to wait for
        self.broker_was_down = False  # whether a connection was refused since the last login
        self._for_broker = self._for_will = -math.inf  # when each wait ends
        self._judging = False  # whether the broker's uptime may still change the wait
        self._restart_likely = False
        self._waits = 0
        self.connected_at = -math.inf
        self._told = False

    def connected(self, session_lost: bool, now: float) -> None:
        """A first guess at whether the broker has restarted, for one that does not tell its uptime."""
        self._restart_likely = restarted = session_lost or self.broker_was_down or self._waits > 0
        self._judging = self.topic is not None and self._waits < MOST_WAITS
        self._for_broker = now + AFTER_BROKER_START if restarted and self._judging else -math.inf
        self._waits += 1
        self.connected_at, self.broker_was_down = now, False

    def hear_uptime(self, payload: bytes, now: float) -> None:
        """A retained one is up to 10 s old, so it can show a restart that the next one takes back."""
        if self._judging and (seconds := re.match(rb"\d{1,12}", payload)):
            # Whole seconds may overstate it by one, which would hide a quick restart.
            started = min(now - int(seconds[0]) + self._restart_likely, self.connected_at)  # at the latest
            self._for_broker = started + AFTER_BROKER_START if started > self.settled else -math.inf

    def hear_status(self, payload: bytes, now: float) -> None:
        if payload == b"online":
            self._judging = False
            self._for_broker = min(self._for_broker, now + AFTER_BIRTH)
            self._for_will = min(self._for_will, now + AFTER_BIRTH)
        elif payload == b"offline" and now >= self._for_will:
            self._for_will = now + AFTER_WILL

    def left(self, now: float) -> float:
        """Seconds for which alerts are still to wait."""
        return max(0.0, self._for_broker - now, self._for_will - now) if self.topic else 0.0

    def holds(self, now: float, alive_at: float, alerts: int) -> bool:
        """To be asked while online. The broker was last heard at `alive_at`."""
        if not (left := self.left(now)):
            self.settled, self._waits, self._judging, self._told = alive_at, 0, False, False
        elif alerts and not self._told:
            self._told = True
            log.info("alerts wait up to %.0f s for Home Assistant to say that it is online", left)
        return left > 0
