"""Several numbers packed into one value, such as a JSON string: `"20.4;48.2;1"` or `"T=20.4,H=48"`."""

import re

from agent.formats import pairs
from agent.formats.cells import with_point
from agent.formats.values import MAX_FIELDS, Context, Refused, number

MAY_HOLD_SEVERAL = re.compile(r"\{|[^0-9]*+[0-9][^;|, \t]*+[;|, \t]")
# One number, with a decimal comma or with its thousands set apart.
_ONE = re.compile(
    r"[-+]?(?:(?:[0-9]++(?>(?:\.[0-9]{3})*)),[0-9]++"
    r"|[1-9][0-9]{0,2}(?>(?:[, ][0-9]{3})+)(?:\.[0-9]++)?)[^0-9,]*+"
)


def parts(text: str) -> dict[str, str]:
    """The texts of the numbers, by place or by label. Empty unless there are two or more.

    >>> parts("180;S;1,5"), parts("1,234.5"), parts("21,5")
    ({'0': '180', '2': '1.5'}, {}, {})
    """
    if "=" in text or (":" in text and text[:1].isalpha()):
        return _labelled(text)
    mark = next((mark for mark in ";|\t," if mark in text), None)
    if mark in (",", None) and _ONE.fullmatch(text):
        return {}
    cells = [with_point(cell.strip()) for cell in text.strip("[]()").split(mark, MAX_FIELDS + 1)]
    found = {str(place): cell for place, cell in enumerate(cells) if number(cell) is not None}
    # Commas and spaces also part the words of a sentence, and spaces the bytes of a dump.
    if mark in (",", None) and (len(found) < len(cells) or not (mark or "." in text)):
        return {}
    return found if len(found) > 1 else {}


def _labelled(text: str) -> dict[str, str]:
    context = Context()
    try:
        [reading] = pairs.parse(text, context) or [{}]
    except Refused:
        return {}
    unit_of = {name: unit for _, name, _, unit in context.stated}
    found = {name: f"{value!r} {unit_of.get(name, '')}".strip() for name, value in reading.items()}
    return found if len(found) > 1 else {}
