"""A label and one value on each line, with no colon: `temp,21.5`, `flow 3.5 l/min`.

Read as two columns, such lines would put every quantity into one field.
"""

import re

from agent.formats import logs, times, units
from agent.formats.cells import with_point
from agent.formats.values import MISSING, NUMBER, SWITCH, UNIT, Context, Reading, Refused, put_number

_WORD = r"[^\W\d][\w./#()\[\]%°-]*+"
_LINE = re.compile(
    rf"(?P<label>{_WORD}(?:(?: {_WORD}){{1,3}}(?= *+[\t,;|]))?)(?: *+(?P<mark>[\t,;|])\s*+| ++)"
    rf"(?P<value>(?<=[\t;|])-?[0-9]++,[0-9]++|{NUMBER})(?:(?:(?P=mark)| )? ?(?P<unit>{UNIT}))?[,;]?"
)
_STATE = re.compile(r"(?i)on|off|ok|true|false|yes|no|auto|manual|idle|running|open|closed|normal|v?[0-9].*")


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading, unless a header says what the columns are, or the label is talk about the device."""
    line = _LINE.fullmatch(text)
    if line is None:
        return None
    label, mark = line["label"], line["mark"]
    if context.format != "labelled":
        width = len(text.split(mark))
        # In a table of numbers, a word is a reading that failed.
        if (context.names and width == context.width) or _is_headed(width, context):
            return None
        if label.lower() not in context.switches and _is_no_name(label, line["value"]):
            if mark and (context.protocol == "labelled" or len(context.header or ()) == width):
                forget_header(context)
                raise Refused("its label tells of the device; name it under `fields` to read it")
            return None
        if not mark and (line["unit"] or "%") not in units.KNOWN:  # `Found 2 sensors`
            return None
    if mark:
        forget_header(context)
    reading: Reading = {}
    put_number(reading, label, float(with_point(line["value"])), context, line["unit"])
    return [reading]


def forget_header(context: Context) -> None:
    """Among labels and values, `mode,auto` was one more of them."""
    context.protocol = context.protocol or "labelled"
    if not context.trust:
        context.header = context.proposed = None


def _is_headed(width: int, context: Context) -> bool:
    header = context.header or ()
    if len(header) != width or width < 2:
        return False
    if context.trust or header[1].lower() in context.switches or header[0] in context.select:
        return True
    return context.protocol != "labelled" and not _STATE.fullmatch(header[1])


def _is_no_name(label: str, value: str) -> bool:
    state = label.lower() in MISSING or label.lower() in SWITCH or logs.STATUS.search(label)
    return bool(state or logs.is_banner(label, "." not in value) or times.from_text(label))
