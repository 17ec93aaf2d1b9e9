"""Reads what `mosquitto_sub -v` prints: perhaps a time, then a topic, a space and the payload."""

import json
import re
from collections.abc import Iterable, Iterator

from agent.device_classes import STATES
from agent.formats import MAX_MESSAGE, TIME, Decoder, Unreadable, times
from agent.formats.values import EXCERPT, SWITCH, number
from agent.tools.recordings import cells
from agent.tools.recordings.dates import Dates
from agent.tools.recordings.files import Line, text_of
from agent.tools.recordings.parts import Message, Part, Skipped, as_messages, gather

_LEADING_TIME = re.compile(
    rb"\[?([0-9]{10,19}(?:\.[0-9]+)?|(?:[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{2,4}[T _])?"
    rb"[0-9]{1,2}:[0-9]{2}:[0-9]{2}(?:[.,][0-9]+)?(?:Z| ?[-+][0-9]{2}:?[0-9]{2})?)\]?(?: [-:|])?[ \t]+"
)
_JSON = re.compile(rb" (?=\{|\[[-0-9\[{\" ])")
_NO_TOPIC = re.compile(rb'[\x00-\x1f,;="{#+|]|:(?: |$)|^[^A-Za-z\x80-\xff]*$|^[-0-9.]+ ')
_WORD = re.compile(rb"[A-Za-z\x80-\xff(][^:=,;]*")
_MAY_HOLD_A_TIME = re.compile(rb"[0-9]{10}|[0-9][-/.][0-9]{1,2}[-/.][0-9]|[0-9]:[0-9]{2}")
_AS_JSON = re.compile(rb'\{\s*"tst":(?>.*?"topic":).*"payload":')  # -F %j and -F %J
_FEW = 3  # `Version 2` is a banner; this many such lines are messages on topics of one level


def count(head: list[Line]) -> int:
    """How many of these lines are surely messages."""
    sure = likely = 0
    for _, line in head:
        if isinstance(line, bytes) and (message := _message(line)):
            _, topic, payload = message
            text = text_of(payload)
            is_reading = text.lower() in SWITCH or text.lower() in STATES or re.search("[0-9]", text)
            if payload[:1] == b"{" or (b"/" in topic and is_reading):
                sure += 1
            else:
                likely += b" " not in topic and number(text) is not None
    return sure + (likely if likely >= _FEW else 0)


def parts(batches: Iterable[list[Line]], dates: Dates) -> Iterator[Part]:
    """The messages, each with its payload as it was sent."""
    for lines in _whole(batches):
        yield from gather(_messages(lines, dates), as_messages)


def _messages(lines: list[Line], dates: Dates) -> Iterator[Message | Skipped]:
    for at, line in lines:
        if isinstance(line, Unreadable):
            yield Skipped(line, at)
        elif message := _message(line):
            stamp, topic, payload = message
            time = (times.from_epoch(number(stamp) or 0.0) or dates.read(stamp, at)) if stamp else None
            if time is None and _MAY_HOLD_A_TIME.search(payload):
                results = Decoder(recording=True).decode(dates.year_first(text_of(payload), at).encode())
                time = next((r[TIME] for r in results if isinstance(r, dict) and TIME in r), None)
            yield text_of(topic), b"" if payload == b"(null)" else payload, time
        elif line.strip():
            yield Skipped(Unreadable("not a topic and a payload", line[:EXCERPT]), at)


def _whole(batches: Iterable[list[Line]]) -> Iterator[list[Line]]:
    """Joins the lines of an indented JSON payload."""
    start, held, depth = 0, bytearray(), 0
    for lines in batches:
        ready: list[Line] = []
        for at, line in lines:
            if held and isinstance(line, bytes) and line[:1] in b' \t"}]' and len(held) < MAX_MESSAGE:
                held += b"\n" + line
                depth += line.count(b"{") - line.count(b"}")
                if line[:1] in (b"}", b"]") and depth <= 0:
                    ready.append((start, bytes(held)))
                    held.clear()
                continue
            if held:
                ready.append((start, bytes(held)))
                held.clear()
            if isinstance(line, bytes) and line.endswith((b" {", b" [")):
                start, held, depth = at, bytearray(line), line.count(b"{") - line.count(b"}")
            else:
                ready.append((at, line))
        yield ready
    if held:
        yield [(start, bytes(held))]


def _message(line: bytes) -> tuple[str, bytes, bytes] | None:
    """The time as written, the topic and the payload."""
    if _AS_JSON.match(line):
        return _json_message(line)
    stamp = ""
    if leading := _LEADING_TIME.match(line):
        stamp, line = leading[1].decode(), line[leading.end() :]
    topic, payload = _topic_and_payload(line.strip())
    if not payload or _NO_TOPIC.search(topic) or (b"/" not in topic and b":" in topic):
        return None
    return stamp, topic, payload


def _json_message(line: bytes) -> tuple[str, bytes, bytes] | None:
    try:
        item = json.loads(line)
        body = item["payload"] if isinstance(item["payload"], str) else json.dumps(item["payload"])
        stamp = re.sub(r"Z(?=[-+])", "", str(item["tst"]))
        return stamp, str(item["topic"]).encode(), body.encode()
    except (ValueError, KeyError, RecursionError):
        return None


def _topic_and_payload(line: bytes) -> tuple[bytes, bytes]:
    if start := _JSON.search(line):
        return line[: start.start()], line[start.end() :]
    # Nothing marks where a topic with spaces ends: after its last slash, it takes the plain words.
    words = line.split(b" ", 32)
    end = 1
    for index, word in enumerate(words[:-1]):
        if b"=" in word or word.endswith(b":"):
            break
        if b"/" in word and not cells.is_date(text_of(word)):
            end = index + 1
    while end < len(words) - 1 and _WORD.fullmatch(words[end]) and words[end + 1] not in (b"=", b":"):
        end += 1
    return b" ".join(words[:end]), b" ".join(words[end:])
