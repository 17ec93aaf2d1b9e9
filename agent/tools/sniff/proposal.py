"""A config for what was surveyed. `check` accepts it whatever the names, and it holds no password."""

import re
from collections.abc import Collection, Iterator
from pathlib import PurePath

from agent import topics
from agent.config import SerialSettings, StreamSettings
from agent.config.kinds import Scalar, Text, Topic, spell_duration
from agent.tools.sniff.source import File, Source, Subscription, stable_name
from agent.tools.sniff.survey import Survey, Tally

_NAME_LENGTH = 40
# Levels that say what a message is, and not whose it is.
_GENERIC = frozenset(["+", "#", "", "sensor", "state", "status", "data", "json", "value", "tele", "stat"])


def lines(source: Source, survey: Survey) -> Iterator[str]:
    tallies = [tally for tally in survey.tallies.values() if tally.samples]
    if isinstance(source, Subscription):
        yield from _broker(source)
    yield "alert_on: unusual  # only what is unusual for each sensor; `all` sends routine changes too"
    yield "streams:"
    if isinstance(source, File):
        yield from _recorded(source, [tally for tally in tallies if tally.watched()] or tallies)
    elif isinstance(source, SerialSettings):
        port = re.sub(r"(?s)://.*@", "://", stable_name(source.port))  # a URL keeps its options
        yield f"  {quoted(plain_name('' if '://' in port else PurePath(port).name))}:"
        yield f"    serial: {{port: {quoted(port)}, baud: {source.baud}}}"
        yield from _settings(tallies[0])
    else:
        yield f"  {quoted(_topic_name(source.topic))}:"
        if topics.is_wildcard(source.topic):
            yield from _wildcard(source.topic, [tally for tally in tallies if tally.watched()])
        else:
            yield f"    topic: {quoted(source.topic)}"
            yield from _settings(tallies[0])


def quoted(text: str) -> str:
    r"""As a YAML string in which only printable characters stand for themselves.

    >>> print(quoted('a "b"\x1b'))
    "a \"b\"\u001b"
    """
    return '"' + "".join(map(_escaped, text)) + '"'


def _escaped(character: str) -> str:
    if character.isprintable():
        return "\\" + character if character in '"\\' else character
    return f"\\u{ord(character):04x}" if ord(character) <= 0xFFFF else f"\\U{ord(character):08x}"


def accepts(kind: Scalar, text: str) -> bool:
    try:
        kind.parse(text)
    except ValueError:
        return False
    return True


def plain_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", text)[:_NAME_LENGTH].strip("-") or "sensor"


def unused_name(name: str, stem: str, taken: set[str]) -> str:
    """`name`, or `stem` with a number if that is `taken`. It is added there."""
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}"
    taken.add(name)
    return name


def topic_line(name: str, topic: str | None, note: str = "") -> str:
    if topic and accepts(Topic(), topic):
        return f"    topic: {quoted(topic)}{note}"
    return f"    topic: {quoted('sensors/' + name)}  # replace with the real topic, or `serial:`"


def fields_line(names: Collection[str]) -> Iterator[str]:
    if all(accepts(Text(), name) for name in names):  # else the daemon's own choice can still hold them
        yield f"    fields: [{', '.join(map(quoted, names))}]"


def _topic_name(topic: str) -> str:
    levels = [level for level in topic.split("/") if level.lower() not in _GENERIC]
    return plain_name(levels[-1] if levels else "")


def _broker(source: Subscription) -> Iterator[str]:
    broker = source.broker
    yield "mqtt:"
    yield f"  host: {quoted(broker.host)}"
    yield f"  port: {broker.port}"
    if broker.username is not None:
        yield f"  username: {quoted(broker.username)}"
    if broker.password is not None:
        yield "  # password: add it here; it is never printed"
    if tls := broker.tls:
        keys = [f"{key}: {quoted(str(path))}" for key in ("ca", "cert", "key") if (path := getattr(tls, key))]
        keys += [] if tls.verify else ["verify: false"]
        note = "  # add key_password; it is never printed" if tls.key_password else ""
        yield f"  tls: {{{', '.join(keys)}}}{note}" if keys else "  tls: true"
    if broker.transport != "tcp":
        path, query, _ = broker.path.partition("?")
        yield f"  transport: {broker.transport}"
        yield f"  path: {quoted(path)}" + ("  # add the query; it is never printed" if query else "")
    if broker.protocol != "3.1.1":
        yield f"  protocol: {broker.protocol}"


def _wildcard(pattern: str, tallies: list[Tally]) -> Iterator[str]:
    # The filter is kept, and no fields are named, so that devices that were quiet just now are covered.
    yield f"    topic: {quoted(pattern)}  # a stream for each topic, with the fields that it sends"
    if len(tallies) > StreamSettings().max_streams:
        yield f"    max_streams: {2 * len(tallies)}"
    steps = sorted(step for tally in tallies if (step := tally.step()))
    if len(steps) > len(tallies) / 2:
        yield _every(steps[len(steps) // 2])


def _recorded(source: File, tallies: list[Tally]) -> Iterator[str]:
    taken: set[str] = set()
    for tally in tallies:
        stem = _topic_name(tally.topic) if tally.topic else plain_name(PurePath(source.path).stem)
        name = unused_name(stem, stem, taken)
        yield f"  {quoted(name)}:"
        yield topic_line(name, tally.topic, "  # as recorded; for `run`, it must be the live topic")
        yield from _settings(tally)


def _settings(tally: Tally) -> Iterator[str]:
    # Where there is only housekeeping, that is what the user came for, and it is watched only if named.
    yield from fields_line(tally.watched() or tally.fields)
    if step := tally.step():
        yield _every(step)


def _every(step: int) -> str:
    return f"    every: {spell_duration(step)}  # it reports unevenly; this puts it on a regular clock"
