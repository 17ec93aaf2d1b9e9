"""Instruments whose lines look much like the rows of a table: NMEA 0183, MySensors gateways and scales.

So each takes a line only when it is sure of it, or when the stream's `format` names it.
"""

import re
from functools import reduce
from operator import xor

from agent.formats import times
from agent.formats.columns import TRUST
from agent.formats.values import MAX_FIELDS, TIME, Context, Reading, Refused, number, put_number, put_text

# NMEA 0183: `$WIMWV,214.8,R,11.3,N,A*1F`. A field is named by its sentence and its place, as `WIMWV.1`.

# A logger's time or a tag block may stand in front.
_SENTENCE = re.compile(
    r"(?:\[?(?P<time>[0-9][-0-9:./TZ+ ]{4,40})\]?[,;\t ]{0,3}(?:N;)?|\\[^\\]{1,80}+\\)?"
    r"[$!](?P<body>(?P<address>[A-Z][A-Z0-9]{2,9}+),[^*$]*+)(?:\*(?P<sum>[0-9A-Fa-f]{2}))?"
)
_TORN_SENTENCE = re.compile(r"^[$!]|\*[0-9A-F]{2}$|\$[A-Z]{5},")

# Satellites, other ships, routes, clocks and texts.
_NO_READINGS = frozenset("GSV GSA GRS GBS ALM VDM VDO TTM TLL RTE WPL ZDA TXT ALR DTM DSC DSE".split())
# By type of sentence, the places that hold...
_CLOCKS = {"RMC": (1, 9), "GGA": (1, 14), "GNS": (1,), "GLL": (5,), "GST": (1,), "BWC": (1,), "BWR": (1,)}
_DEGREES_AND_MINUTES = {"RMC": (3, 5), "GGA": (2, 4), "GNS": (2, 4), "GLL": (1, 3)}
_SIDED = {"RMC": (10,), "HDG": (2, 4), "VWR": (1,), "VWT": (1,), "XTE": (3,)}  # the next cell gives the sign
_SUBJECT = {"MWV": (2,), "RPM": (1, 2)}  # what is measured: true or relative wind, which engine
_SUBJECT |= {"PUBX": (1,), "PSXN": (1,)}
# ...and the place and the mark by which a device says that it has no valid reading.
_VOID = {"RMC": (2, "V"), "GLL": (6, "V"), "GGA": (6, "0"), "MWV": (5, "V"), "ROT": (2, "V"), "RPM": (5, "V")}
_WIND_UNITS = {"N": "kn", "K": "km/h", "M": "m/s", "S": "mph"}


def parse_nmea(text: str, context: Context) -> list[Reading] | None:
    """One reading for a sentence that measures something."""
    match = _SENTENCE.fullmatch(text)
    if match is None or not (match["sum"] or len(match["address"]) == 5 or context.format == "nmea"):
        if context.protocol == "nmea" and _TORN_SENTENCE.search(text):
            raise Refused("part of an NMEA sentence")
        return None
    _check_sum(match, context)
    reading = _read_sentence([cell.strip() for cell in match["body"].split(",")], context)
    if not reading:
        return []
    stamp = match["time"]
    if stamp and context.timed and (moment := _logged_time(stamp.strip())):
        reading[TIME] = moment
    return [reading]


def _check_sum(sentence: re.Match[str], context: Context) -> None:
    """A checksum may be missing only from a kind of sentence that has never had one."""
    if sentence["sum"]:
        if reduce(xor, map(ord, sentence["body"])) != int(sentence["sum"], 16):
            raise Refused("wrong NMEA checksum; check the wiring and `baud`, or read it with a `pattern`")
        context.protocol = "nmea"
        if len(context.summed) < MAX_FIELDS:
            context.summed.add(sentence["address"])
    elif sentence["address"] in context.summed:
        raise Refused("an NMEA sentence that was cut off before its checksum")


def _logged_time(stamp: str) -> float | None:
    return times.from_text(stamp) or times.from_epoch(number(stamp) or 0.0)


def _read_sentence(cells: list[str], context: Context) -> Reading:
    address = cells[0]
    kind = address if address[0] == "P" else address[2:]  # a maker's own sentence names no talker
    reading: Reading = {}
    if kind == "XDR":
        _put_transducers(reading, cells, context)
    elif kind not in _NO_READINGS:
        _put_places(reading, kind, dict(enumerate(cells)), context)
    return reading


def _subject(kind: str, cells: dict[int, str]) -> tuple[str, tuple[int, ...]]:
    """The name of what a sentence measures, and the places that this name is taken from."""
    # A maker's own sentence often names its subject first.
    named_first = kind == cells[0] and cells[1].isalpha() and len(cells[1]) > 1
    places = _SUBJECT.get(kind, (1,) if named_first else ())
    marks = [cells.get(place, "") for place in places]
    return ".".join([cells[0], *(mark for mark in marks if mark and (kind, mark) != ("MWV", "R"))]), places


def _put_places(reading: Reading, kind: str, cells: dict[int, str], context: Context) -> None:
    if kind in _VOID and cells.get(_VOID[kind][0]) == _VOID[kind][1]:
        raise Refused("the device marks this NMEA sentence as not valid")
    name, subject = _subject(kind, cells)
    for place, cell in cells.items():
        value = None if cell[-1:].isalpha() else number(cell)
        if value is None or place in subject or place in _CLOCKS.get(kind, ()):
            continue
        following = cells.get(place + 1, "")
        position = place in _DEGREES_AND_MINUTES.get(kind, ())
        if position:
            value = round(value // 100 + value % 100 / 60, 9)
        if (position or place in _SIDED.get(kind, ())) and following in ("S", "W", "L"):
            value = -value
        unit = _WIND_UNITS.get(following) if (kind, place) == ("MWV", 3) else None
        put_number(reading, f"{name}.{place}", value, context, unit)


def _put_transducers(reading: Reading, cells: list[str], context: Context) -> None:
    """Groups of type, value, unit and name, which may come in any order and in several sentences."""
    for start in range(1, len(cells) - 1, 4):
        kind, cell, unit, label = (*cells[start : start + 4], "", "")[:4]
        if (value := number(cell)) is not None:
            name = ".".join(filter(None, (cells[0], label, kind + unit)))
            put_number(reading, f"{name}.{start + 1}" if name in reading else name, value, context)


# A MySensors gateway: `node;child;command;ack;type;value`. A field is named as `5.1.temp`.

_BYTE = r"(25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])"
_GATEWAY_LINE = re.compile(rf"{_BYTE};{_BYTE};([0-4]);[01];([1-5]?[0-9]);(.*)")
# By number. A dash stands for one that holds a code, a colour or a text.
_VALUE_TYPES = """temp hum status percentage pressure - rain rainrate wind gust direction uv weight distance
    impedance armed tripped watt kwh - - - - light_level var1 var2 var3 var4 var5 up down stop - - flow volume
    lock_status level voltage current - - - - setpoint_cool setpoint_heat - - custom - - ph orp ec var va
    power_factor""".split()
_SET, _INTERNAL = "1", "3"
_NODE_ITSELF, _BATTERY, _POSITION = "255", "0", "49"


def parse_mysensors(text: str, context: Context) -> list[Reading] | None:
    """One reading for a value that a node sets, or for its battery level."""
    if ";" not in text:
        return None
    line = _GATEWAY_LINE.fullmatch(text)
    if not (context.format == "mysensors" or _follow_gateway(line, context)) or line is None:
        return None
    node, child, command, kind, payload = line.groups()
    quantity = _VALUE_TYPES[int(kind)] if int(kind) < len(_VALUE_TYPES) else kind
    reading: Reading = {}
    if command == _SET and quantity != "-":
        put_text(reading, f"{node}.{child}.{quantity}", payload.strip(), context)
    elif (command, kind) == (_INTERNAL, _BATTERY):
        put_text(reading, f"{node}.battery", payload.strip(), context)
    return [reading] if reading else []


def _follow_gateway(line: re.Match[str] | None, context: Context) -> bool:
    """Whether this is a gateway's line. Soon after such lines, any other is refused as a torn one."""
    if len(context.header or ()) == 6 or (context.width >= 6 and context.separator == ";"):
        return False  # six columns that have shown themselves to be a table
    if line and _is_from_gateway(line):
        context.gateway_lines = min(context.gateway_lines + 1, TRUST)
        context.names = ()
        return True
    if context.gateway_lines:
        context.gateway_lines -= 1
        raise Refused("no MySensors message, unlike the lines before; for a table, set `format: columns`")
    return False


def _is_from_gateway(line: re.Match[str]) -> bool:
    """Whether a gateway would send this. A row of small numbers, such as all zeros, may fit the syntax."""
    _, child, command, kind, payload = line.groups()
    if command == _SET:
        return child != _NODE_ITSELF and (";" not in payload or kind == _POSITION)
    return child == _NODE_ITSELF or number(payload.partition(";")[0].replace(",", ".")) is None


# Scales and balances: `ST,GS,-  0.020kg`, `S S  100.05 g`, `N  +  12.5 g`, `12.5 g ? N`.

_WEIGHT_KIND = r"GS|NT|TR|PT|G[W#]?|NW?|TW?|B|(?i:gross|net|tare)"
_SCALE_LINE = re.compile(
    r"(?:(?P<state>ST|US|OL|QT|WT|S [SD]|S[DIU]?I?|w[wn])[ ,]*+[?^]? *+)?"
    rf"(?:(?P<kind>{_WEIGHT_KIND})[ ,]*+)?"
    r"(?P<sign>[-+]?) *+(?P<digits>[0-9]++(?:[.,][0-9]++)?|\.[0-9]++)(?:\[(?P<last>[0-9])\])?[ ,]*+"
    r"(?P<unit>(?i:[km]?g|lbs?|oz|ozt|ct|gn|dwt|pcs?)|t)?"
    rf"(?P<marks>(?: *+[?*])?(?: ++(?P<after>{_WEIGHT_KIND}|[SU]))?(?: *+\?)?)"
)
_NO_WEIGHT = re.compile(r"OL,(?:GS|NT|TR|[-+ ]).*|S [-+I]")
# For so many lines after a net weight, a gross weight is a second quantity and not the same one untared.
_PRINTOUT = 3


def parse_scale(text: str, context: Context) -> list[Reading] | None:
    """The weight, as `value`. A tare, and a gross weight beside a net one, are fields of their own."""
    if context.format != "scale" and number(text) is not None:
        return None  # a plain number with its unit
    if _NO_WEIGHT.fullmatch(text):
        raise Refused("the scale is out of its range or busy")
    line = _SCALE_LINE.fullmatch(text)
    if line is None or not (context.format == "scale" or _is_from_scale(line, context)):
        return None
    kind = (line["kind"] or line["after"] or " ").upper()
    name = "value"
    if kind[0] in "TP":
        name = "tare"
    elif kind[0] in "GB" and context.net_weights:
        name = "gross"
    context.net_weights = _PRINTOUT if kind[0] == "N" else max(0, context.net_weights - 1)
    reading: Reading = {}
    digits = line["digits"].replace(",", ".") + (line["last"] or "")
    put_number(reading, name, float(line["sign"] + digits), context, line["unit"])
    return [reading]


def _is_from_scale(line: re.Match[str], context: Context) -> bool:
    """Whether this cannot as well be a row, or a label and its value."""
    text, state = line[0], line["state"] or ""
    if len(context.header or ()) == text.count(",") + 1 > 1:
        return False
    if "," in line["digits"] and not (line["unit"] and (state or text[len(line["sign"])] == " ")):
        return False
    if not line["unit"]:
        return state in ("ST", "US") and bool(line["kind"] or line["sign"])
    return bool(state or line["kind"]) or "," not in text[line.end("digits") :]
