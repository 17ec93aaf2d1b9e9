"""Puts tabs between the cells of a table that is aligned with spaces, whose names may hold spaces too."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from agent.formats.values import MISSING, UNIT
from agent.tools.recordings import cells
from agent.tools.recordings.files import Line, text_of

_WIDE = re.compile(r"\S+(?: \S+)*")  # ends at two spaces
_DATE, _CLOCK = r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}", r"[0-9]{1,2}:[0-9:.,+-]+(?: [AaPp][Mm]\b)?"
_NAME = re.compile(r"\S+(?: [(\[][^)\]]*[)\]])?")
# Ways to cut a row. A table keeps to one, or a date and its clock could make up for an empty cell.
_CUTS = (
    _WIDE,
    re.compile(rf'"[^"]*"|{_DATE} {_CLOCK}(?!\S)|\S+'),
    re.compile(rf'"[^"]*"|{_CLOCK}(?!\S)|\S+'),
    re.compile(rf"{_DATE} {_CLOCK}(?!\S)|\S*[0-9] {UNIT}(?!\S)|\S+"),
)
_ROWS = 40  # that are tried under a header
_RULE = re.compile(r"[-=+_\s]*")


@dataclass(frozen=True)
class Columns:
    line: int  # of the header
    names: list[str]
    spans: list[tuple[int, int]]
    cut: re.Pattern[str]  # finds the cells of a row

    @property
    def padded(self) -> bool:
        """Whether the names are spaced out, so that an empty cell can be told by its place."""
        return any(after[0] - before[1] > 1 for before, after in pairwise(self.spans))


def find(head: list[Line]) -> Columns | None:
    """The last line of words above the rows, if it names the cells of most of them."""
    lines = [(at, _text(x)) for at, x in head if isinstance(x, bytes) and not _RULE.fullmatch(_text(x))]
    best: Columns | None = None
    best_fit = (0, 0.0, 0)
    for (line, header), rows in _headers(lines):
        for way in _ways_to_cut(line, header, rows):
            fit = _fit(rows, way)
            if fit > best_fit and 2 * fit[0] > len(rows):
                best, best_fit = way, fit
    return best


def _headers(lines: list[tuple[int, str]]) -> Iterator[tuple[tuple[int, str], list[str]]]:
    """The last few lines of words that have something else below them, each with the rows below."""
    worded = [place for place, (_, text) in enumerate(lines[:-1]) if _is_words(text)]
    ends = [place for place in worded if place + 1 not in worded]
    for place in ends[-5:]:
        words = lines[place][1]
        rows = [text for _, text in lines[place + 1 : place + 1 + _ROWS] if text != words]
        is_under_names = place - 1 in worded and _is_units(words)
        yield lines[place - 1 if is_under_names else place], rows


def _ways_to_cut(line: int, header: str, rows: list[str]) -> Iterator[Columns]:
    header = re.sub("^#(?= ?[A-Za-z])", " ", header)
    fewest_names = 2 if "  " in header else 3
    for name_pattern in (_WIDE, _NAME):
        found = list(name_pattern.finditer(header))
        if len(found) < fewest_names:
            continue
        names = [name[0].strip('"') for name in found]
        spans = [name.span() for name in found]
        yield from (Columns(line, names, spans, cut) for cut in _CUTS)
        # A data frame's row numbers have no name.
        if header[0] in ' "' and all(row.split()[0].strip('"').isdigit() for row in rows):
            yield from (Columns(line, ["", *names], [(0, 1), *spans], cut) for cut in _CUTS)


def with_tabs(batches: Iterable[list[Line]], columns: Columns) -> Iterator[list[Line]]:
    def respell(at: int, line: bytes) -> bytes:
        if at <= columns.line:
            return "\t".join(columns.names).encode() if at == columns.line else line
        if _RULE.fullmatch(text := _text(line)):
            return b""
        return "\t".join([cell[0] for cell in _cut(text, columns)] or _by_position(text, columns)).encode()

    for lines in batches:
        yield [(at, respell(at, line) if isinstance(line, bytes) else line) for at, line in lines]


def _text(line: bytes) -> str:
    return text_of(line).replace("\xa0", " ")  # as copied from a web page


def _is_words(text: str) -> bool:
    kinds = {cells.kind(cell) for cell in _WIDE.findall(text) + text.split()[:1]}
    return kinds <= {"word", "missing"} and not re.search(r"[\t;|=!{]|: |,\S|(?:^| )[-+]?[0-9]+\.[0-9]", text)


def _is_units(text: str) -> bool:
    return 2 * sum(bool(cells.UNIT_NAME.fullmatch(word)) for word in text.split()) >= len(text.split())


def _fit(rows: list[str], columns: Columns) -> tuple[int, float, int]:
    """The rows that have a cell for each name; then the share under their names, and few words, decide."""
    fitting = under = words = 0
    for text in rows:
        row = _cut(text, columns)
        own = sum(cells.kind(cell[0].strip('"')) == "word" for cell in row)
        if row and 2 * own <= len(row):
            fitting, words = fitting + 1, words + own
            under += sum(map(_is_under, row, columns.spans))
    return fitting, under / len(columns.names), -words


def _is_under(cell: re.Match[str], name: tuple[int, int]) -> bool:
    return name[0] < cell.end() and cell.start() < name[1]


def _cut(text: str, columns: Columns) -> list[re.Match[str]]:
    row = list(columns.cut.finditer(text))
    return row if len(row) == len(columns.names) and not any(_is_two(cell[0]) for cell in row) else []


def _is_two(cell: str) -> bool:
    return re.fullmatch(rf"[-+0-9.,]+(?: [-+0-9.,]+)+|[0-9]+ {_DATE}.*", cell) is not None


def _by_position(text: str, columns: Columns) -> list[str]:
    """For a row with empty cells. One whose cells do not stand under the names is left whole."""
    row = [""] * len(columns.names)
    for cell in _WIDE.finditer(text):
        under = [index for index, name in enumerate(columns.spans) if _is_under(cell, name)]
        if len(under) != 1 or row[under[0]] not in MISSING or _is_two(cell[0]):
            return [text]
        row[under[0]] = cell[0]
    return row
