"""Victron's VE.Direct: a label, a tab and a value on each line. Values stay as sent, in mV and mA."""

import re

from agent.formats.labelled import forget_header
from agent.formats.values import Context, Reading, put_text

_LINE = re.compile(
    r"(V[23SM]?|VPV|PPV|DM|I[23L]?|LOAD|T|P|CE|SOC|TTG|Alarm|ALARM|Relay|RELAY|AR|OR|H[0-9]{1,2}|ERR|CS|HSDS|"
    r"MODE|AC_OUT_[VIS]|DC_IN_[VIP]|WARN|MPPT|MON)\t(-?[0-9]++|ON|OFF|On|Off|---|0x[0-9A-Fa-f]++)"
)
# What the device is, and the messages of its HEX protocol, which come between the lines.
_OTHER = re.compile(r"(?:PID\t0x|FWE?\t[A-Z]?[0-9]|SER#\t|BMV\t)[^\t]*+|:[0-9A-F]{3,}+")


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading for a line that measures something."""
    if context.trust and len(context.header or ()) == 2:
        return None  # a row of a table
    if line := _LINE.fullmatch(text):
        forget_header(context)
        reading: Reading = {}
        if not line[2].startswith("0x"):
            put_text(reading, line[1], line[2], context)
        return [reading] if reading else []
    if not _OTHER.fullmatch(text):
        return None
    forget_header(context)
    return []
