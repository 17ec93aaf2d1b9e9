"""One connection to the broker, from login to its end.

Each connection has a new paho client, driven through paho's interface for outside event loops. So
paho has no thread, and its queues, which have no bound and outlive a connection, hold next to nothing.
"""

import selectors
import time
from threading import Event

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from agent import topics
from agent.alerts.alert import encode, to_message
from agent.inputs.worker import Outage
from agent.logs import Throttle, log
from agent.mqtt import packets
from agent.mqtt.client import connect, make_client
from agent.mqtt.link import OUTPUT, BrokerLink

# Alerts and removals not yet acknowledged. With the status, that is within what brokers take at once.
IN_FLIGHT = 8
# Messages read in a row, give or take one block from the socket, before there is a turn for writing.
READ_BURST = 256
# How long a clean stop waits for the broker's last acknowledgements.
FAREWELL = 0.5
STALLED_AFTER = 1.5
REFUSED_RETRY = 600.0


class Session:
    def __init__(self, link: BrokerLink) -> None:
        self._link = link
        self._client = client = make_client(link.settings, link.client_id)
        client.will_set(link.status_topic, "offline", qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_unsubscribe
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        self._ended: str | None = None  # why
        self._logged_in = self._online = False
        self._subscribed = self._wanted = frozenset[str]()
        self._retry_at: float | None = None  # for alerts that the broker refused
        self._rival_seen = False
        self._asked: dict[int | None, list[str]] = {}  # filters not yet granted, by packet id
        # By packet id: an alert's number, a topic that is being cleared, or None for a status.
        self._in_flight: dict[int, int | str | None] = {}
        self._last_sent = -1
        self._received = 0
        self._to_acknowledge: list[int] = []
        self._probed_at: float | None = None  # while a probe is unanswered
        self._stalled = False
        self._complaints = Throttle()

    def run(self, stopping: Event) -> None:
        """Returns after a clean stop; raises Outage otherwise."""
        link = self._link
        connect(self._client, link.settings)
        if (socket := self._client.socket()) is None:
            raise Outage("the connection closed at once")
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(link.wakeup, selectors.EVENT_READ)
                selector.register(socket, selectors.EVENT_READ)
                while not stopping.is_set():
                    self._send()
                    waiting = self._probed_at is not None and not self._stalled
                    self._turn(selector, STALLED_AFTER / 2 if waiting else link.settings.keepalive / 8)
                if self._logged_in:
                    self._say_goodbye(selector)
        finally:
            socket.close()
            link.online = False
            link.rivals = link.rivals if self._rival_seen else 0
            if self._online:
                link.inbox.put_availability(None, False)

    def _turn(self, selector: selectors.BaseSelector, timeout: float) -> None:
        """Wait until there is something to do, and let paho do it."""
        client = self._client
        if (socket := client.socket()) is None or self._ended:
            raise Outage(self._ended or "the connection was lost")
        selector.modify(socket, selectors.EVENT_READ | (selectors.EVENT_WRITE if client.want_write() else 0))
        selector.select(0 if client.has_input else timeout)
        self._link.wakeup.clear()
        received = self._received
        while (before := self._received) < received + READ_BURST:
            if client.loop_read() or self._received == before:
                break
            for message in client.read_messages():
                self._take(*message)
        client.write_packets(packets.acknowledgements(self._to_acknowledge))
        self._to_acknowledge.clear()
        self._judge_life(heard=self._received != received)
        client.loop_write()
        client.loop_misc()
        self._link.inbox.give_way(self._received - received)

    def _judge_life(self, heard: bool) -> None:
        """A broker that is slow to answer a probe is as good as away, until it does."""
        now = time.monotonic()
        stalled = self._probed_at is not None and now - self._probed_at > STALLED_AFTER
        if stalled != self._stalled:
            self._stalled, self._link.online = stalled, not stalled
            self._link.inbox.put_availability(None, not stalled)
            log.warning("%s: %s", self._link.name, "it does not answer" if stalled else "it answers again")
        if heard:
            self._link.alive_at = now

    def _send(self) -> None:
        if not self._logged_in:
            return
        link, client = self._link, self._client
        if stale := link.stale_filters:
            client.unsubscribe(sorted(stale))
            link.forget_filters(stale)
            self._subscribed -= stale
        if (wanted := link.filters) is not self._wanted:
            self._wanted = wanted
            if new := sorted(wanted - self._subscribed):
                self._asked[client.subscribe([(pattern, 1) for pattern in new])[1]] = new
                self._subscribed |= set(new)
        if self._retry_at is not None and time.monotonic() > self._retry_at and not self._in_flight:
            self._retry_at, self._last_sent = None, -1
        if not self._online and not self._asked:
            self._online = link.online = link.announcement_wanted = True
            link.inbox.put_availability(None, True)
            self._publish_status("online")
            log.info("%s: online", link.name)
            link.came_online.set()
        if link.probe_wanted and self._probed_at is None:
            link.probe_wanted, self._probed_at = False, time.monotonic()
            client.unsubscribe(f"{link.status_topic}/probe")  # answered, and without effect
        if self._online:  # an alert ahead of the status would reach an entity that is still unavailable
            self._send_acknowledged()
        if not client.want_write():
            five = link.settings.protocol == "5"
            waiting = (packets.publication(*message, retain, five) for message, retain in link.take_waiting())
            client.write_packets(b"".join(waiting))

    def _send_acknowledged(self) -> None:
        link, client, in_flight = self._link, self._client, self._in_flight
        while len(in_flight) < IN_FLIGHT and (entry := link.outbox.after(OUTPUT, self._last_sent)):
            self._last_sent, alert = entry
            to = topics.own(alert.agent, alert.stream, "alert")
            in_flight[client.publish(to, encode(to_message(alert)), qos=1).mid] = self._last_sent
        while len(in_flight) < IN_FLIGHT and (topic := link.next_to_clear(in_flight.values())):
            in_flight[client.publish(topic, "", qos=1, retain=True).mid] = topic

    def _publish_status(self, status: str) -> None:
        self._in_flight[self._client.publish(self._link.status_topic, status, qos=1, retain=True).mid] = None

    def _say_goodbye(self, selector: selectors.BaseSelector) -> None:
        deadline = time.monotonic() + FAREWELL
        self._send()
        while self._in_flight and (left := deadline - time.monotonic()) > FAREWELL / 2:
            self._turn(selector, left - FAREWELL / 2)
            self._send()
        self._publish_status("offline")
        while self._in_flight and (left := deadline - time.monotonic()) > 0:
            self._turn(selector, left)
        if not self._in_flight:  # otherwise just hang up, and the broker publishes the last will
            self._client.disconnect()

    def _on_connect(self, _c: Client, _u: object, _f: object, reason: ReasonCode, _p: object) -> None:
        if reason.is_failure:
            self._ended = f"the login was refused: {reason}"
        else:
            self._logged_in = True
            self._client.subscribe(self._link.info_topic)  # before our own replaces it; a refusal is harmless

    def _on_disconnect(self, _c: Client, _u: object, _f: object, reason: ReasonCode, _p: object) -> None:
        what = "the connection was lost" if self._logged_in else "it hung up before the login"
        why = "" if reason.getName() == "Unspecified error" else f" ({reason})"
        self._ended = self._ended or what + why

    def _on_subscribe(self, _c: Client, _u: object, mid: int, reasons: list[ReasonCode], _p: object) -> None:
        for pattern, reason in zip(self._asked.pop(mid, []), reasons, strict=False):
            if reason.is_failure:
                why = reason if reason.value != 0x80 else "not authorized, or not a filter that it allows"
                log.error("%s: the subscription to %s was refused: %s", self._link.name, pattern, why)

    def _on_unsubscribe(self, *_: object) -> None:
        self._probed_at = None
        self._received += 1

    def _on_publish(self, _c: Client, _u: object, mid: int, reason: ReasonCode, _p: object) -> None:
        if (sent := self._in_flight.pop(mid, None)) is None:
            return
        if isinstance(sent, str):
            self._link.cleared(sent)  # even if refused: asking again would not help
        elif not reason.is_failure:
            self._link.outbox.delivered(OUTPUT, sent)
        elif self._retry_at is None:
            self._retry_at = time.monotonic() + REFUSED_RETRY
            log.error("%s: an alert was refused (%s), and stays in the outbox", self._link.name, reason)

    def _look_for_rival(self, info: bytes) -> None:
        """Agents with one name have one client id, so each connection ends the other's.

        Another instance's info is normal once, after a restart. Again and again, it is a rival's.
        """
        link = self._link
        if info and link.instance.encode() not in info:
            link.rivals += not self._rival_seen
            self._rival_seen = True
            if link.rivals >= 3 and link.rival_complaints.allows():
                log.error(
                    "another agent has the same name, and each cuts the other off; give it its own `name`"
                )

    def _on_message(self, _c: Client, _u: object, message: MQTTMessage) -> None:
        try:
            topic = message.topic.encode()
        except UnicodeDecodeError:
            topic = b""
        # No subscription asks for QoS 2, so no broker sends it.
        self._take(topic, bytes(message.payload), message.retain, message.mid if message.qos == 1 else None)

    def _take(self, name: bytes, payload: bytes, retained: bool, packet_id: int | None) -> None:
        self._received += 1
        try:
            topic = name.decode()
        except UnicodeDecodeError:
            topic = ""  # which no filter names
        try:
            if retained and topic == self._link.info_topic:
                self._look_for_rival(payload)
            elif topic == self._link.birth_topic and payload == b"online" and not retained:
                self._link.announcement_wanted = True
            taken = self._link.inbox.put_message(topic, payload, retained)
        except Exception:
            taken = True  # or the broker would bring it back after each reconnect, ahead of all others
            if self._complaints.allows():
                log.exception("%s: skipped a message that could not be handled", self._link.name)
        if taken and packet_id is not None:
            self._to_acknowledge.append(packet_id)
