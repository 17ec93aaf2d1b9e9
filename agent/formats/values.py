"""What all formats share: their results, their bounds, and what counts as a number or a field."""

import re
from dataclasses import dataclass, field
from typing import Literal

from agent.device_classes import STATES, class_by_name, may_be_switch, names_a_state, names_an_alarm
from agent.formats import times, units
from agent.formats.selection import noted

MAX_MESSAGE = 256 * 1024  # bytes
MAX_LINE = 64 * 1024  # bytes
MAX_DEPTH = 32  # levels of JSON
MAX_FIELDS = 1024
MAX_NAME = 200  # characters
EXCERPT = 200  # enough of an unreadable text to recognise it, and little to hold in a queue

Reading = dict[str, float]
# Which words are read as a whole message: none, those that tell of a kind of switch, or `yes` and `no` too.
BareWords = Literal["none", "telling", "all"]
Spelling = Literal["by place", "by name", "hinted"]  # see `spellings`

TIME = ""
"""The key of a reading's time, for a decoder that is `timed`. No field has an empty name."""

NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
UNIT = (
    rf"(?:{units.ODD_DEGREES}"
    r"|(?:[%°º℃℉µμΩ]|[A-Za-z])[A-Za-z%°µμΩ²³/]{0,9}(?:(?<=/[ms])[23]|(?<=/s)\^2)?)"
)
MISSING = frozenset(
    {"", "-", "?", "nan", "-nan", "inf", "-inf", "ovf", "na", "n/a", "null", "none", "unknown", "unavailable"}
)
SWITCH = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")

SIGN_APART = r"[-+] ++(?=[0-9.])"  # as scales print it
_QUANTITY = re.compile(rf"((?:{SIGN_APART})?{NUMBER})(?: ?\*?({UNIT}))?")

# Names known not to be time stamps, so that the hot paths need one set look-up a field.
PLAIN_NAMES: set[str] = set()
_MAX_PLAIN_NAMES = 4 * MAX_FIELDS


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A message or line that holds no reading: why not, and how it began."""

    reason: str
    text: bytes | str


class Refused(Exception):
    """Raised by a format that recognises a text as its own and cannot read it."""


@dataclass(slots=True)
class Context:
    """All that is remembered of a stream from one message to the next."""

    recording: bool = False
    timed: bool = False  # a reading holds its time stamp, under TIME
    switches: frozenset[str] = frozenset()  # in lower case
    alarms: bool = False  # whether any field whose name is an alarm's is a switch too
    states: bool = False  # whether words such as `open` count in any field that is named like a switch
    bare_words: BareWords = "none"
    # The switches that have come as words, each with the class that those suggest, if any.
    worded: dict[str, str] = field(default_factory=dict)
    measured: set[str] = field(default_factory=set)  # fields that have had a number other than 0 and 1
    select: dict[str, str] = field(default_factory=dict)  # canonical values, by field
    format: str = "auto"
    spelling: Spelling = "hinted"
    fixed: bool = False  # the user gave the header
    header: tuple[str, ...] | None = None
    proposed: tuple[str, ...] | None = None  # becomes the header if the next row fits it
    proposed_with: str = ""  # the separator of a header that no row has borne out yet
    unconfirmed: Unreadable | None = None  # what the last header becomes if no row bears it out
    unconfirmed_names: tuple[str, ...] = ()
    trust: int = 0  # how many more rows of another width the header outweighs
    width: int = 0  # of the last row
    separator: str = ","
    names: tuple[str, ...] = ()  # of the last row's cells if none can be a time stamp, else empty
    labels: tuple[str, ...] = ()  # of the last line of pairs, time stamps aside
    units: dict[str, str] = field(default_factory=dict)  # in which each field first came
    stated: list[tuple[Reading, str, float, str]] = field(default_factory=list)  # values that await `unify`
    protocol: str = ""  # the format whose torn lines must not pass for another's
    summed: set[str] = field(default_factory=set)  # NMEA sentences that have come with a checksum
    continued: str = ""  # the OBIS code whose value is on the next line
    net_weights: int = 0  # for how many more lines a scale's net weight is recent
    # By Prometheus metric: the labels of its first series, and those in which others have differed.
    series: dict[str, tuple[dict[str, str], set[str]]] = field(default_factory=dict)
    gateway_lines: int = 0  # how many lines of another kind the recent MySensors messages outweigh


def number(text: str) -> float | None:
    """The finite number that `text` spells, with or without a unit."""
    match = _QUANTITY.fullmatch(text)
    if match is None:
        return None
    value = float(match[1].replace(" ", ""))
    return value if value - value == 0 else None


def switch(name: str, text: str, context: Context) -> float | None:
    """1 or 0, if `text` is the state of a wanted switch."""
    is_named, name = name.lower() in context.switches, name[:MAX_NAME]
    if (value := SWITCH.get(text.lower())) is not None:
        suggested = ""
        is_wanted = is_named or (context.alarms and names_an_alarm(name))
    elif (state := STATES.get(text.lower())) and may_be_switch(name) and name not in context.measured:
        value, suggested = state
        is_wanted = is_named or _counts_unasked(name, suggested, context)
    else:
        return None
    if not is_wanted:
        return None
    if len(context.worded) < MAX_FIELDS and not context.worded.get(name):
        context.worded[name] = suggested
    return value


def _counts_unasked(name: str, suggested: str, context: Context) -> bool:
    if name == "value":  # among lines of readings, a lone word is talk
        is_read = context.bare_words == "all" or (context.bare_words == "telling" and bool(suggested))
        return is_read and (name in context.worded or not context.measured)
    if context.alarms and names_an_alarm(name):
        return True
    return context.states and names_a_state(name) and bool(suggested or class_by_name(name))


def put_mark(reading: Reading, name: str, value: str | float, context: Context) -> None:
    """Note whether a selecting field has the wanted value. The decoder takes the note out again."""
    if name in context.select:
        reading[name] = noted(value, context.select[name])


def put_number(reading: Reading, name: str, value: float, context: Context, unit: str | None = None) -> None:
    """Add a field, unless the value is a time stamp or not finite."""
    if value - value != 0 or not name:
        return
    if name in context.select:
        return put_mark(reading, name, value, context)
    if name not in PLAIN_NAMES:
        if len(name) > MAX_NAME:
            raise Refused(f"a field name is longer than {MAX_NAME} characters")
        sure = times.names_a_time(name)
        if sure or times.may_name_a_time(name):
            moment = times.from_epoch(value)
            if moment is not None and context.timed:
                reading.setdefault(TIME, moment)
            if sure or moment is not None:
                return
        else:
            if len(PLAIN_NAMES) >= _MAX_PLAIN_NAMES:
                PLAIN_NAMES.clear()
            PLAIN_NAMES.add(name)
    reading[name] = value
    if value not in (0, 1) and len(context.measured) < MAX_FIELDS:
        context.measured.add(name)
    if unit and (unit in units.KNOWN or (unit := units.with_degree_sign(unit))):
        context.stated.append((reading, name, value, unit))
    if len(reading) - (TIME in reading) > MAX_FIELDS:
        raise Refused(f"more than {MAX_FIELDS} fields")


def put_text(reading: Reading, name: str, text: str, context: Context) -> None:
    """Add a field from its text, if that is a number or the state of a wanted switch."""
    if name in context.select:
        return put_mark(reading, name, text, context)
    if match := _QUANTITY.fullmatch(text):
        put_number(reading, name, float(match[1].replace(" ", "")), context, match[2])
    elif (value := switch(name, text, context)) is not None:
        put_number(reading, name, value, context)
    elif context.timed and (moment := times.from_text(text)) is not None:
        # A message may carry other dates too, such as the day on which its counter started.
        if times.names_a_time(name) and "." not in name:
            reading[TIME] = moment
        else:
            reading.setdefault(TIME, moment)


def unify(readings: list[Reading], context: Context) -> None:
    """Bring these readings' values to their fields' units. Those of other devices set no field's unit."""
    wanted = {id(each) for each in readings if not context.select or _is_marked(each, context)}
    done = set()  # a line may give one label twice, in two units
    for reading, name, value, unit in context.stated:
        if id(reading) not in wanted:
            continue
        own = name
        if context.units.get(name) != unit:
            own, value = units.in_first_unit(name, value, unit, context.units, MAX_FIELDS)
            if (own != name or value - value != 0) and (id(reading), name) not in done:
                reading.pop(name, None)
        if value - value == 0 and (own in reading or len(reading) < MAX_FIELDS):
            reading[own] = value
            done.add((id(reading), own))
    context.stated.clear()


def _is_marked(reading: Reading, context: Context) -> bool:
    marks = [reading[name] for name in context.select if name in reading]
    return bool(marks) and all(marks)
