"""Hears a port, a topic or a file for a while, and decodes it as the daemon does, switches included."""

import math
import re
import secrets
import select
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from io import BufferedReader
from itertools import chain, groupby, islice
from typing import TYPE_CHECKING, NamedTuple

from agent.blocks import Block
from agent.config import FieldSettings, SerialSettings, StreamSettings
from agent.config.addresses import without_login
from agent.discovery.house import House
from agent.errors import Failure, UserError
from agent.formats import MAX_FIELDS, Decoder, LineSplitter, Unreadable
from agent.formats.spellings import bare_words_on
from agent.formats.values import SWITCH
from agent.inputs.worker import Outage
from agent.logs import log
from agent.streams.decoding import Batch, decode
from agent.streams.sharing import Sharing
from agent.tools import recordings
from agent.tools.recordings import files
from agent.tools.sniff.source import File, Source, Subscription
from agent.topics import is_control, is_wildcard, wildcard_skips

if TYPE_CHECKING:
    import serial

# Topics whose headers are remembered. Any further one starts afresh with each run of messages.
MAX_DECODERS = 4096
ANSWER_WITHIN = 10.0  # seconds for a broker to accept the login and the subscription
MOST_SEARCHED = 200  # lines of each topic or file that are searched for switches
# Before a colon or an equals sign it is a name, as in {"on": true}.
_SWITCH_WORD = re.compile(rf"""\b(?:{"|".join(SWITCH)})\b(?!["']?\s*[:=])""".encode(), re.IGNORECASE)


class Heard(NamedTuple):
    what: Block | Unreadable  # a time is NaN where it says nothing about the pace, as for a retained message
    topic: str | None = None
    switches: frozenset[str] = frozenset()
    sharing: Sharing | None = None  # knows whether several devices take turns here
    worded: Mapping[str, str] = {}  # as a decoder gives it
    line: int | None = None  # of a file, if it was skipped


TakeBytes = Callable[[bytes | None], bytes]


class _Decoders:
    def __init__(self, with_switches: bool, is_found: bool) -> None:
        self._is_found = is_found  # whether the topics are a wildcard's
        self._most_searched = MOST_SEARCHED if with_switches else 0
        self._switches: dict[str | None, tuple[frozenset[str], int]] = {}  # and the lines searched for them
        self._by_topic: dict[str | None, Decoder] = {}
        self._sharing: dict[str | None, Sharing] = {}
        self._sampled: set[str | None] = set()

    def _decoder(self, topic: str | None, switches: Iterable[str] = ()) -> Decoder:
        is_command = self._is_found and is_control(topic or "")
        bare_words = bare_words_on(topic or "", self._is_found)
        return Decoder(switches=switches, states=not is_command, bare_words=bare_words)

    def decode(
        self, payloads: Sequence[bytes | Unreadable], times: Sequence[float], topic: str | None = None
    ) -> Iterator[Heard]:
        decoder = self._by_topic.get(topic) or self._decoder(topic)
        known, searched = self._switches.get(topic, (frozenset(), 0))
        lines = [each for each in payloads if isinstance(each, bytes)]
        if searched < self._most_searched and any(map(_mentions_switch, lines)):
            found = _switches_in(lines, decoder.header)
            searched += len(lines)
            if not found <= known and len(known) < MAX_FIELDS:
                known |= found
                header = decoder.header
                decoder = self._decoder(topic, known)
                decoder.header = header
        sharing = self._sharing.get(topic) or Sharing()
        sharing.note(lines)
        if topic in self._by_topic or len(self._by_topic) < MAX_DECODERS:
            self._by_topic[topic] = decoder
            self._switches[topic] = known, searched
            self._sharing[topic] = sharing
        batch = Batch(decoder, payloads, times, times)
        while batch.left:
            # The first sample comes alone: it may be half a line, which must not set the order of the fields.
            blocks, skipped = decode([batch], enough=lambda: topic not in self._sampled)
            if blocks and topic in self._by_topic:
                self._sampled.add(topic)
            yield from (Heard(what, topic) for what in skipped)
            yield from (Heard(block, topic, known, sharing, decoder.worded) for block in blocks)


def hear(
    source: Source, seconds: float, take_bytes: TakeBytes, with_switches: bool, house: House | None = None
) -> Iterator[Heard]:
    """A file is read to its end. All that a port sends goes through `take_bytes`, and then None.

    A broker's announcements go to `house`.
    """
    is_found = isinstance(source, File) or (isinstance(source, Subscription) and is_wildcard(source.topic))
    decoders = _Decoders(with_switches, is_found)
    if isinstance(source, File):
        return _file(source, decoders, with_switches)
    if isinstance(source, Subscription):
        return _topic(source, seconds, decoders, house)
    return _port(source, seconds, decoders, take_bytes)


def _first_lines(path: str) -> list[bytes]:
    """They stay to be read again, also in a pipe."""
    file = files.Source(path)
    with suppress(UserError, OSError, AttributeError):  # reading it in earnest will name the cause
        if file.size is not None:
            lines = islice(chain.from_iterable(file.batches()), MOST_SEARCHED)
            return [line for _, line in lines if isinstance(line, bytes)]
        if path == "-" and isinstance(sys.stdin.buffer, BufferedReader):
            return sys.stdin.buffer.peek().splitlines()[:MOST_SEARCHED]
    return []


def _file(file: File, decoders: _Decoders, with_switches: bool) -> Iterator[Heard]:
    lines = _first_lines(file.path)
    sharing = Sharing(recording=True)
    known = _switches_in(lines if with_switches else ())
    if known:  # once any field is named, only named ones are read as words
        known |= _states_in(lines)
    sharing.note(lines)
    settings = StreamSettings(fields=dict.fromkeys(known, FieldSettings()))
    worded: dict[str, str] = {}
    for part in recordings.read(file.path, settings, dates=file.dates, worded=worded):
        if isinstance(part, recordings.Messages):
            end = 0
            for topic, run in groupby(part.topics):
                first, end = end, end + len(list(run))
                yield from decoders.decode(part.payloads[first:end], part.times[first:end], topic)
        elif isinstance(part, Block):
            yield Heard(part, None, known, sharing, worded)
        else:
            yield Heard(part.what, line=part.line)


def _port(
    settings: SerialSettings, seconds: float, decoders: _Decoders, take_bytes: TakeBytes
) -> Iterator[Heard]:
    from agent.inputs.serial_port import open_port

    name = without_login(settings.port)
    splitter = LineSplitter()
    with ExitStack() as stack:
        try:
            opened, first_line = stack.enter_context(open_port(settings))
        except Outage as outage:
            raise Failure(f"{name}: {outage}") from None
        log.info("listening to %s at %d baud for %g s", name, settings.baud, seconds)

        def decoded(data: bytes | None) -> Iterator[Heard]:
            lines = splitter.feed(first_line.feed(take_bytes(data), time.monotonic()))
            return decoders.decode(lines, [time.monotonic()] * len(lines))

        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            try:
                data = _read(opened, left)
            except OSError:
                log.warning("%s: lost the port", name)
                break
            yield from decoded(data)
        yield from decoded(None)


def _read(opened: "serial.Serial", timeout: float) -> bytes:
    from agent.inputs.serial_port import BLOCK

    try:
        descriptor = opened.fileno()
    except OSError:  # some URLs have no file to wait on
        pass
    else:
        if not select.select([descriptor], [], [], timeout)[0]:
            return b""
    return opened.read(min(max(1, opened.in_waiting), BLOCK))


def _topic(source: Subscription, seconds: float, decoders: _Decoders, house: House | None) -> Iterator[Heard]:
    try:
        yield from _messages(source, seconds, decoders, house)
    except Outage as outage:
        # An @ after the first slash may mean that part of a password was taken for the address.
        address = "" if "@" in source.topic else f" {source.broker.host}:{source.broker.port}"
        raise Failure(f"broker{address}: {outage}") from None


def _messages(
    source: Subscription, seconds: float, decoders: _Decoders, house: House | None
) -> Iterator[Heard]:
    from paho.mqtt.client import MQTTMessage
    from paho.mqtt.reasoncodes import ReasonCode

    from agent.mqtt.client import connect, make_client

    # An id of its own, or the broker would throw out the running agent.
    broker = replace(source.broker, persistent=False)
    client = make_client(broker, f"icid-sniff-{secrets.token_hex(4)}")
    answers: list[ReasonCode] = []  # to the login, then to each subscription
    arrived: list[MQTTMessage] = []
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    client.on_subscribe = lambda _client, _data, _id, reasons, _properties: answers.extend(reasons)
    client.on_message = lambda _client, _data, message: arrived.append(message)

    def wait_for_answer(number: int, what: str, cure: str | None) -> None:
        """Without a `cure`, a refusal does not matter."""
        deadline = time.monotonic() + ANSWER_WITHIN
        while len(answers) <= number:
            if (client.loop(0.25) or time.monotonic() > deadline) and len(answers) <= number:
                raise Outage(f"no answer to the {what}; is this an MQTT port?")
        if cure and answers[number].is_failure:
            raise Outage(f"refused the {what} ({answers[number]}); {cure}")

    connect(client, broker)
    try:
        wait_for_answer(0, "login", "give the user and password in the address, or in a config with -c")
        # Announcements first, a few at a time: a broker drops what it cannot send at once of all it retains.
        for each in sorted(house.announcements.filters) if house else ():
            client.subscribe(each)
            wait_for_answer(len(answers), "subscription", None)
        client.subscribe(source.topic)
        wait_for_answer(len(answers), "subscription", "check what this user may read")
        log.info("listening to %s for %g s", source.topic, seconds)
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            lost = client.loop(min(left, 1.0))
            for message in arrived:
                if house and house.is_announcement(message.topic):
                    house.hear(message.topic, bytes(message.payload))
                elif not (is_wildcard(source.topic) and wildcard_skips(source.topic, message.topic)):
                    when = math.nan if message.retain else time.monotonic()
                    yield from decoders.decode([bytes(message.payload)], [when], message.topic)
            arrived.clear()
            if lost:
                log.warning("lost the broker")
                return
    finally:
        client.disconnect()


def _mentions_switch(line: bytes) -> bool:
    return bool(_SWITCH_WORD.search(line))


def _switches_in(lines: Iterable[bytes], header: tuple[str, ...] | None = None) -> frozenset[str]:
    """The fields that say true/false or ON/OFF. A decoder reads only those that it has been told of.

    They are the fields that appear once those words are spelled as numbers, whatever the format.

    >>> sorted(_switches_in([b'{"door": {"on": true}, "t": 1, "mode": "off grid"}', b"relay=OFF t=2"]))
    ['door.on', 'relay']
    """
    lines = list(lines)
    new = _field_names((_SWITCH_WORD.sub(b"1", line) for line in lines), header) - _field_names(lines, header)
    return frozenset(new and new & _field_names(lines, header, new))  # "1 grid" is a number, but no switch


def _states_in(lines: Iterable[bytes]) -> set[str]:
    decoder = Decoder(states=True, recording=True)
    for line in lines:
        decoder.decode(line)
    return set(decoder.worded)


def _field_names(
    lines: Iterable[bytes], header: tuple[str, ...] | None, switches: Iterable[str] = ()
) -> set[str]:
    decoder = Decoder(switches=switches)
    decoder.header = header
    results = (result for line in lines for result in decoder.decode(line))
    return {name for result in results if not isinstance(result, Unreadable) for name in result}
