"""Meter telegrams, P1 (DSMR) and IEC 62056-21: `1-0:1.7.0(00.621*kW)`. A field's name is its OBIS code."""

import re

from agent.formats.values import Context, Reading, Refused, put_number

_CODE = r"(?:[0-9]{1,3}-[0-9]{1,3}:)?[0-9CFLP]{1,3}+(?>(?:\.[0-9A-Z]{1,3}+){0,3})(?:[*&][0-9]{1,3}+)?"
_ENTRY = re.compile(rf"({_CODE})((?>(?: ?\([^()]*+\))+)) ?")
_LINE = re.compile(rf"(?>(?:{_ENTRY.pattern})+)!?")
_SURE = re.compile(r"[^(]*?(?::|\.\w++\.)|F\.F|.*?[0-9]\*[A-Za-z]")  # `21.5(3)` is no telegram
_CELL = re.compile(r"\(([^()]*+)\)")
# Twelve digits and a W are a time in winter.
_VALUE = re.compile(
    r"(?![0-9]{12}W) *+([-+]?[0-9]++(\.[0-9]++)?)(?:[* ]([^*0-9][^*]{0,9})|([kM]?(?:Wh?|[VA])|m3))?"
)
# Of codes without a unit, these measure: a power factor, say, but no version, address or count of faults.
_MEASURES = re.compile(r"(?:[^:]*+:)?(?:[1-9]|[1-7][0-9]|8[01])\.[4-9]\.")
_START = re.compile(r"/[A-Za-z]{3}[0-9][^/]{1,60}|/(?:\?!|LUG\w++)")
_END = re.compile(r"!(?:[0-9A-F]{1,4})?")
_GAS = re.compile(r"0-[0-9]:24\.3\.0|7-[0-9]:23\.[12]\.0")  # DSMR 2 and 3: a bare value follows the unit


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading for a line that measures something."""
    within = context.protocol == "obis" or context.format == "obis"
    if text[:1] in "/!":
        return [] if _START.fullmatch(text) or (_END.fullmatch(text) and (within or text[4:])) else None
    if "(" not in text and ")" not in text:
        return None
    if text[0] == "(" and within:
        text = (context.continued or "0.0") + text
    context.continued = ""
    if not _LINE.fullmatch(text) or not (within or _SURE.match(text)):
        if within:
            raise Refused("part of a line of a meter's telegram")
        return None
    context.protocol = "obis"
    reading: Reading = {}
    for code, group in _ENTRY.findall(text):
        cells = _CELL.findall(group)
        if _GAS.fullmatch(code):
            context.continued = code if cells[-1] == "m3" else ""
            cells = [f"{cells[-1]}*m3"] if "." in cells[-1] else []
        values = [value for cell in cells if (value := _VALUE.fullmatch(cell))]
        found = [value for value in values if value[3] or value[4]]
        if not found and _MEASURES.match(code):
            found = [value for value in values if value[2] or len(cells) == 1]
        # Several values make a log, of power cuts or of past peaks.
        if len(found) == 1 and ":99." not in code and ":98." not in code:
            put_number(reading, code, float(found[0][1]), context, found[0][3] or found[0][4])
    return [reading] if reading else []
