"""Scales and balances: `ST,GS,-  0.020kg`, `S S  100.05 g`, `N  +  12.5 g`, `12.5 g ? N`."""

import re

from agent.formats.values import Context, Reading, Refused, number, put_number

_KIND = r"GS|NT|TR|PT|G[W#]?|NW?|TW?|B|(?i:gross|net|tare)"
_LINE = re.compile(
    r"(?:(?P<state>ST|US|OL|QT|WT|S [SD]|S[DIU]?I?|w[wn])[ ,]*+[?^]? *+)?"
    rf"(?:(?P<kind>{_KIND})[ ,]*+)?"
    r"(?P<sign>[-+]?) *+(?P<digits>[0-9]++(?:[.,][0-9]++)?|\.[0-9]++)(?:\[(?P<last>[0-9])\])?[ ,]*+"
    r"(?P<unit>(?i:[km]?g|lbs?|oz|ozt|ct|gn|dwt|pcs?)|t)?"
    rf"(?P<marks>(?: *+[?*])?(?: ++(?P<after>{_KIND}|[SU]))?(?: *+\?)?)"
)
_NO_WEIGHT = re.compile(r"OL,(?:GS|NT|TR|[-+ ]).*|S [-+I]")
# For so many lines after a net weight, a gross weight is a second quantity and not the same one untared.
_PRINTOUT = 3


def parse(text: str, context: Context) -> list[Reading] | None:
    """The weight, as `value`. A tare, and a gross weight beside a net one, are fields of their own."""
    if context.format != "scale" and number(text) is not None:
        return None  # a plain number with its unit
    if _NO_WEIGHT.fullmatch(text):
        raise Refused("the scale is out of its range or busy")
    line = _LINE.fullmatch(text)
    if line is None or not (context.format == "scale" or _is_sure(line, context)):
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


def _is_sure(line: re.Match[str], context: Context) -> bool:
    """Whether this cannot as well be a row, or a label and its value."""
    text, state = line[0], line["state"] or ""
    if len(context.header or ()) == text.count(",") + 1 > 1:
        return False
    if "," in line["digits"] and not (line["unit"] and (state or text[len(line["sign"])] == " ")):
        return False
    if not line["unit"]:
        return state in ("ST", "US") and bool(line["kind"] or line["sign"])
    return bool(state or line["kind"]) or "," not in text[line.end("digits") :]
