"""Bare numbers and delimited columns, with or without a header.

A device's banner looks much like a header, and a wrong header renames every field. So words
are a header only if they read like names, and once rows flow, only if the next row fits them.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from agent.device_classes import STATES
from agent.formats import times, units
from agent.formats.lines import STATUS
from agent.formats.values import (
    EXCERPT,
    MAX_FIELDS,
    MAX_NAME,
    MISSING,
    PLAIN_NAMES,
    TIME,
    Context,
    Reading,
    Refused,
    Unreadable,
    number,
    put_text,
    switch,
)

# Cells, for what a device prints and for a saved table alike.

DECIMAL_COMMA = re.compile(r"[-+]?[0-9]++,[0-9]++(?:[eE][-+]?[0-9]++)?")


def split(text: str, separator: str, most_cuts: int = -1) -> list[str]:
    """The cells of one line, not yet trimmed. As a separator, a space stands for any run of blanks."""
    if '"' not in text:
        return text.split(None if separator == " " else separator, most_cuts)
    import csv  # few devices quote, and the daemon is smaller without it

    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise Refused("broken quotes") from None


def with_point(cell: str) -> str:
    """The cell with a decimal point, if it is a number with a decimal comma."""
    return cell.replace(",", ".") if DECIMAL_COMMA.fullmatch(cell) else cell


def column_names(header: Sequence[str], respell: Callable[[str], str] = str) -> tuple[str, ...]:
    """A name of its own for each column.

    >>> column_names(["t", "", "t"])
    ('t', 'c2', 't_3')
    """
    found: dict[str, None] = {}
    for index, cell in enumerate(header, 1):
        name = respell(cell or f"c{index}")
        while name in found:
            name = f"{name}_{index}"
        found[name] = None
    return tuple(found)


# A device's rows and headers.

# A row of another width is a line cut short; this many in a row are a device that was changed.
TRUST = 8

_QUOTED = re.compile(r'"[^"]*"')
_NAME = re.compile(r"(?=.*?[^\W\d])[^\x00-\x1f!?={}]*[^\x00-\x1f!?={}.:]")
# What is left of JSON or of pairs when the start of the line was missed.
_TORN = re.compile(r'"\s*+:|[}\]]$|(?:^|[,;|\t])[^\S\t]*+[A-Za-z_][\w ]*+[:=] ?-?[0-9]')
_STATE_COLUMN = re.compile(r"stat(?:e|us)|mode|event|phase", re.IGNORECASE)
_COUNTED = re.compile(r"[0-9] ?(?:device|sensor|network|probe|retr|attempt|error|found|failed)", re.I)


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading for a row, none for a header."""
    separator, cells = (",", [text]) if text.lower() in STATES else _row(text, context)  # `no motion`
    named = list(zip(_names(len(cells), context), cells, strict=True))
    states = sum(switch(name, cell, context) is not None for name, cell in named if cell != name)
    numbers = states + sum(number(cell) is not None for cell in cells)
    if not numbers:
        return [] if _is_header(text, separator, cells, context) else None
    as_row = context.recording or _reads_as_row(text, separator, cells, context.header or ())
    tabled = as_row and 1 < len(cells) == len(context.header or ())
    if not tabled and _is_talk(text, cells, numbers):
        return None
    fits = _settle_header(separator, len(cells), context)
    if not (fits and as_row) and _has_too_many_words(named, separator, numbers, states, context):
        return None
    _weigh_header(fits, len(cells), context)
    return [_read_row(separator, cells, context)]


def _settle_header(separator: str, width: int, context: Context) -> bool:
    """Lets a row decide on the header that was proposed. True if the row then fits the header."""
    if context.proposed_with not in ("", separator):  # `MPU6050 Demo` does not name `1,2`
        context.proposed = None
        if not context.trust and not context.width and width > 1:
            context.header = None
    if context.proposed and len(context.proposed) == width:
        context.header = context.proposed
    return context.header is not None and len(context.header) == width


def _has_too_many_words(
    named: list[tuple[str, str]], separator: str, numbers: int, states: int, context: Context
) -> bool:
    """Between spaces, one word makes a sentence. Between other separators, words must outnumber numbers."""
    words = sum(_is_word(cell) and name not in context.select for name, cell in named) - states
    return words > (0 if separator == " " else numbers)


def _weigh_header(fits: bool, width: int, context: Context) -> None:
    """A row that fits renews the trust in the header. Any other is refused while that trust lasts."""
    context.proposed = None
    context.proposed_with = ""
    context.names = ()
    if fits:
        context.trust = TRUST
    elif context.header and context.trust:
        if not (context.recording or context.fixed):
            context.trust -= 1
        raise Refused(f"{width} columns where the header has {len(context.header)}")


def _read_row(separator: str, cells: list[str], context: Context) -> Reading:
    names = _names(len(cells), context)
    if names == context.unconfirmed_names:
        context.unconfirmed = None
    reading: Reading = {}
    for name, cell, following in zip(names, cells, [*cells[1:], ""], strict=True):
        put_text(reading, name, cell, context)
        if following in units.KNOWN and name in reading and name not in context.select:
            _note_unit(reading, name, following, context)
    if context.recording and len(cells) > 2 and (moment := times.from_text(f"{cells[0]} {cells[1]}")):
        reading[TIME] = moment  # the date and the time of day have a column each
    context.width = len(cells)
    context.separator = separator
    if all(name in PLAIN_NAMES or (name == "c1" and name in reading) for name in names):
        context.names = names  # the next such row can take the decoder's short cut
    return reading


def _note_unit(reading: Reading, name: str, unit: str, context: Context) -> None:
    """A cell such as `A` or `V` is as often a state as a unit, so it counts only if it can be converted."""
    if units.are_alike(unit, context.units.get(name, unit)):
        context.stated.append((reading, name, reading[name], unit))


def _row(text: str, context: Context) -> tuple[str, list[str]]:
    """The separator and the cells of a line, with decimal commas made points."""
    width = len(context.header or ())
    if _is_one_number(text, width, context):
        return ",", [text.replace(",", ".")]
    separator = _separator(text)
    cells = [cell.strip() for cell in split(text, separator, MAX_FIELDS + 2)]
    if separator == " " and len(cells) != width and _begin_with_date_and_clock(cells):
        cells[:2] = [f"{cells[0]} {cells[1]}"]
    while len(cells) > max(width, 1) and not cells[-1]:
        cells.pop()
    if len(cells) > MAX_FIELDS + 1:  # one more may be the time
        raise Refused(f"more than {MAX_FIELDS} fields")
    if "," in text and (separator != "," or '"' in text):
        cells = [with_point(cell) for cell in cells]
    return separator, cells


def _is_one_number(text: str, width: int, context: Context) -> bool:
    if text[:2] == "- " and 2 in (width, context.width) and len(text.split()) == 2:
        return False  # in two columns, that is an empty cell and no sign
    return number(text) is not None or (width == 1 and DECIMAL_COMMA.fullmatch(text) is not None)


def _separator(text: str) -> str:
    unquoted = _QUOTED.sub("", text) if '"' in text else text
    for mark in "\t;|,":
        if mark in unquoted:
            return mark
    return " "


def _begin_with_date_and_clock(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(times.DATE.match(cells[0]) and times.CLOCK.match(cells[1]))


def as_header(cells: list[str]) -> tuple[str, ...] | None:
    """The field names that these cells give, if they can be names at all."""
    cells = [cells[0].lstrip("# "), *cells[1:]]
    if all(cell.lower() in MISSING for cell in cells):
        return None
    if any(len(name) > MAX_NAME or not _NAME.fullmatch(name) or not _is_word(name) for name in cells if name):
        return None
    return column_names(cells)


def _reads_as_row(text: str, separator: str, cells: list[str], header: tuple[str, ...]) -> bool:
    """Whether a line is unlike a sentence, so that under a header which it fits, its words are cells."""
    if len(cells) != len(header) or _TORN.search(text):
        return False
    if len(cells) == 2 and (STATUS.search(cells[0]) or _COUNTED.search(text)):
        return bool(_STATE_COLUMN.search(header[0]))  # `Error,5` is no row of `temp,hum`
    if separator != " " and ", " not in text:
        return True
    if separator == " " and STATUS.search(text):
        return False
    return not (_is_word(cells[0]) or _COUNTED.search(text))


def _is_talk(text: str, cells: list[str], numbers: int) -> bool:
    """Whether a line that has numbers for cells is a message or a torn line all the same."""
    if len(cells) <= 2 and _COUNTED.search(text):
        return True
    if numbers == len(cells):
        return False
    first = cells[0]
    status = numbers == 1 and (STATUS.search(first) or ".." in first) and first != "OK"
    return bool(status or _TORN.search(text))


def _is_header(text: str, separator: str, cells: list[str], context: Context) -> bool:
    """Whether a line without numbers is taken for a header. One that the user gave is never replaced."""
    if context.fixed:
        return separator != " " and len(cells) == len(context.header or ()) and bool(as_header(cells))
    while len(cells) > 1 and not cells[-1]:
        cells = cells[:-1]
    is_comment = separator == " " and cells[0] == "#" and len(cells) > 1
    names = as_header(cells[1:] if is_comment else cells)
    return names is not None and _take_header(text, separator, cells, names, context)


def _take_header(
    text: str, separator: str, cells: list[str], names: tuple[str, ...], context: Context
) -> bool:
    """Before any row, these names become the header. Later they are only proposed. False for talk."""
    if names == context.header and context.trust:
        return True
    if names in (context.header, ("value",)):
        _await_row(text, names, context)
        return True
    spaced = separator == " " or ", " in text
    # A single word, such as `BME280` or `IDLE`, renames a stream's only field only if that is asked for.
    wanted = len(cells) == 1 and names[0].lower() in context.switches
    if not wanted and _is_banner(text, separator, cells, spaced):
        return False
    if not context.width and not context.trust:
        context.header = names
    elif spaced and len(names) == (context.width or len(context.header or ())):
        return False
    else:
        context.proposed = names
    context.proposed_with = separator
    context.names = ()
    _await_row(text, names, context)
    return True


def _is_banner(text: str, separator: str, cells: list[str], spaced: bool) -> bool:
    if len(set(cells)) == 1 or (spaced and STATUS.search(text)):
        return True
    return separator == " " and text == text.capitalize() and len(cells[0]) > 1  # written as a sentence


def _await_row(text: str, names: tuple[str, ...], context: Context) -> None:
    context.unconfirmed = Unreadable("words that head no row of numbers", text[:EXCERPT])
    context.unconfirmed_names = names


def _is_word(cell: str) -> bool:
    return not (
        number(cell) is not None
        or cell.lower() in MISSING
        or times.DATE.fullmatch(cell)
        or times.CLOCK.fullmatch(cell)
    )


def _names(width: int, context: Context) -> tuple[str, ...]:
    return context.header if context.header and len(context.header) == width else _unnamed(width)


@lru_cache(maxsize=16)
def _unnamed(width: int) -> tuple[str, ...]:
    return ("value",) if width == 1 else column_names([""] * width)
