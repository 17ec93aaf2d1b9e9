"""Values in brackets: `Temp: [ 24.0C] Hum: [ 42%]`, `T(24.0) H(42)`, or a whole line, as `<24.0,42>`."""

import re

from agent.formats import columns, logs, pairs
from agent.formats.values import Context, Reading, Refused, number, put_mark, put_text

_INSIDE = r"[^][()<>{}]*+"
_ENCLOSED = rf"(?:\[({_INSIDE})\]|\(({_INSIDE})\)|<({_INSIDE})>)"
_PAIR = re.compile(
    rf"[\s,;|]*+([^\W\d][\w./%°-]*+(?: [^\W\d][\w./%°-]*+){{0,3}}+)(\s*+[:=]\s*+| ?){_ENCLOSED}"
    r"(?: ?(°?[A-Za-z%]{1,4}+)(?=$|[,;|]|\s++\w++\s*+[:=]))?"
)
# The last two are the frames of Serial Studio and of Serial Port Plotter.
_WHOLE = re.compile(rf"{_ENCLOSED}|/\*([^*]*+)\*/|\$([-+0-9. ]++);")
# What a radio receiver says of the sender.
_SENDER = re.compile(r"id|ch|chan|channel|addr|address|rssi|lqi|snr", re.IGNORECASE)


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading, if the whole line is in brackets, or is labels with their values in brackets."""
    if text[:1] in "[(</$":
        whole = _WHOLE.fullmatch(text)
        inside = "".join(whole.groups("")).strip() if whole else ""
        if not any(map(str.isdigit, inside)):
            return None
        return pairs.parse(inside, context) or columns.parse(inside, context)
    found, position = [], 0
    while pair := _PAIR.match(text, position):
        label, mark, *inside_each, unit = pair.groups("")
        found.append((label, mark.strip(), "".join(inside_each).strip(), unit))
        position = pair.end()
    if not found or text[position:].strip(" \t,;|."):
        return None
    # `Task (3)` is talk, and `Temp (C),Flow (l)` is a header.
    if not any(number(value) is not None for _, _, value, _ in found) or not (found[0][1] or found[1:]):
        return None
    if all(logs.is_banner(label, "." not in value) for label, _, value, _ in found):
        raise Refused("a banner")
    reading: Reading = {}
    for label, _, value, unit in found:
        if _SENDER.fullmatch(label) and label.lower() not in context.switches:
            put_mark(reading, label, value, context)
        else:
            put_text(reading, label, value + unit if value[-1:].isdigit() else value, context)
    return [reading]
