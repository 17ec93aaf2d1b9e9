"""What electricity meters and solar chargers send: OBIS telegrams, French teleinfo and VE.Direct.

Each sends a frame of many lines, with one value a line. A line that measures nothing gives no reading.
"""

import re

from agent.formats.pairs import forget_header
from agent.formats.values import Context, Reading, Refused, put_number, put_text

# P1 (DSMR) and IEC 62056-21: `1-0:1.7.0(00.621*kW)`. A field's name is its OBIS code.

_OBIS_CODE = r"(?:[0-9]{1,3}-[0-9]{1,3}:)?[0-9CFLP]{1,3}+(?>(?:\.[0-9A-Z]{1,3}+){0,3})(?:[*&][0-9]{1,3}+)?"
_OBIS_ENTRY = re.compile(rf"({_OBIS_CODE})((?>(?: ?\([^()]*+\))+)) ?")
_OBIS_LINE = re.compile(rf"(?>(?:{_OBIS_ENTRY.pattern})+)!?")
_OBIS_SURE = re.compile(r"[^(]*?(?::|\.\w++\.)|F\.F|.*?[0-9]\*[A-Za-z]")  # `21.5(3)` is no telegram
_OBIS_CELL = re.compile(r"\(([^()]*+)\)")
# Twelve digits and a W are a time in winter.
_OBIS_VALUE = re.compile(
    r"(?![0-9]{12}W) *+(?P<number>[-+]?[0-9]++(?P<fraction>\.[0-9]++)?)"
    r"(?:[* ](?P<unit>[^*0-9][^*]{0,9})|(?P<joined_unit>[kM]?(?:Wh?|[VA])|m3))?"
)
# Of codes without a unit, these measure: a power factor, say, but no version, address or count of faults.
_OBIS_MEASURES = re.compile(r"(?:[^:]*+:)?(?:[1-9]|[1-7][0-9]|8[01])\.[4-9]\.")
_OBIS_START = re.compile(r"/[A-Za-z]{3}[0-9][^/]{1,60}|/(?:\?!|LUG\w++)")
_OBIS_END = re.compile(r"!(?:[0-9A-F]{1,4})?")
_OBIS_GAS = re.compile(r"0-[0-9]:24\.3\.0|7-[0-9]:23\.[12]\.0")  # DSMR 2 and 3: a bare value follows the unit


def parse_obis(text: str, context: Context) -> list[Reading] | None:
    """One reading for a line that measures something."""
    within = context.protocol == "obis" or context.format == "obis"
    if text[:1] in "/!":
        return [] if _starts_or_ends_telegram(text, within) else None
    if "(" not in text and ")" not in text:
        return None
    if text[0] == "(" and within:
        text = (context.continued or "0.0") + text
    context.continued = ""
    if not _OBIS_LINE.fullmatch(text) or not (within or _OBIS_SURE.match(text)):
        if within:
            raise Refused("part of a line of a meter's telegram")
        return None
    context.protocol = "obis"
    reading: Reading = {}
    for code, group in _OBIS_ENTRY.findall(text):
        _put_obis_entry(reading, code, _OBIS_CELL.findall(group), context)
    return [reading] if reading else []


def _starts_or_ends_telegram(text: str, within: bool) -> bool:
    has_whole_checksum = len(text) > 4
    return bool(_OBIS_START.fullmatch(text) or (_OBIS_END.fullmatch(text) and (within or has_whole_checksum)))


def _put_obis_entry(reading: Reading, code: str, cells: list[str], context: Context) -> None:
    if _OBIS_GAS.fullmatch(code):
        context.continued = code if cells[-1] == "m3" else ""
        cells = [f"{cells[-1]}*m3"] if "." in cells[-1] else []
    values = _obis_values(code, cells)
    # Several values make a log, of power cuts or of past peaks.
    if len(values) == 1 and ":99." not in code and ":98." not in code:
        [value] = values
        put_number(reading, code, float(value["number"]), context, value["unit"] or value["joined_unit"])


def _obis_values(code: str, cells: list[str]) -> list[re.Match[str]]:
    """The numbers that have a unit, or else those of a code that is known to measure without one."""
    values = [value for cell in cells if (value := _OBIS_VALUE.fullmatch(cell))]
    with_unit = [value for value in values if value["unit"] or value["joined_unit"]]
    if with_unit or not _OBIS_MEASURES.match(code):
        return with_unit
    return [value for value in values if value["fraction"] or len(cells) == 1]


# French meters' teleinfo, historic (`PAPP 01090 +`) and standard (with tabs, and perhaps a date).

_TELEINFO_MEASURED = re.compile(
    r"ISOUSC|BASE|HCH[CP]|EJPH(?:N|PM)|BBRH[CP]J[BWR]|PEJP|(?:IINST|IMAX|ADIR|SINSTS|[IU]RMS|UMOY)[123]?|"
    r"ADPS|PMAX|PAPP|EA[SI]T|EAS[FD][01][0-9]|ERQ[1-4]|PREF|PCOUP|SINSTI|(?:SMAX[SI]N[123]?|CCA[SI]N)(?:-1)?"
)
# Addresses, tariffs, dates and status words.
_TELEINFO_OTHER = re.compile(
    r"ADCO|ADSC|OPTARIF|PTEC|DEMAIN|HHPHC|MOTDETAT|PPOT|VTIC|NGTF|[LN]TARF|STGE|[DF]PM[123]|MSG[12]|PRM|"
    r"RELAIS|[NP]JOURF(?:\+1)?|PPOINTE"
)
_TELEINFO_LINE = re.compile(r"([A-Z][A-Z0-9+-]{1,8}+)[ \t](.{1,130})")
_TELEINFO_DATE = re.compile(r"[HEhe ]?[0-9]{12}\s++")


def parse_teleinfo(text: str, context: Context) -> list[Reading] | None:
    """One reading for a line that measures something."""
    line = _TELEINFO_LINE.fullmatch(text)
    if line is None:
        return None
    label, rest = line.groups()
    within = context.protocol == "teleinfo" or context.format == "teleinfo"
    if _TELEINFO_OTHER.fullmatch(label) or (label == "DATE" and _TELEINFO_DATE.match(rest)):
        return []
    if not within and not _TELEINFO_MEASURED.fullmatch(label):
        return None
    data = _checked_data(label, rest, within, context)
    if data is None:
        return None
    digits = _TELEINFO_DATE.sub("", data)
    if not (digits.isascii() and digits.isdigit()):
        return []
    reading: Reading = {}
    put_number(reading, label, float(digits), context)
    return [reading]


def _checked_data(label: str, rest: str, within: bool, context: Context) -> str | None:
    """What stands between the label and a right checksum. Raises Refused for a meter's wrong one."""
    # A checksum that is a space has been trimmed off.
    summed = rest[-2:-1] in (" ", "\t")
    data, checksum = (rest[:-2].strip(), rest[-1]) if summed else (rest, " ")
    if checksum not in _checksums([label, *data.split()]):
        # `BASE 12 V` may be anybody's line, but a meter pads its numbers.
        if within or (summed and data.isdigit() and (data[0] == "0" or len(data) > 4)):
            raise Refused("wrong teleinfo checksum; check that the port is 7E1, or read it with a `pattern`")
        return None
    if summed:
        context.protocol = "teleinfo"
    return data


def _checksums(parts: list[str]) -> tuple[str, ...]:
    """The historic mode leaves the last separator out of the sum. A terminal may have made spaces of tabs."""
    spellings = (" ".join(parts), "\t".join(parts) + "\t", " ".join(parts) + " ")
    return tuple(chr(sum(map(ord, each)) % 64 + 32) for each in spellings)


# Victron's VE.Direct: a label, a tab and a value on each line. Values stay as sent, in mV and mA.

_VEDIRECT_LINE = re.compile(
    r"(V[23SM]?|VPV|PPV|DM|I[23L]?|LOAD|T|P|CE|SOC|TTG|Alarm|ALARM|Relay|RELAY|AR|OR|H[0-9]{1,2}|ERR|CS|HSDS|"
    r"MODE|AC_OUT_[VIS]|DC_IN_[VIP]|WARN|MPPT|MON)\t(-?[0-9]++|ON|OFF|On|Off|---|0x[0-9A-Fa-f]++)"
)
# What the device is, and the messages of its HEX protocol, which come between the lines.
_VEDIRECT_OTHER = re.compile(r"(?:PID\t0x|FWE?\t[A-Z]?[0-9]|SER#\t|BMV\t)[^\t]*+|:[0-9A-F]{3,}+")


def parse_vedirect(text: str, context: Context) -> list[Reading] | None:
    """One reading for a line that measures something."""
    if context.trust and len(context.header or ()) == 2:
        return None  # a row of a table
    if line := _VEDIRECT_LINE.fullmatch(text):
        forget_header(context)
        reading: Reading = {}
        if not line[2].startswith("0x"):
            put_text(reading, line[1], line[2], context)
        return [reading] if reading else []
    if not _VEDIRECT_OTHER.fullmatch(text):
        return None
    forget_header(context)
    return []
