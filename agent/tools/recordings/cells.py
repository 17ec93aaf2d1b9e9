"""Cuts the lines of a table into cells, and reads numbers as people and spreadsheets spell them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator

from agent.formats import Unreadable, times
from agent.formats.values import COLOUR, MISSING, SWITCH, UNIT, number
from agent.tools.recordings.files import Line, text_of

SINGLE = "\n"  # the separator of a table with one column: no line holds it

_MAX_CELL_LINES = 20  # a quote that stays open for longer was a stray one
_OPEN_QUOTE = re.compile(rb'(?:^|[,;\t|]) ?"(?:[^"]|"")*+$')
_AMOUNT = re.compile(rf"([-+(]?)([0-9.,][0-9.,' ]*?)([eE][-+]?[0-9]+)?([-)]?)(?: ?{UNIT})?")
_SPELLINGS = {
    ".": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:(?:,[0-9]{2})*,[0-9]{3}|(?:[,' ][0-9]{3})+))(?:\.[0-9]*)?"),
    ",": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[.' ][0-9]{3})+)(?:,[0-9]+)?"),
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
_CLOCK = re.compile(rf"{times.CLOCK.pattern}(?:\s?[ap]\.?m\.?)?", re.IGNORECASE)

Row = tuple[int, list[str] | Unreadable]


def rows(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    """The cells of each row, under the number of its first line. A quoted cell may span lines."""
    held: list[tuple[int, bytes]] = []
    for at, line in lines:
        if isinstance(line, Unreadable):
            yield at, line
        elif held:
            held.append((at, line))
            if line.count(b'"') % 2 and not _OPEN_QUOTE.search(line.lstrip(b'"')):
                yield held[0][0], split(text_of(b" ".join(part for _, part in held)), separator)
                held = []
            elif len(held) > _MAX_CELL_LINES:
                yield from _apart(held, separator)
                held = []
        elif 34 in line and line.count(b'"') % 2 and _OPEN_QUOTE.search(line):
            held = [(at, line)]
        else:
            yield at, split(text_of(line), separator)
    yield from _apart(held, separator)


def _apart(held: list[tuple[int, bytes]], separator: str) -> Iterator[Row]:
    for at, line in held:
        text = text_of(line)
        yield at, Unreadable("broken quotes", text[:80]) if text.count('"') % 2 else split(text, separator)


def split(text: str, separator: str) -> list[str]:
    """The cells of one line, not yet trimmed."""
    if "\x1b" in text:
        text = COLOUR.sub("", text)
    if '"' in text:
        if separator == SINGLE:
            return [text.strip().strip('"')]
        try:
            return next(csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return [text]
    if separator != " ":
        return text.split(separator)
    cells = text.removeprefix("# ").split()
    if len(cells) > 2 and _CLOCK.fullmatch(cells[1]) and is_date(cells[0]):
        cells[:2] = [f"{cells[0]} {cells[1]}"]
    return cells


def amounts(cell: str) -> dict[str, float]:
    """What a cell is worth under each decimal mark that it can be read with.

    >>> amounts("1,234"), amounts("1.234,5 kPa")
    ({'.': 1234.0, ',': 1.234}, {',': 1234.5})
    """
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    match = _AMOUNT.fullmatch(cell.strip())
    if match is None:
        return {} if (value := number(cell.strip())) is None else {".": value}
    before, digits, exponent, after = match.groups("")
    if before + after not in ("", "+", "-", "()") or not digits.strip(".,' "):
        return {}
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if spelling.fullmatch(digits):
            plain = re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")
            value = float(plain + exponent)
            if value - value == 0:
                found[mark] = value if before + after in ("", "+") else -value
    return found


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    for cell in cells:
        if ("," in cell or "." in cell) and len(found := amounts(cell)) == 1:
            return next(iter(found))
    return None


def is_date(cell: str) -> bool:
    """Whether this is a date, in either order of day and month."""
    return any(times.from_text(cell, order) is not None for order in times.ORDERS)


def is_clock(cell: str) -> bool:
    """Whether this is a time of day."""
    return _CLOCK.fullmatch(cell) is not None


def kind(cell: str) -> str:
    """One of `missing`, `number`, `switch`, `date`, `clock` and `word`."""
    if cell.lower() in MISSING:
        return "missing"
    if number(cell) is not None or amounts(cell):
        return "number"
    if cell.lower() in SWITCH:
        return "switch"
    return "date" if is_date(cell) else "clock" if is_clock(cell) else "word"
