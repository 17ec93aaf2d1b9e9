"""One connection to the broker, from login to its end.

Each connection has a new paho client, driven through paho's interface for outside event loops. So
paho has no thread, and its queues, which have no bound and outlive a connection, hold next to nothing.
"""

import selectors
import time
import zlib
from dataclasses import replace
from threading import Event

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from agent import topics
from agent.inputs.worker import Outage
from agent.logs import Throttle, log
from agent.mqtt import limits, packets
from agent.mqtt.client import connect, make_client
from agent.mqtt.connect import NotListening
from agent.mqtt.link import INSTANCE, MAX_HEARD, MAX_HEARD_LENGTH, OUTPUT, UPTIME_TOPIC, BrokerLink
from agent.mqtt.sender import Sender
from agent.mqtt.subscriptions import Commands, Subscriptions

# Messages read in a row, give or take one block from the socket, before there is a turn for writing.
READ_BURST = 256
# How long a clean stop waits for the broker's last acknowledgements.
FAREWELL = 0.5
STALLED_AFTER = 1.5
DISCOVERY_POLL = 0.1  # seconds between looks at an alert that waits for its stream's discovery
# Of a refused login: an identifier (mosquitto's word for a long keep-alive), retain, QoS.
_OVER_A_LIMIT = 0x85, 0x9A, 0x9B


class Session:
    def __init__(self, link: BrokerLink) -> None:
        self._link = link
        self._client = client = make_client(link.settings, link.client_id)
        self._sender, self._subscriptions = Sender(link, client), Subscriptions(link, client)
        self._commands = Commands(link, client)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = lambda _c, _u, mid, reasons, _p: self._subscriptions.answered(mid, reasons)
        client.on_unsubscribe = self._on_unsubscribe
        client.on_publish = lambda _c, _u, mid, reason, _p: self._sender.answered(mid, reason)
        client.on_message = self._on_message
        self._ended: str | None = None  # why
        self._logged_in = self._online = False
        self._rival_seen = False
        self._pinged_at = time.monotonic()
        self._received = 0
        self._to_acknowledge: list[int] = []
        self._probed_at: float | None = None  # while a probe is unanswered
        self._stalled = False
        self._has_news = False  # a message has come that may give the session something to send
        self._complaints = Throttle()

    def run(self, stopping: Event) -> None:
        """Returns after a clean stop; raises Outage otherwise."""
        link = self._link
        self._connect()
        if (socket := self._client.socket()) is None:
            raise Outage("the connection closed at once")
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(link.wakeup, selectors.EVENT_READ)
                selector.register(socket, selectors.EVENT_READ)
                while not stopping.is_set():
                    self._send()
                    self._turn(selector, self._patience())
                if self._logged_in:
                    self._say_goodbye(selector)
        except Outage:
            self._sender.hung_up()
            raise
        finally:
            socket.close()
            link.online = False
            link.rivals = link.rivals if self._rival_seen else 0
            if self._online:
                link.inbox.put_availability(None, False)

    def _connect(self) -> None:
        link, settings = self._link, self._link.settings
        try:
            if link.limits_in_doubt:
                link.limits = limits.ask(settings)
            self._client.will_set(link.status_topic, "offline", link.limits.qos, link.limits.retain)
            connect(self._client, replace(settings, keepalive=min(settings.keepalive, link.limits.keepalive)))
        except NotListening:
            link.birth.broker_was_down = True
            raise
        link.limits_in_doubt = True  # a limit may be why this connection ends

    def _patience(self) -> float:
        """Seconds until something may be due."""
        link = self._link
        usual = min(link.settings.keepalive, link.limits.keepalive) / 8
        if link.awaits_discovery:
            return min(usual, DISCOVERY_POLL)
        if (self._probed_at is not None and not self._stalled) or self._sender.size_test.size:
            return min(usual, STALLED_AFTER / 2)
        return min(usual, link.birth.left(time.monotonic()) or usual)

    def _turn(self, selector: selectors.BaseSelector, timeout: float) -> None:
        """Wait until there is something to do, and let paho do it."""
        client = self._client
        if (socket := client.socket()) is None or self._ended:
            raise Outage(self._ended or "the connection was lost")
        selector.modify(socket, selectors.EVENT_READ | (selectors.EVENT_WRITE if client.want_write() else 0))
        if not client.has_input:
            self._wait(selector, time.monotonic() + timeout)
        self._link.wakeup.clear()
        received = self._received
        while (before := self._received) < received + READ_BURST:
            if client.loop_read() or self._received == before:
                break
            for message in client.read_messages():
                self._take(*message)
        self._acknowledge()
        self._judge_life(heard=self._received != received)
        client.loop_write()
        client.loop_misc()
        self._link.inbox.give_way(self._received - received)

    def _wait(self, selector: selectors.BaseSelector, until: float) -> None:
        """Until there is more to do than to pass on a sensor's message, which paho need not see."""
        client, link, now = self._client, self._link, time.monotonic()
        self._has_news = False
        while now < until and not self._has_news and not client.has_input:
            ready = selector.select(until - now)
            if len(ready) != 1 or ready[0][0].fileobj is link.wakeup or ready[0][1] != selectors.EVENT_READ:
                return
            if not (messages := client.read_messages()):
                return
            for message in messages:
                self._take(*message)
            self._acknowledge()
            link.alive_at = now = time.monotonic()
            link.inbox.give_way(len(messages))

    def _acknowledge(self) -> None:
        if self._to_acknowledge:
            self._client.write_packets(packets.acknowledgements(self._to_acknowledge))
            self._to_acknowledge.clear()
            self._has_news |= self._client.want_write()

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
        link, client, sender, now = self._link, self._client, self._sender, time.monotonic()
        self._subscriptions.update()
        if not self._online and not self._subscriptions.asked:
            self._online = link.online = link.announcement_wanted = True
            link.inbox.put_availability(None, True)
            sender.send_status("online")
            log.info("%s: online", link.name)
            link.came_online.set()
        if link.probe_wanted and self._probed_at is None:
            link.probe_wanted, self._probed_at = False, now
            sender.ask_for_answer()
        if link.limits.keepalive / 2 < now - self._pinged_at:  # not every paho heeds the broker's keep-alive
            self._pinged_at = now
            client.write_packets(packets.PING)
        link.awaits_discovery = False
        if self._online:  # an alert ahead of the status would reach an entity that is still unavailable
            if not link.birth.holds(now, link.alive_at, link.outbox.count(OUTPUT)):
                sender.send_alerts()
            sender.send_removals()
        if not client.want_write():
            sender.send_unacknowledged()

    def _say_goodbye(self, selector: selectors.BaseSelector) -> None:
        deadline, sender = time.monotonic() + FAREWELL, self._sender
        self._send()
        while sender.in_flight and (left := deadline - time.monotonic()) > FAREWELL / 2:
            self._turn(selector, left - FAREWELL / 2)
            self._send()
        sender.send_status("offline")
        while sender.in_flight and (left := deadline - time.monotonic()) > 0:
            self._turn(selector, left)
        if not sender.in_flight:  # otherwise just hang up, and the broker publishes the last will
            self._client.disconnect()

    def _on_connect(self, _c: Client, _u: object, flags: ConnectFlags, reason: ReasonCode, p: object) -> None:
        link = self._link
        if reason.is_failure:
            self._ended = f"the login was refused: {reason}"
            link.limits_in_doubt = reason.value in _OVER_A_LIMIT
            return
        self._logged_in = True
        if link.settings.protocol == "5":
            link.limits = limits.stated(p)
        link.resumed, link.heard = flags.session_present, set()
        if not link.resumed:
            link.receipts.clear()
        expected = link.settings.persistent or link.came_online.is_set()
        link.birth.connected(expected and not link.resumed, time.monotonic())
        link.discovery.connected(has_alerts=link.outbox.count(OUTPUT) > 0)
        link.subscribe()
        # A refusal of either is harmless. The info is read before our own replaces it.
        self._client.subscribe([(link.info_topic, 0), (link.status_topic, 0)])
        if link.birth.topic and all(topics.captures(each, UPTIME_TOPIC) is None for each in link.filters):
            self._client.subscribe(UPTIME_TOPIC)

    def _on_disconnect(self, _c: Client, _u: object, _f: object, reason: ReasonCode, _p: object) -> None:
        what = "the connection was lost" if self._logged_in else "it hung up before the login"
        why = "" if reason.getName() == "Unspecified error" else f" ({reason})"
        self._ended = self._ended or what + why

    def _on_unsubscribe(self, _c: Client, _u: object, mid: int, *_: object) -> None:
        self._probed_at = None
        self._received += 1
        self._sender.answered(mid)
        self._commands.answered(mid)

    def _look_for_rival(self, info: bytes) -> None:
        """Agents with one name have one client id, so each connection ends the other's.

        Another instance's info is normal once, after a restart. Again and again, it is a rival's.
        """
        link = self._link
        if info and INSTANCE.encode() not in info:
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
        payload = bytes(message.payload)
        if message.dup and (message.mid, zlib.crc32(topic + payload)) in self._link.receipts:
            self._received += 1
            self._to_acknowledge.append(message.mid)  # the first acknowledgement was lost
        else:  # no subscription asks for QoS 2, so no broker sends it
            self._take(topic, payload, message.retain, message.mid if message.qos == 1 else None)

    def _take(self, name: bytes, payload: bytes, retained: bool, packet_id: int | None) -> None:
        link, subscriptions = self._link, self._subscriptions
        self._received += 1
        try:
            topic = name.decode()
        except UnicodeDecodeError:
            topic = ""  # which no filter names
        try:
            if topic in (link.info_topic, link.status_topic, link.birth.topic, UPTIME_TOPIC):
                self._has_news = True
                self._take_news(topic, payload, retained, may_have_waited=packet_id is not None)
            if len(link.heard) < MAX_HEARD:
                link.heard.add(topic[:MAX_HEARD_LENGTH])
            copy = subscriptions.may_overlap and not retained and subscriptions.is_copy(topic, payload)
            if link.command_filter and not copy and topic.endswith("/command"):
                self._has_news = True
                self._commands.hear(topic, payload, retained, may_have_waited=packet_id is not None)
            taken = copy or link.inbox.put_message(topic, payload, retained)
        except Exception:
            taken = True  # or the broker would bring it back after each reconnect, ahead of all others
            if self._complaints.allows():
                log.exception("%s: skipped a message that could not be handled", link.name)
        if taken and packet_id is not None:
            self._to_acknowledge.append(packet_id)
            link.receipts.append((packet_id, zlib.crc32(name + payload)))

    def _take_news(self, topic: str, payload: bytes, retained: bool, may_have_waited: bool) -> None:
        link = self._link
        if topic == UPTIME_TOPIC:
            if retained or not may_have_waited:
                link.birth.hear_uptime(payload, time.monotonic())
        elif topic == link.status_topic:
            self._sender.size_test.hears_status = True
        elif topic == link.info_topic:
            (self._look_for_rival if retained else self._sender.size_test.hear)(payload)
        elif not retained:  # a retained status may be from before the broker's restart
            link.birth.hear_status(payload, time.monotonic())
            if payload == b"online":
                link.announcement_wanted = True
                if self._online and not link.limits.retain:
                    self._sender.send_status("online")
