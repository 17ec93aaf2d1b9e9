"""Hears a source for a while, and decodes it as the daemon does."""

import math
import secrets
import select
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from agent.blocks import Block
from agent.config import SerialSettings
from agent.config.kinds import without_login
from agent.errors import Failure
from agent.formats import Decoder, LineSplitter, Unreadable
from agent.inputs.worker import Outage
from agent.logs import log
from agent.streams.decoding import Batch, decode
from agent.tools import recordings
from agent.tools.sniff.source import File, Source, Subscription
from agent.topics import is_wildcard, wildcard_skips

if TYPE_CHECKING:
    import serial

# Topics whose headers are remembered. Any further one starts afresh with each run of messages.
MAX_DECODERS = 4096
ANSWER_WITHIN = 10.0  # seconds for a broker to accept the login and the subscription


class Heard(NamedTuple):
    what: Block | Unreadable  # a time is NaN where it says nothing about the pace, as for a retained message
    topic: str | None = None


class _Decoders:
    def __init__(self) -> None:
        self._by_topic: dict[str | None, Decoder] = {}
        self._sampled: set[str | None] = set()

    def decode(
        self, payloads: Sequence[bytes | Unreadable], times: Sequence[float], topic: str | None = None
    ) -> Iterator[Heard]:
        batch = Batch(self._by_topic.get(topic) or Decoder(), payloads, times, times)
        if len(self._by_topic) < MAX_DECODERS:
            self._by_topic[topic] = batch.decoder
        while batch.left:
            # The first sample comes alone: it may be half a line, which must not set the order of the fields.
            blocks, skipped = decode([batch], enough=lambda: topic not in self._sampled)
            if blocks and topic in self._by_topic:
                self._sampled.add(topic)
            yield from (Heard(what, topic) for what in skipped)
            yield from (Heard(block, topic) for block in blocks)


def hear(source: Source, seconds: float, on_bytes: Callable[[bytes], None]) -> Iterator[Heard]:
    """A file is read to its end. `on_bytes` is shown all that a port sends."""
    if isinstance(source, File):
        return _file(source.path)
    return _topic(source, seconds) if isinstance(source, Subscription) else _port(source, seconds, on_bytes)


def _file(path: str) -> Iterator[Heard]:
    decoders = _Decoders()
    for part in recordings.read(path):
        if isinstance(part, recordings.Messages):
            end = 0
            for topic, run in groupby(part.topics):
                first, end = end, end + len(list(run))
                yield from decoders.decode(part.payloads[first:end], part.times[first:end], topic)
        else:
            yield Heard(part if isinstance(part, Block) else part.what)


def _port(settings: SerialSettings, seconds: float, on_bytes: Callable[[bytes], None]) -> Iterator[Heard]:
    from agent.inputs.serial_port import open_port

    name, splitter, decoders = without_login(settings.port), LineSplitter(), _Decoders()
    with ExitStack() as stack:
        try:
            opened, first_line = stack.enter_context(open_port(settings))
        except Outage as outage:
            raise Failure(f"{name}: {outage}") from None
        log.info("listening to %s at %d baud for %g s", name, settings.baud, seconds)
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            try:
                data = _read(opened, left)
            except OSError:
                log.warning("%s: lost the port", name)
                return
            on_bytes(data)
            lines = splitter.feed(first_line.feed(data, time.monotonic()))
            yield from decoders.decode(lines, [time.monotonic()] * len(lines))


def _read(opened: "serial.Serial", patience: float) -> bytes:
    from agent.inputs.serial_port import BLOCK

    try:
        descriptor = opened.fileno()
    except OSError:  # some URLs have no file to wait on
        pass
    else:
        if not select.select([descriptor], [], [], patience)[0]:
            return b""
    return opened.read(min(max(1, opened.in_waiting), BLOCK))


def _topic(source: Subscription, seconds: float) -> Iterator[Heard]:
    try:
        yield from _messages(source, seconds)
    except Outage as outage:
        # An @ after the first slash may mean that part of a password was taken for the address.
        address = "" if "@" in source.topic else f" {source.broker.host}:{source.broker.port}"
        raise Failure(f"broker{address}: {outage}") from None


def _messages(source: Subscription, seconds: float) -> Iterator[Heard]:
    from paho.mqtt.client import MQTTMessage
    from paho.mqtt.reasoncodes import ReasonCode

    from agent.mqtt.client import connect, make_client

    # An id of its own, or the broker would throw out the running agent.
    broker = replace(source.broker, persistent=False)
    client = make_client(broker, f"icid-sniff-{secrets.token_hex(4)}")
    answers: list[ReasonCode] = []  # to the login, then to the subscription
    arrived: list[MQTTMessage] = []
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    client.on_subscribe = lambda _client, _data, _id, reasons, _properties: answers.extend(reasons)
    client.on_message = lambda _client, _data, message: arrived.append(message)

    def wait_for_answer(number: int, what: str, cure: str) -> None:
        deadline = time.monotonic() + ANSWER_WITHIN
        while len(answers) <= number:
            if (client.loop(0.25) or time.monotonic() > deadline) and len(answers) <= number:
                raise Outage(f"no answer to the {what}; is this an MQTT port?")
        if answers[number].is_failure:
            raise Outage(f"refused the {what} ({answers[number]}); {cure}")

    connect(client, broker)
    try:
        wait_for_answer(0, "login", "give the user and password in the address, or in a config with -c")
        client.subscribe(source.topic)
        wait_for_answer(1, "subscription", "check what this user may read")
        log.info("listening to %s for %g s", source.topic, seconds)
        decoders, deadline = _Decoders(), time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            lost = client.loop(min(left, 1.0))
            for message in arrived:
                if not (is_wildcard(source.topic) and wildcard_skips(source.topic, message.topic)):
                    when = math.nan if message.retain else time.monotonic()
                    yield from decoders.decode([bytes(message.payload)], [when], message.topic)
            arrived.clear()
            if lost:
                log.warning("lost the broker")
                return
    finally:
        client.disconnect()
