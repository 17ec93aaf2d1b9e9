"""What a saved table adds to a device's cells: quotes that span lines, and numbers as people spell them.

Plain cells are read by whole columns, which is quicker and gives the same as reading them one by one.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import repeat
from operator import sub

import numpy as np

from agent.blocks import Floats
from agent.formats import Unreadable, columns, times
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
        if not held and not _have_quotes(lines):
            yield lines
            continue
        ready: list[Line] = []
        for at, line in lines:
            if isinstance(line, Unreadable) or not (held or _opens_quote(line)):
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


def _have_quotes(lines: list[Line]) -> bool:
    return b'"' in b"".join([line for _, line in lines if isinstance(line, bytes)])


def _opens_quote(line: bytes) -> bool:
    return line.count(b'"') % 2 == 1 and _OPEN_QUOTE.search(line) is not None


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
            return columns.split(text.strip(" "), separator)
        except Refused:
            return [text]
    row = columns.split(text.removeprefix("# ") if separator == " " else text, separator)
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


# Whole columns at once. What is not plain is left to be read cell by cell.

Column = Sequence[str]


def split_columns(lines: list[Line], separator: str, width: int) -> list[Column]:
    """The cells of each column. Those of a row of another width are left empty."""
    texts = [line if isinstance(line, bytes) else b"" for _, line in lines]
    joined = b"\r".join(texts)
    if separator != " " and joined.isascii() and b'"' not in joined and b"\x1b" not in joined:
        # Each line end becomes a cell. If those fall at even steps, every row has the right width.
        flat = (joined.decode() + "\r").replace("\r", f"{separator}\r{separator}").split(separator)[:-1]
        if flat[width :: width + 1] == ["\r"] * len(lines):
            return [flat[index :: width + 1] for index in range(width)]
    rows = (split(text, separator) for text in texts)
    return list(zip(*(row if len(row) == width else [""] * width for row in rows), strict=True))


def plain_numbers(column: Column, mark: str | None) -> Floats:
    """NaN for an empty cell, and infinity for one that is not plain."""
    joined = "\n".join(column)
    if mark is None and "," in joined:  # that cell may settle the mark for the rows after it
        return np.full(len(column), math.inf)
    if (respelled := for_float(joined, mark)) != joined:
        column = respelled.split("\n")
    try:
        return np.fromiter(map(float, [cell or "nan" for cell in column]), float, len(column))
    except ValueError:
        known = {cell: _plain_number(cell) for cell in set(column)}
        return np.array([known[cell] for cell in column])


def _plain_number(cell: str) -> float:
    try:
        return float(cell or "nan")
    except ValueError:
        return math.inf


def plain_epochs(column: Column) -> Floats:
    """As `times.from_epoch`, with NaN for none."""
    seconds = plain_numbers(column, ".") / np.array(times.PER_SECOND)[:, None]  # (units, rows)
    plausible = (seconds >= times.EARLIEST) & (seconds < times.LATEST)
    found: Floats = np.fmax.reduce(np.where(plausible, seconds, np.nan))
    return found


def plain_iso_times(column: Column) -> Floats:
    """As `iso_time`, with NaN for none."""
    if {cell[4:5] for cell in column} == {"-"} and times.AFTER_HOUR.isdisjoint(x[13:14] for x in column):
        with suppress(ValueError, TypeError):  # a cell is no time, or only some have a zone
            moments = list(map(datetime.fromisoformat, column))
            since = map(sub, moments, repeat(datetime(1970, 1, 1, tzinfo=moments[0].tzinfo and UTC)))
            return np.fromiter(map(timedelta.total_seconds, since), float, len(column))
    return np.array([iso_time(cell.strip()) for cell in column], float)


def iso_time(text: str) -> float | None:
    return times.from_iso(text) if text[4:5] == "-" else None
