"""A config for what was surveyed. `check` accepts it whatever the names, and it holds no password."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise
from pathlib import PurePath

from agent.config import DetectorSettings, SerialSettings, StreamSettings
from agent.config.addresses import Topic
from agent.config.kinds import Scalar, Text, spell_duration
from agent.device_classes import class_by_name, is_plain
from agent.streams.housekeeping import BATTERY
from agent.tools.sniff.choice import Choice, choose, is_passed_over, is_plug, watched
from agent.tools.sniff.source import File, Source, Subscription, pattern_of, stable_name
from agent.tools.sniff.survey import Survey, Tally
from agent.topics import DISCOVERY_ROOT

Chosen = tuple[Tally, dict[str, Choice]]

PHONE_HINT = (
    "# For alerts on a phone, install the ntfy app, subscribe to a name that nobody can guess, and:",
    "# notify: ['ntfys://ntfy.sh/that-name']  # needs the `notify` extra; try it with `icid-agent test`",
)
_NAME_LENGTH = 60  # bytes
_LONGEST_KEY = 1024  # characters, in YAML
# Levels that say what a message is, and not whose it is.
_GENERIC = frozenset(["+", "#", "", "sensor", "state", "status", "data", "json", "value", "tele", "stat"])
_ESPHOME = re.compile(r"(?:.*/)?(?P<node>[^/]+)/(?:sensor|binary_sensor|switch)/(?P<entity>[^/]+)/state")


def lines(source: Source, survey: Survey) -> Iterator[str]:
    pattern = pattern_of(source, len(survey.tallies))
    tallies = [tally for tally in survey.tallies.values() if tally.samples]
    heard = [(tally, choose(tally, pattern)) for tally in tallies]
    worthy = [(tally, choices) for tally, choices in heard if watched(choices)]
    if isinstance(source, Subscription):
        yield from broker_lines(source)
    yield from PHONE_HINT
    if isinstance(source, SerialSettings):
        yield "# mqtt: false  # if you have no MQTT broker"
    yield "alert_on: unusual  # only what is unusual for each sensor; `all` sends routine changes too"
    yield "streams:"
    if isinstance(source, SerialSettings):
        yield from _port(source, survey.parity.found)
        yield from _settings(*heard[0], is_wired=True)
    elif isinstance(source, File):
        yield from _streams(source, worthy or [(tally, choose(tally)) for tally in tallies])
    elif pattern is None:
        yield from _streams(source, heard)
    else:
        yield from _under_wildcard(source, worthy)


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
    """
    >>> plain_name("Küche oben"), plain_name("a/#.b"), plain_name("+")
    ('Küche oben', 'a-b', 'sensor')
    """
    kept = "".join(c if c in " _" or unicodedata.category(c)[0] in "LMN" else "-" for c in text)
    return re.sub("-+", "-", kept).encode()[:_NAME_LENGTH].decode(errors="ignore").strip("- ") or "sensor"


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


def _topic_name(topic: str, is_bare: bool = False) -> str:
    levels = [level for level in topic.split("/") if level.lower() not in _GENERIC]
    if (found := _ESPHOME.fullmatch(topic)) and found["node"] not in ("+", DISCOVERY_ROOT):
        return plain_name(f"{found['node']}-{found['entity']}")
    # Each leak sensor's bare ON may end in `leak`, and then the level before says where it is.
    is_vague = is_bare and levels and is_plain(levels[-1]) and class_by_name(levels[-1])
    return plain_name("-".join(levels[-2 if is_vague else -1 :]))


def broker_lines(source: Subscription) -> Iterator[str]:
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


def _port(source: SerialSettings, parity: str | None) -> Iterator[str]:
    port = re.sub(r"(?s)://.*@", "://", stable_name(source.port))  # a URL keeps its options
    frame = f", bytesize: 7, parity: {parity}" if parity else ""
    note = "  # set the serial server to the same" if parity and port.startswith("socket:") else ""
    yield f"  {quoted(plain_name('' if '://' in port else PurePath(port).name))}:"
    yield f"    serial: {{port: {quoted(port)}, baud: {source.baud}{frame}}}{note}"


def _under_wildcard(source: Subscription, heard: list[Chosen]) -> Iterator[str]:
    """The wildcard covers quiet devices too, but cannot stay beside a stream for a topic that it watches."""
    missed = [each for each in heard if is_passed_over(each[0], source.topic)]
    covered = [each for each in heard if each not in missed]
    if all(_are_default(choices) and not tally.split_by for tally, choices in covered):
        yield from _wildcard(source.topic, covered)
        yield from _streams(source, missed, _topic_name(source.topic))
    else:
        yield "  # Some of these need settings of their own, so each has a stream. A device that was quiet"
        yield "  # just now is not among them, even an alarm: to add it, listen for longer with --seconds."
        yield from _streams(source, heard)


def _wildcard(pattern: str, heard: list[Chosen]) -> Iterator[str]:
    # The filter is kept, and no fields are named, so that devices that were quiet just now are covered.
    yield f"  {quoted(_topic_name(pattern))}:"
    yield f"    topic: {quoted(pattern)}  # a stream for each topic, with the fields that it sends"
    for tally, choices in heard:
        yield from _alarms(choices, f" of {quoted(tally.topic or '')}")
    yield from _left_out({name: choice for _, choices in heard for name, choice in choices.items()})
    if len(heard) > StreamSettings().max_streams:
        yield f"    max_streams: {2 * len(heard)}"
    steps = sorted(step for tally, _ in heard if (step := tally.step()))
    has_alarm = any(tally.has_alarm for tally, _ in heard)
    if len(steps) > len(heard) / 2 and not has_alarm:
        yield _every_line(steps[len(steps) // 2])
    limits = {_silent_after_line(tally, choices, is_wired=False) for tally, choices in heard}
    if len(limits) == 1:
        yield from filter(None, limits)
    elif has_alarm:  # which has no pace to learn
        yield _SILENT_SWITCH


def _streams(source: File | Subscription, heard: list[Chosen], *names_in_use: str) -> Iterator[str]:
    taken = set(names_in_use)
    path = source.path if isinstance(source, File) else ""
    # Of a device's topics, the one with its readings gets the plain name.
    for tally, choices in sorted(
        heard, key=lambda each: not any(c.kind == "reading" for c in each[1].values())
    ):
        stem = (
            _topic_name(tally.topic, "value" in choices) if tally.topic else plain_name(PurePath(path).stem)
        )
        name = unused_name(stem, stem, taken)
        yield f"  {quoted(name)}:"
        note = "  # as recorded; for `run`, it must be the live topic" if path else ""
        yield topic_line(name, tally.topic, note)
        yield from _settings(tally, choices, is_wired=False)


def _settings(tally: Tally, choices: dict[str, Choice], is_wired: bool) -> Iterator[str]:
    if tally.split_by:
        yield f"    split_by: [{', '.join(map(quoted, tally.split_by))}]  # a stream for each device"
    if tally.split_by and _are_default(choices):  # one that was quiet just now may send other fields
        yield from _alarms(choices)
        yield from _left_out(choices)
    # Names that a config cannot hold are left to the daemon's own choice.
    elif all(accepts(Text(), name) and len(quoted(name)) < _LONGEST_KEY for name in watched(choices)):
        yield from _fields(choices)
    yield from _pace_lines(tally, choices, is_wired)


def _are_default(choices: dict[str, Choice]) -> bool:
    return all(choice.is_default for choice in choices.values())


def _alarms(choices: dict[str, Choice], whose: str = "") -> Iterator[str]:
    """Those that a stream without `fields` gives their limit by itself."""
    for name, each in choices.items():
        if each.kind == "alarm":
            yield f"    # {quoted(name)}{whose} gets `{each.settings}` by itself: {each.note}"


def _left_out(choices: dict[str, Choice]) -> Iterator[str]:
    return (f"    # not {quoted(name)}: {each.note}" for name, each in choices.items() if each.kind == "out")


def _fields(choices: dict[str, Choice]) -> Iterator[str]:
    """A line each, so that one that is left out is watched once its # is deleted."""
    is_list = not any(choice.settings or choice.kind == "state" for choice in choices.values())
    yield "    fields:"
    for name, choice in sorted(choices.items(), key=lambda each: each[1].kind == "out"):
        entry = f"- {quoted(name)}" if is_list else f"{quoted(name)}: {{{choice.settings}}}"
        if choice.kind == "out":
            entry = f"# {entry}"
        note = f"  # {choice.note}" if choice.note else ""
        yield f"      {entry}{note}"


# Seconds between reports. A faster sensor's owner wants to hear at once, and a slower one's learned limit
# outlasts a dropout anyway.
_FAST_PAUSE, _SLOW_PAUSE = 5.0, 900.0
_LEAST_SAMPLES = 4
_CYCLES = 7200.0  # seconds in which most appliances switch on and off twice
_LONGEST_WINDOW = 1000  # samples; more would cost a plug that reports each second much memory
_SWITCH_KINDS = frozenset(["alarm", "switch", "state"])
_SILENT_SWITCH = "    silent_after: 2d  # a flat battery; a switch may have nothing to say for a day"


def _pace_lines(tally: Tally, choices: dict[str, Choice], is_wired: bool) -> Iterator[str]:
    """The settings that depend on when a device speaks: `every`, `silent_after` and the window.

    A few minutes show neither a Wi-Fi dropout nor a quiet night, and the daemon would alert on the first few
    of each while it learns them. So the kind of device decides.
    """
    kinds = {choice.kind for choice in watched(choices).values()}
    if is_plug(tally):
        # No `every`: it would fill a dropout with the last reading, which is then learned as a long rest.
        window = min(round(_CYCLES / (tally.mean_pause() or _CYCLES), -1), _LONGEST_WINDOW)
        if window > DetectorSettings.window:
            yield f"    detector: {{window: {window:.0f}}}  # samples; enough for it to switch on and off"
    elif kinds <= {"alarm", "state"}:  # nothing is learned, so no clock is needed
        pass
    elif not tally.split_by and (step := tally.step()):
        yield _every_line(step)
    elif kinds <= _SWITCH_KINDS and not _is_regular(tally):
        yield "    every: 1m  # a switch that stays open sends nothing new, so its state is held"
    if line := _silent_after_line(tally, choices, is_wired):
        yield line


def _every_line(step: int) -> str:
    return f"    every: {spell_duration(step)}  # it reports unevenly; this puts it on a regular clock"


def _silent_after_line(tally: Tally, choices: dict[str, Choice], is_wired: bool) -> str | None:
    """None leaves the limit to be learned."""
    kinds = {choice.kind for choice in watched(choices).values()}
    has_battery = any(choice.note == BATTERY for choice in choices.values())
    pause = tally.mean_pause() or 0.0
    if kinds <= _SWITCH_KINDS and has_battery:
        return _SILENT_SWITCH
    if kinds <= _SWITCH_KINDS and not _is_regular(tally):
        return "    silent_after: never  # it may speak only when it switches"
    if "rate" in kinds and not is_plug(tally) and not _repeats_itself(tally, choices):
        return "    silent_after: 2d  # a meter may speak only while it counts"
    is_fast = 0 < pause < _FAST_PAUSE and _is_regular(tally)
    if has_battery and not is_fast:
        # Zigbee2MQTT waits as long before it calls such a device offline.
        return "    silent_after: 25h  # a flat battery; such a sensor may be quiet while nothing changes"
    is_clocked = _is_regular(tally) and _FAST_PAUSE <= pause < _SLOW_PAUSE
    if not is_wired and (is_plug(tally) or is_clocked):
        return "    silent_after: 2h  # so that a short dropout is no alert; lower it to hear sooner"
    return None


def _is_regular(tally: Tally) -> bool:
    return tally.samples >= _LEAST_SAMPLES and tally.is_even()


def _repeats_itself(tally: Tally, choices: dict[str, Choice]) -> bool:
    """Whether it has reported a count that had not grown."""
    counts = (tally.fields[name].first for name, choice in choices.items() if choice.kind == "rate")
    return any(earlier == later for earlier, later in pairwise(zip(*counts, strict=False)))
