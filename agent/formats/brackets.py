"""Values in brackets: `Temp: [ 24.0C] Hum: [ 42%]`, `T(24.0) H(42)`, or a whole line, as `<24.0,42>`."""

import re

from agent.formats import columns, logs, packed, pairs
from agent.formats.values import Context, Reading, Refused, number, put_mark, put_text

_INSIDE = r"[^][()<>{}]*+"
_ENCLOSED = rf"(?:\[({_INSIDE})\]|\(({_INSIDE})\)|<({_INSIDE})>)"
_PAIR = re.compile(
    r"[\s,;|]*+(?P<label>[^\W\d][\w./%°-]*+(?>(?: [^\W\d][\w./%°-]*+){0,3}))(?:(?P<mark>\s*+[:=]\s*+)| ?)"
    rf"(?:(?P<enclosed>{_ENCLOSED})|(?(mark)(?P<bare>[^][()<>\s,;|]++)(?!,[0-9])|(?!)))"
    r"(?: ?(?P<unit>°?[A-Za-z%]{1,4}+)(?=$|[,;|]|\s++\w++\s*+[:=]))?"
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
    if "]" not in text and ")" not in text and ">" not in text:
        return None
    found, position = [], 0
    while pair := _PAIR.match(text, position):
        found.append(pair)
        position = pair.end()
    if not found or text[position:].strip(" \t,;|.") or not (found[0]["mark"] or found[1:]):
        return None  # `Task (3)` is talk
    if not any(_holds_numbers(pair["enclosed"][1:-1].strip()) for pair in found if pair["enclosed"]):
        return None  # `Temp (C),Flow (l)` is a header
    if all(logs.is_banner(pair["label"], "." not in pair[0]) for pair in found):
        raise Refused("a banner")
    reading: Reading = {}
    for pair in found:
        label, value = pair["label"], pair["bare"] or pair["enclosed"][1:-1].strip()
        if _SENDER.fullmatch(label) and label.lower() not in context.switches:
            put_mark(reading, label, value, context)
        elif several := packed.parts(value):
            for place, part in several.items():
                put_text(reading, f"{label}.{place}", part, context)
        else:
            put_text(reading, label, value + (pair["unit"] or "") * value[-1:].isdigit(), context)
    return [reading]


def _holds_numbers(text: str) -> bool:
    return number(text) is not None or bool(packed.parts(text))
