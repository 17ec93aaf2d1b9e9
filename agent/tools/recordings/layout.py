"""Finds a table in the first lines of a recording: its separator, its header and its first row.

Above the header may stand details, such as a logger's settings, and more of them than the table has rows.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from agent.formats import times
from agent.formats.values import MAX_FIELDS, MAX_NAME
from agent.tools.recordings import cells
from agent.tools.recordings.files import Line, text_of

_SEPARATORS = ("\t", ";", "|", ",", cells.SINGLE, " ")  # the comma late: it is a decimal mark too
_DECLARED = re.compile(rb'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_BANNER = re.compile(
    r"[\x00-\x08\x0b-\x1f!={}]|\.\.\."
    r"|\b(?:failed|ready|start(?:ing|ed)|booting|connect(?:ing|ed)|hello|wait(?:ing)?)\b",
    re.IGNORECASE,
)
_FAULT = re.compile(r"err(?:or)?|fault|o(?:ff|n)line|timeout|#[A-Z/0]+[!?]?|-+", re.IGNORECASE)
_SENTENCE = re.compile(rb"[$!][A-Z][A-Z0-9]{3,7},")  # NMEA
_NO_VALUE = frozenset({"word", "missing"})  # kinds of cell
_ONE_NAME = re.compile(r"[\w.]+(?: ?[\[(].*[\])])?")


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed
    kinds: list[str]  # of each cell


@dataclass(frozen=True)
class _Body:
    """The rows of samples, which are all of one width."""

    rows: list[Row]
    kinds: list[str]  # what each column mostly holds
    last_valued: int  # the last column that holds more than words

    @property
    def first_line(self) -> int:
        return self.rows[0].line

    @property
    def width(self) -> int:
        return len(self.kinds)


@dataclass(frozen=True)
class Layout:
    """How a table is written. `sample` holds its first rows, trimmed, and `kinds` what each column holds."""

    separator: str
    header: list[str] | None
    header_line: int
    start: int  # the first line after the header and its units
    sample: list[list[str]]
    kinds: list[str]
    too_narrow: bool  # the header has fewer names than the rows have cells
    details: list[str]  # the lines above the header
    under_header: list[list[str]]  # rows of units

    def name(self, column: int) -> str:
        return "".join((self.header or [])[column : column + 1])


def find(head: list[Line]) -> Layout | None:
    """The table that most of these lines belong to, if any."""
    if _is_nmea(head):
        return None
    separators: tuple[str, ...] = _SEPARATORS
    for index, (_, line) in enumerate(head[:3]):
        if isinstance(line, bytes) and (declared := _DECLARED.fullmatch(line)):
            separators = (declared[1].decode("latin-1"), cells.SINGLE)
            head = head[index + 1 :]
            break
    return _likeliest([layout for separator in separators if (layout := _under(separator, head))])


def _is_nmea(head: list[Line]) -> bool:
    sentences = sum(isinstance(text, bytes) and bool(_SENTENCE.match(text)) for _, text in head)
    return 2 * sentences > sum(bool(text) for _, text in head)


def _likeliest(layouts: list[Layout]) -> Layout | None:
    """Of those with over half as many rows as the longest, the first that has a header, or else the first."""
    most = max((len(layout.sample) for layout in layouts), default=0)
    long = [layout for layout in layouts if 2 * len(layout.sample) > most]
    for layout in long:
        if not layout.header:
            continue
        # `1,5` is one number under a name, but two under a title.
        titled = layout.separator == cells.SINGLE and not _ONE_NAME.fullmatch(layout.header[0])
        if not (titled and layout is not long[0] and len(long[0].sample) == most):
            return layout
    return long[0] if long else None


def _under(separator: str, head: list[Line]) -> Layout | None:
    """The table that these lines make if they are cut at this separator."""
    rows = _rows(head, separator)
    top = _end_of_details(rows)
    body = _find_body([row for row in rows if row.line > top and _may_be_sample(row, separator)])
    if body is None:
        return None
    above = _possible_headers(rows, top, body, separator)
    if above and _lacks_row_names(above[-1], body, head):
        above = [above[-1]._replace(cells=["", *above[-1].cells])]
    above = _without_samples(above, body)
    headings = _fitting(above, body, separator)
    if not headings:
        too_narrow = separator == "," and _has_too_few_names(above, body)
        return _without_header(separator, head, body, too_narrow)
    header = _row_of_names(headings)
    if not top and body.kinds[0] == "word" and _is_labelled(header, rows):
        return None
    return _with_header(separator, head, rows, body, header, start=headings[-1].line + 1)


def _rows(head: list[Line], separator: str) -> list[Row]:
    """The lines that this separator cuts into cells, of which not all are empty."""
    rows = []
    for line, row in cells.rows([head], separator):
        trimmed = [cell.strip() for cell in row]
        is_cut = separator == cells.SINGLE or len(row) > 1
        if is_cut and len(row) <= MAX_FIELDS + 1 and any(trimmed):
            rows.append(Row(line, trimmed, [cells.kind(cell) for cell in trimmed]))
    return rows


def _may_be_sample(row: Row, separator: str) -> bool:
    if set(row.kinds) <= _NO_VALUE or row.cells[0].startswith(("#", "{")):
        return False
    is_sentence = separator == " " and 2 * row.kinds.count("word") >= len(row.kinds)
    return not is_sentence


def _find_body(rows: list[Row]) -> _Body | None:
    """The rows of the commonest width, from the first that has no word where the others have values."""
    if not rows:
        return None
    # Counted from the end, so that the later rows win a tie.
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row.cells) == width]
    kinds = [_commonest([row.kinds[index] for row in reversed(rows)]) for index in range(width)]
    valued = [index for index, kind in enumerate(kinds) if kind not in _NO_VALUE]
    if not valued:
        return None
    for first, row in enumerate(rows):
        if all(row.kinds[index] != "word" for index in valued):
            return _Body(rows[first:], kinds, valued[-1])
    return None


def _possible_headers(rows: list[Row], top: int, body: _Body, separator: str) -> list[Row]:
    """The rows between the details and the body that may hold names or units."""
    kinds_below = [row.kinds for row in rows if row.line >= body.first_line]
    found = []
    for row in rows:
        numbered = "number" in row.kinds
        if numbered and row.kinds in kinds_below:
            continue  # a kind of line that comes again is data
        just_above = row.line == top - 1 and not numbered and len(row.cells) <= body.width
        if (top <= row.line < body.first_line or just_above) and _may_be_header(row, separator):
            found.append(row)
    return found


def _without_samples(above: list[Row], body: _Body) -> list[Row]:
    """Under a full row of names, `1,ERR,3` is a sample."""
    worded = [row for row in above if "number" not in row.kinds]
    has_full_row = any(_filled(row.cells) >= body.width - 1 > 1 for row in worded)
    return worded if has_full_row else above


def _fitting(above: list[Row], body: _Body, separator: str) -> list[Row]:
    """Those that have a cell for each column, or at least for each column of values."""

    def covers_values(names: list[str]) -> bool:
        return separator != " " and len(names) > body.last_valued and ", " not in "".join(names)

    return [row for row in above if len(row.cells) == body.width or covers_values(row.cells)]


def _row_of_names(headings: list[Row]) -> Row:
    """The fullest row, and the last of equals. Rows of units at the end do not count."""
    headings = list(headings)
    while len(headings) > 1:
        names, below = headings[-2:]
        if below.line != names.line + 1 or not _are_units(below.cells, names.cells):
            break
        headings.pop()
    return max(reversed(headings), key=lambda row: _filled(row.cells))


def _has_too_few_names(above: list[Row], body: _Body) -> bool:
    """Whether the line above the body is plainly a header, although it does not fit."""
    if not above or above[-1].line != body.first_line - 1:
        return False
    return all(_ONE_NAME.fullmatch(cell) for cell in above[-1].cells)


def _with_header(
    separator: str, head: list[Line], rows: list[Row], body: _Body, header: Row, start: int
) -> Layout:
    spare = max(len(header.cells) - body.width, 0)  # named columns that most rows leave off
    return Layout(
        separator=separator,
        header=header.cells,
        header_line=header.line,
        start=start,
        sample=[row.cells + [""] * spare for row in body.rows],
        kinds=body.kinds + ["missing"] * spare,
        too_narrow=False,
        details=_texts_above(head, header.line),
        under_header=[row.cells for row in rows if header.line < row.line < start],
    )


def _without_header(separator: str, head: list[Line], body: _Body, too_narrow: bool) -> Layout:
    header_line = body.first_line - 1 if too_narrow else 0
    return Layout(
        separator=separator,
        header=None,
        header_line=header_line,
        start=1,
        sample=[row.cells for row in body.rows],
        kinds=body.kinds,
        too_narrow=too_narrow,
        details=_texts_above(head, header_line or body.first_line),
        under_header=[],
    )


def _texts_above(head: list[Line], end: int) -> list[str]:
    return [text_of(text) for line, text in head if line < end and isinstance(text, bytes)]


def _lacks_row_names(header: Row, body: _Body, head: list[Line]) -> bool:
    """R writes a name before each row, and no heading for it."""
    firsts = [row.cells[0] for row in body.rows]
    if len(header.cells) != body.width - 1 or len(set(firsts)) < len(firsts):
        return False
    if not any(row.cells[-1] for row in body.rows):
        return False  # the rows only end in a separator
    top_lines = [text for line, text in head if line in (header.line, header.line + 1)]
    if all(isinstance(text, bytes) and text.startswith(b'"') for text in top_lines):
        return True
    counted = firsts == [str(count) for count in range(1, len(firsts) + 1)]
    return counted and len(header.cells) > 1 and len(firsts) > 2


def _is_labelled(header: Row, rows: list[Row]) -> bool:
    """Whether each line is a label and its value, and the header merely one whose value is text."""
    labels = [row.cells[0] for row in rows if row.line > header.line]
    if len(header.cells) > 3 or len(set(labels)) < 3 or any(a == b for a, b in pairwise(labels)):
        return False
    if header.cells[0] in labels:
        return True
    return any(row.cells[-1][:1].isdigit() for row in rows if row.line <= header.line)


def _commonest(kinds: list[str]) -> str:
    return Counter([kind for kind in kinds if kind != "missing"] or ["missing"]).most_common(1)[0][0]


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _may_be_header(row: Row, separator: str) -> bool:
    """Words, or words and some channel numbers, but no `Serial number,1234` and no device's banner."""
    if "word" not in row.kinds or "date" in row.kinds or "clock" in row.kinds:
        return False
    if max(map(len, row.cells)) > MAX_NAME or all(_FAULT.fullmatch(cell) for cell in row.cells if cell):
        return False
    if separator in (" ", cells.SINGLE):
        text = " ".join(row.cells)
        return not (_BANNER.search(text) or ": " in text or "number" in row.kinds)
    if "number" in row.kinds and _filled(row.cells) < max(len(row.cells), 3):
        return False
    return not (" " in row.cells[0] and _BANNER.search(row.cells[0]))


# Where the details above a table end.

_TIME_HEADING = re.compile(r"time|date|datum|zeit|fecha|hora|heure|tijd|\bdata\b|^ts$", re.IGNORECASE)


def _end_of_details(rows: list[Row]) -> int:
    """The line of names below the details, or 0 if nothing shows where that is."""
    return _time_heading(rows) or _after_labels(rows)


def _are_units(row: list[str], names: list[str]) -> bool:
    """Whether this row gives the units of those names."""
    units = sum(bool(cells.UNIT_NAME.fullmatch(cell)) and not re.search(r"\w ?[\[(]", cell) for cell in row)
    return _filled(row) <= min(_filled(names), 2 * units)


def _after_labels(rows: list[Row]) -> int:
    """Details begin with a label, as in `Gain,2`. The rows of a table without dates begin with a number."""
    first = next((index for index, row in enumerate(rows) if row.kinds[0] == "number"), 0)
    header = first - 1
    if header < 1 or "number" in rows[header].kinds or rows[header].kinds.count("word") < 2:
        return 0
    above = rows[header - 1]
    if header > 1 and "number" not in above.kinds and _are_units(rows[header].cells, above.cells):
        header -= 1
    labels_above = any("number" in row.kinds for row in rows[:header])
    labels_below = any(row.kinds[0] == "word" for row in rows[header + 2 :])
    return rows[header].line if labels_above and not labels_below else 0


def _time_heading(rows: list[Row]) -> int:
    """The line of names that heads the most dates, or 0."""
    counts = _times_under_headings(rows)
    best = max(counts, key=counts.__getitem__, default=0)
    # A message among the rows, such as `Time set,OK`, heads nothing.
    above = [row for row in rows if row.line < best]
    samples_above = sum("date" in row.kinds and "number" in row.kinds for row in above)
    return best if counts[best] and 2 * samples_above <= len(above) else 0


def _times_under_headings(rows: list[Row]) -> Counter[int]:
    """By the line of each heading such as `Time`, how many rows below it have a time in its column."""
    counts: Counter[int] = Counter()
    heading, column = Row(0, [], []), 0
    for row in rows:
        if set(row.kinds) <= _NO_VALUE and row.kinds.count("word") > 1:
            timed = [at for at, cell in enumerate(row.cells) if len(cell) < 50 and _TIME_HEADING.search(cell)]
            is_units = row.line == heading.line + 1 and _are_units(row.cells, heading.cells)
            if timed and row.cells != heading.cells and not is_units:
                heading, column = row, timed[0]
        elif heading.line and column < len(row.cells) and "number" in row.kinds:
            counts[heading.line] += _is_time(row.cells[column], row.kinds[column])
    return counts


def _is_time(cell: str, kind: str) -> bool:
    return kind in ("date", "clock") or (cell.isdecimal() and times.from_epoch(float(cell)) is not None)
