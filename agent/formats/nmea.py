"""NMEA 0183: `$WIMWV,214.8,R,11.3,N,A*1F`. A field is named by its sentence and its place, as `WIMWV.1`."""

import re
from functools import reduce
from operator import xor

from agent.formats import times
from agent.formats.values import MAX_FIELDS, TIME, Context, Reading, Refused, number, put_number

# A logger's time or a tag block may stand in front.
_SENTENCE = re.compile(
    r"(?:\[?(?P<time>[0-9][-0-9:./TZ+ ]{4,40})\]?[,;\t ]{0,3}(?:N;)?|\\[^\\]{1,80}+\\)?"
    r"[$!](?P<body>(?P<address>[A-Z][A-Z0-9]{2,9}+),[^*$]*+)(?:\*(?P<sum>[0-9A-Fa-f]{2}))?"
)
_TORN = re.compile(r"^[$!]|\*[0-9A-F]{2}$|\$[A-Z]{5},")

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


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading for a sentence that measures something."""
    match = _SENTENCE.fullmatch(text)
    if match is None or not (match["sum"] or len(match["address"]) == 5 or context.format == "nmea"):
        if context.protocol == "nmea" and _TORN.search(text):
            raise Refused("part of an NMEA sentence")
        return None
    if match["sum"]:
        if reduce(xor, map(ord, match["body"])) != int(match["sum"], 16):
            raise Refused("wrong NMEA checksum; check the wiring and `baud`, or read it with a `pattern`")
        context.protocol = "nmea"
        if len(context.summed) < MAX_FIELDS:
            context.summed.add(match["address"])
    elif match["address"] in context.summed:
        raise Refused("an NMEA sentence that was cut off before its checksum")
    cells = [cell.strip() for cell in match["body"].split(",")]
    kind = cells[0] if cells[0][0] == "P" else cells[0][2:]
    reading: Reading = {}
    if kind == "XDR":
        _put_transducers(reading, cells, context)
    elif kind not in _NO_READINGS:
        _put_places(reading, kind, dict(enumerate(cells)), context)
    stamp = (match["time"] or "").strip() if reading and context.timed else ""
    if stamp and (moment := times.from_text(stamp) or times.from_epoch(number(stamp) or 0.0)):
        reading[TIME] = moment
    return [reading] if reading else []


def _put_places(reading: Reading, kind: str, cells: dict[int, str], context: Context) -> None:
    if kind in _VOID and cells.get(_VOID[kind][0]) == _VOID[kind][1]:
        raise Refused("the device marks this NMEA sentence as not valid")
    # A maker's own sentence often names its subject first.
    subject = _SUBJECT.get(kind, (1,) if kind == cells[0] and cells[1].isalpha() and cells[1][1:] else ())
    marks = [cells.get(place, "") for place in subject]
    name = ".".join([cells[0], *(mark for mark in marks if mark and (kind, mark) != ("MWV", "R"))])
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
