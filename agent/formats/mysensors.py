"""A MySensors gateway: `node;child;command;ack;type;value`. A field is named as `5.1.temp`."""

import re

from agent.formats.columns import TRUST
from agent.formats.values import Context, Reading, Refused, number, put_text

_BYTE = r"(25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])"
_LINE = re.compile(rf"{_BYTE};{_BYTE};([0-4]);[01];([1-5]?[0-9]);(.*)")
# By number. A dash stands for one that holds a code, a colour or a text.
_TYPES = """temp hum status percentage pressure - rain rainrate wind gust direction uv weight distance
    impedance armed tripped watt kwh - - - - light_level var1 var2 var3 var4 var5 up down stop - - flow volume
    lock_status level voltage current - - - - setpoint_cool setpoint_heat - - custom - - ph orp ec var va
    power_factor""".split()
_SET, _INTERNAL = "1", "3"
_NODE_ITSELF, _BATTERY, _POSITION = "255", "0", "49"


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading for a value that a node sets, or for its battery level."""
    if ";" not in text:
        return None
    line = _LINE.fullmatch(text)
    if context.format != "mysensors":
        if len(context.header or ()) == 6 or (context.width >= 6 and context.separator == ";"):
            return None  # six columns that have shown themselves to be a table
        if line is None or not _is_sure(line):
            if not context.gateway_lines:
                return None
            context.gateway_lines -= 1
            raise Refused("no MySensors message, unlike the lines before; for a table, set `format: columns`")
        context.gateway_lines, context.names = min(context.gateway_lines + 1, TRUST), ()
    if line is None:
        return None
    node, child, command, kind, payload = line.groups()
    reading: Reading = {}
    if command == _SET and (word := _TYPES[int(kind)] if int(kind) < len(_TYPES) else kind) != "-":
        put_text(reading, f"{node}.{child}.{word}", payload.strip(), context)
    elif (command, kind) == (_INTERNAL, _BATTERY):
        put_text(reading, f"{node}.battery", payload.strip(), context)
    return [reading] if reading else []


def _is_sure(line: re.Match[str]) -> bool:
    """Whether a gateway would send this. A row of small numbers, such as all zeros, may fit the syntax."""
    _, child, command, kind, payload = line.groups()
    if command == _SET:
        return child != _NODE_ITSELF and (";" not in payload or kind == _POSITION)
    return child == _NODE_ITSELF or number(payload.partition(";")[0].replace(",", ".")) is None
