"""What a saved table adds to a device's cells: quotes that span lines, and numbers as people spell them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from agent.formats import Unreadable, cells, times
from agent.formats.values import COLOUR, MISSING, SWITCH, UNIT, Refused, number
from agent.tools.recordings.files import Line, text_of

SINGLE = "\n"  # the separator of a table with one column: no line holds it
UNIT_NAME = re.compile(
    r"[\[(].*[\])]|.*[°%µμ²³/].*|[mkhMG]?(?:[smgAVWKCFNJlL]|Pa|Hz|Wh|VA|bar)|deg ?[CF]?|rpm"
    r"|pp[mb]|psi|lu?x|dB.?"
    r"|(?i:units?|sec|seconds|min|volts|amps|utc|ts|rn|avg|smp|yr|mo|dy|hr|mn|degt|yy.*|hh:.*)|-"
)

_MAX_CELL_LINES = 20  # a quote that stays open for longer was a stray one
_OPEN_QUOTE = re.compile(rb'(?:^|[,;\t|]) ?"(?:[^"]|"")*+$')
_AMOUNT = re.compile(rf"([-+(]?)([0-9.,][0-9.,' ]*?)([eE][-+]?[0-9]+)?([-)]?)(?: ?{UNIT})?")
_SPELLINGS = {
    ".": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:(?:,[0-9]{2})*,[0-9]{3}|(?:[,' ][0-9]{3})+))(?:\.[0-9]*)?"),
    ",": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[.' ][0-9]{3})+)(?:,[0-9]+)?"),
}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2019", "--'")
_CLOCK = re.compile(
    rf"{times.CLOCK.pattern}(?i:\s?[ap]\.? ?m\.?| Uhr)?(?: [A-Z]{{3,4}})?(?: ?[-+][0-9:]{{2,5}})?"
)


def whole(batches: Iterable[list[Line]]) -> Iterator[list[Line]]:
    """A line for each row, under the number of its first. A quoted cell may span lines."""
    held: list[tuple[int, bytes]] = []
    for lines in batches:
        if not held and 34 not in b"".join([line for _, line in lines if isinstance(line, bytes)]):
            yield lines
            continue
        ready: list[Line] = []
        for at, line in lines:
            if isinstance(line, Unreadable) or not (
                held or (line.count(b'"') % 2 and _OPEN_QUOTE.search(line))
            ):
                ready.append((at, line))
                continue
            held.append((at, line))
            if len(held) > 1 and line.count(b'"') % 2 and not _OPEN_QUOTE.search(line.lstrip(b'"')):
                ready.append((held[0][0], b" ".join(part for _, part in held)))
                held = []
            elif len(held) > _MAX_CELL_LINES:
                ready += _apart(held)
                held = []
        yield ready
    yield _apart(held)


def _apart(held: list[tuple[int, bytes]]) -> list[Line]:
    return [(at, Unreadable("broken quotes", text_of(x)[:80]) if x.count(b'"') % 2 else x) for at, x in held]


def rows(batches: Iterable[list[Line]], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each row that can be read."""
    return ((at, split(x, separator)) for lines in whole(batches) for at, x in lines if isinstance(x, bytes))


def split(line: bytes, separator: str) -> list[str]:
    """The cells of one row, not yet trimmed."""
    text = text_of(line)
    if "\x1b" in text:
        text = COLOUR.sub("", text)
    if '"' in text:
        if separator == SINGLE:
            return [text.strip().strip('"')]
        try:
            return cells.split(text.strip(" "), separator)
        except Refused:
            return [text]
    row = cells.split(text.removeprefix("# ") if separator == " " else text, separator)
    if separator == " " and len(row) > 2 and is_clock(row[1]) and is_date(row[0]):
        row[:2] = [f"{row[0]} {row[1]}"]
    return row


def for_float(text: str, mark: str | None) -> str:
    """Respelled so that `float` takes only plain numbers: not `1_0`, nor a point that may part thousands."""
    return (text.replace(".", "x").replace(",", ".") if mark == "," else text).replace("_", "x")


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


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in one way only."""
    for cell in texts:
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
