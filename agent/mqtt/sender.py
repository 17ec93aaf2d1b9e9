"""What one connection publishes. No message that the broker will not take holds up those behind it."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

from paho.mqtt.reasoncodes import ReasonCode

from agent import topics
from agent.alerts.alert import Alert, forms
from agent.config.addresses import ExactTopic
from agent.logs import Throttle, excerpt, log
from agent.mqtt import packets
from agent.mqtt.client import BulkClient
from agent.mqtt.limits import SizeTest
from agent.mqtt.link import OUTPUT, BrokerLink, Suspect

# Alerts and removals not yet acknowledged. With the status, that is within what brokers take at once.
IN_FLIGHT = 8
REFUSED_RETRY = 600.0
# A broker that hangs up so soon after one alert, so many times in a row, does not take it.
HANG_UP_WITHIN, HANG_UPS = 2.0, 3
_NEVER_TAKEN = 0x90, 0x99  # the reason codes for a topic and a payload that are not valid


class _Sent(NamedTuple):
    number: int
    size: int
    at: float


class Sender:
    def __init__(self, link: BrokerLink, client: BulkClient) -> None:
        self._link, self._client, self._five = link, client, link.settings.protocol == "5"
        self.size_test = SizeTest(self._send_test)
        # By packet id: an alert, a topic that is being cleared, the size test, or None for a status.
        self.in_flight: dict[int | None, _Sent | str | SizeTest | None] = {}
        self._last_sent = -1
        self._tested: _Sent | None = None  # the alert that the size test is for
        self._taken = 0  # the largest payload that the broker has acknowledged
        self._refused_size = math.inf  # the smallest that it has called too large
        self._alone = False  # whether the alert in flight is to be answered before another is sent
        self._retry_at: float | None = None  # for alerts that the broker refused
        self._complaints = Throttle()

    def send_status(self, status: str) -> None:
        self._publish(self._link.status_topic, status, None, self._link.limits.retain)

    def send_unacknowledged(self) -> None:
        self._link.discovery.sending(time.monotonic())
        self._client.write_packets(b"".join(self._waiting_packets()))

    def _waiting_packets(self) -> Iterator[bytes]:
        link = self._link
        for message, retain in link.take_waiting():
            packet = packets.publication(*message, retain and link.limits.retain, self._five)
            if len(packet) <= link.limits.packet:
                yield packet
            elif self._complaints.allows():
                cause = f"it is over the broker's limit of {link.limits.packet} bytes"
                log.warning("%s: left out a message on %s: %s", link.name, excerpt(message.topic), cause)

    def _has_room(self) -> bool:
        return len(self.in_flight) < min(IN_FLIGHT, self._link.limits.in_flight)

    def send_removals(self) -> None:
        link = self._link
        while self._has_room() and (topic := link.next_to_clear(self.in_flight.values())):
            if link.limits.retain and self._fits(topic, 0):
                self._publish(topic, "", topic, retain=True)
            else:
                link.cleared(topic)

    def send_alerts(self) -> None:
        link = self._link
        if self._retry_at is not None and time.monotonic() > self._retry_at and not self.in_flight:
            self._retry_at, self._last_sent = None, -1
        while not self.size_test.running and not self._alone and self._has_room():
            self._tested = None
            if not (entry := link.outbox.after(OUTPUT, self._last_sent)):
                return
            number, alert = entry
            if link.birth.topic and link.discovery.holds(number, alert.stream, time.monotonic()):
                link.awaits_discovery = True
                return
            try:
                topic = ExactTopic().parse(topics.own(alert.agent, alert.stream, "alert"))
                payload = self._longest_form(number, alert, topic)
            except (ValueError, TypeError) as error:
                link.outbox.set_aside(OUTPUT, number, str(error))
                continue
            sent = _Sent(number, len(payload.encode()), time.monotonic())
            # One that may fail goes alone, so that the order is kept and the blame is clear.
            doubtful = sent.size > self._taken or number == link.suspect.number
            if doubtful and self.in_flight:
                return
            if not (self._five and link.limits.qos) and sent.size > self.size_test.passes:
                self._tested = sent
                self.size_test.start(sent.size, link.info)
            else:
                self._last_sent, self._alone = number, doubtful
                self._publish(topic, payload, sent)

    def _longest_form(self, number: int, alert: Alert, topic: str) -> str:
        suspect = self._link.suspect
        fatal = suspect.too_large if suspect.number == number else math.inf
        too_large = min(self._refused_size, self.size_test.too_large or math.inf, fatal)
        for index, payload in enumerate(forms(alert)):
            if (size := len(payload.encode())) < too_large and self._fits(topic, size):
                if index and self._complaints.allows():
                    log.warning("%s: shortening alerts; raise its limit on a message's size", self._link.name)
                return payload
        raise ValueError(f"the broker does not take even {size} bytes of it; raise its limit on a message")

    def _fits(self, topic: str, size: int) -> bool:
        return packets.publication_size(topic, size, self._five) <= self._link.limits.packet

    def _publish(self, topic: str, payload: str, what: _Sent | str | None, retain: bool = False) -> None:
        if self._link.limits.qos:
            self.in_flight[self._client.publish(topic, payload, qos=1, retain=retain).mid] = what
        else:
            self._client.write_packets(packets.publication(topic, payload, retain, self._five))
            self.in_flight[self.ask_for_answer()] = what

    def _send_test(self, *payloads: str) -> None:
        for payload in payloads:
            if self._fits(self._link.info_topic, len(payload)):
                self._client.write_packets(
                    packets.publication(self._link.info_topic, payload, False, self._five)
                )
        self.in_flight = {mid: what for mid, what in self.in_flight.items() if what is not self.size_test}
        self.in_flight[self.ask_for_answer()] = self.size_test

    def ask_for_answer(self) -> int | None:
        """The id of a packet that has no effect. Its answer shows that the broker has read all before it."""
        return self._client.unsubscribe(f"{self._link.status_topic}/probe")[1]

    def answered(self, mid: int, reason: ReasonCode | None = None) -> None:
        link, sent = self._link, self.in_flight.pop(mid, None)
        if isinstance(sent, str):
            link.cleared(sent)  # even if refused: asking again would not help
        elif isinstance(sent, SizeTest):
            sent.acknowledged()
        elif sent:
            self._alone, link.refusal = False, str(reason) if reason and reason.is_failure else ""
            if self.size_test.in_doubt and not (reason and reason.is_failure):
                why = "it was sent, but the broker passes on not even `info`; raise its limit on a message"
                link.outbox.set_aside(OUTPUT, sent.number, why)
            elif reason is None or not reason.is_failure:
                self._taken = max(self._taken, sent.size)
                link.outbox.delivered(OUTPUT, sent.number)
            else:
                self._refused(sent, reason)

    def _refused(self, sent: _Sent, reason: ReasonCode) -> None:
        link = self._link
        if reason.value == packets.TOO_LARGE and sent.size > self._taken:
            self._refused_size, self._last_sent = sent.size, sent.number - 1
        elif reason.value in _NEVER_TAKEN:
            link.outbox.set_aside(OUTPUT, sent.number, f"the broker refused it ({reason})")
        elif self._retry_at is None:
            self._retry_at = time.monotonic() + REFUSED_RETRY
            log.error("%s: an alert was refused (%s), and stays in the outbox", link.name, reason)

    def hung_up(self) -> None:
        """Blame the oldest alert under way. If that happens again and again, it gets a shorter form."""
        link = self._link
        sent = next((each for each in self.in_flight.values() if isinstance(each, _Sent)), self._tested)
        if sent and time.monotonic() - sent.at < HANG_UP_WITHIN:
            old = link.suspect if link.suspect.number == sent.number else Suspect(sent.number)
            if old.hang_ups + 1 < HANG_UPS:
                link.suspect = old._replace(hang_ups=old.hang_ups + 1)
            else:
                link.suspect = Suspect(sent.number, too_large=sent.size)
