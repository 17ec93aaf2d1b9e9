"""Finds a table in the first lines of a recording: its separator, its header and its first row.

Above the header may stand details, such as a logger's settings, and more of them than the table has rows.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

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
_ONE_NAME = re.compile(r"[\w.]+(?: ?[\[(].*[\])])?")


Row = tuple[int, list[str], list[str]]  # its line, its cells and their kinds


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
    if 2 * sum(isinstance(x, bytes) and bool(_SENTENCE.match(x)) for _, x in head) > sum(
        bool(x) for _, x in head
    ):
        return None
    separators: tuple[str, ...] = _SEPARATORS
    for index, (_, line) in enumerate(head[:3]):
        if isinstance(line, bytes) and (declared := _DECLARED.fullmatch(line)):
            separators, head = (declared[1].decode("latin-1"), cells.SINGLE), head[index + 1 :]
            break
    found = [layout for separator in separators if (layout := _under(separator, head))]
    most = max((len(layout.sample) for layout in found), default=0)
    found = [layout for layout in found if 2 * len(layout.sample) > most]
    for layout in found:
        # `1,5` is one number under a name, but two under a title.
        titled = layout.separator == cells.SINGLE and not _ONE_NAME.fullmatch((layout.header or [""])[0])
        if layout.header and not (titled and layout is not found[0] and len(found[0].sample) == most):
            return layout
    return found[0] if found else None


def _under(separator: str, head: list[Line]) -> Layout | None:
    rows = [
        (at, trimmed, [cells.kind(cell) for cell in trimmed])
        for at, row in cells.rows([head], separator)
        if (separator == cells.SINGLE or len(row) > 1)
        and len(row) <= MAX_FIELDS + 1
        and any(trimmed := [cell.strip() for cell in row])
    ]
    top = _end_of_details(rows)
    data = [
        (at, row, kinds)
        for at, row, kinds in rows
        if at > top
        and set(kinds) - {"word", "missing"}
        and not row[0].startswith(("#", "{"))
        and not (separator == " " and 2 * kinds.count("word") >= len(kinds))
    ]
    if not data:
        return None
    width = Counter(len(row) for _, row, _ in reversed(data)).most_common(1)[0][0]
    data = [item for item in data if len(item[1]) == width]
    columns = [_commonest([kinds[index] for _, _, kinds in reversed(data)]) for index in range(width)]
    valued = [index for index, kind in enumerate(columns) if kind not in ("word", "missing")]
    first = next((at for at, _, kinds in data if all(kinds[index] != "word" for index in valued)), None)
    if first is None or not valued:
        return None
    shapes = [kinds for at, _, kinds in rows if at >= first]
    above = [
        (at, row, kinds)
        for at, row, kinds in rows
        if (top <= at < first or (at == top - 1 and "number" not in kinds and len(row) <= width))
        and _may_be_header(row, kinds, separator)
        and not ("number" in kinds and kinds in shapes)  # a kind of line that comes again is data
    ]
    if above and _lacks_row_names(above[-1], [row for at, row, _ in data if at >= first], head):
        above = [(above[-1][0], ["", *above[-1][1]], above[-1][2])]
    # Under a full row of names, `1,ERR,3` is a sample.
    if any("number" not in kinds and _filled(row) >= width - 1 > 1 for _, row, kinds in above):
        above = [item for item in above if "number" not in item[2]]
    fitting = [
        (at, row)
        for at, row, _ in above
        if len(row) == width or (separator != " " and len(row) > valued[-1] and ", " not in "".join(row))
    ]
    start = fitting[-1][0] + 1 if fitting else 1
    while (
        len(fitting) > 1
        and fitting[-1][0] == fitting[-2][0] + 1
        and _are_units(fitting[-1][1], fitting[-2][1])
    ):
        fitting.pop()
    at, header = max(reversed(fitting), key=lambda item: _filled(item[1])) if fitting else (0, None)
    narrow = not fitting and separator == "," and bool(above) and above[-1][0] == first - 1
    if narrow := narrow and all(_ONE_NAME.fullmatch(cell) for cell in above[-1][1]):
        at = first - 1
    spare = max(len(header or ()) - width, 0)  # named columns that most rows leave off
    sample = [row + [""] * spare for at, row, _ in data if at >= first]
    if header and not top and columns[0] == "word" and _is_labelled(header, at, rows):
        return None
    lines = [text_of(line) for number, line in head if number < (at or first) and isinstance(line, bytes)]
    units = [row for number, row, _ in rows if at < number < start]
    return Layout(separator, header, at, start, sample, columns + ["missing"] * spare, narrow, lines, units)


def _lacks_row_names(header: Row, rows: list[list[str]], head: list[Line]) -> bool:
    """R writes a name before each row, and no heading for it."""
    at, names, _ = header
    firsts = [row[0] for row in rows]
    if len(names) != len(rows[0]) - 1 or not any(row[-1] for row in rows) or len(set(firsts)) < len(firsts):
        return False
    quoted = all(isinstance(x, bytes) and x[:1] == b'"' for line, x in head if line in (at, at + 1))
    counted = len(names) > 1 and len(rows) > 2 and firsts == [str(row + 1) for row in range(len(rows))]
    return quoted or counted


def _is_labelled(header: list[str], line: int, rows: list[Row]) -> bool:
    """Whether each line is a label and its value, and the header merely one whose value is text."""
    labels = [row[0] for at, row, _ in rows if at > line]
    if len(header) > 3 or len(set(labels)) < 3 or any(a == b for a, b in pairwise(labels)):
        return False
    return header[0] in labels or any(row[-1][:1].isdigit() for at, row, _ in rows if at <= line)


def _commonest(kinds: list[str]) -> str:
    return Counter([kind for kind in kinds if kind != "missing"] or ["missing"]).most_common(1)[0][0]


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _may_be_header(row: list[str], kinds: list[str], separator: str) -> bool:
    """Words, or words and some channel numbers, but no `Serial number,1234` and no device's banner."""
    if "date" in kinds or "clock" in kinds or any(len(cell) > MAX_NAME for cell in row):
        return False
    if all(not cell or _FAULT.fullmatch(cell) for cell in row):
        return False
    if "word" not in kinds or ("number" in kinds and _filled(row) < max(len(row), 3)):
        return False
    if separator in (" ", cells.SINGLE):
        text = " ".join(row)
        return not _BANNER.search(text) and ": " not in text and "number" not in kinds
    return not any(" " in cell and _BANNER.search(cell) for cell in row[:1])


# Where the details above a table end.

_TIME_HEADING = re.compile(r"time|date|datum|zeit|fecha|hora|heure|tijd|\bdata\b|^ts$", re.IGNORECASE)


def _end_of_details(rows: list[Row]) -> int:
    """The line of names below the details, or 0 if nothing shows where that is."""
    return _time_heading(rows) or _after_labels(rows)


def _are_units(row: list[str], names: list[str]) -> bool:
    """Whether this row gives the units of those names."""
    units = sum(bool(cells.UNIT_NAME.fullmatch(cell)) and not re.search(r"\w ?[\[(]", cell) for cell in row)
    return sum(map(bool, names)) >= sum(map(bool, row)) and 2 * units >= sum(map(bool, row))


def _after_labels(rows: list[Row]) -> int:
    """Details begin with a label, as in `Gain,2`. The rows of a table without dates begin with a number."""
    first = next((index for index, (_, _, kinds) in enumerate(rows) if kinds[0] == "number"), 0)
    if first < 2 or "number" in rows[first - 1][2] or rows[first - 1][2].count("word") < 2:
        return 0
    if (
        first > 2
        and "number" not in rows[first - 2][2]
        and _are_units(rows[first - 1][1], rows[first - 2][1])
    ):
        first -= 1
    labelled = any("number" in kinds for _, _, kinds in rows[: first - 1])
    return (
        rows[first - 1][0] if labelled and all(kinds[0] != "word" for _, _, kinds in rows[first + 1 :]) else 0
    )


def _time_heading(rows: list[Row]) -> int:
    """The line of names that heads the most dates, or 0."""
    counts: Counter[int] = Counter()
    top, names, column = 0, list[str](), 0
    for at, row, kinds in rows:
        if len(row) > 1 and set(kinds) <= {"word", "missing"} and kinds.count("word") > 1:
            timed = [index for index, cell in enumerate(row) if _TIME_HEADING.search(cell) and len(cell) < 50]
            if timed and row != names and not (at == top + 1 and _are_units(row, names)):
                top, names, column = at, row, timed[0]
        elif top and column < len(row) and "number" in kinds:
            cell = row[column]
            counts[top] += kinds[column] in ("date", "clock") or (
                cell.isdecimal() and times.from_epoch(float(cell)) is not None
            )
    best = max(counts, key=counts.__getitem__, default=0)
    # A message among the rows, such as `Time set,OK`, heads nothing.
    earlier = sum("date" in kinds and "number" in kinds for at, _, kinds in rows if at < best)
    return best if counts[best] and earlier <= sum(at < best for at, _, _ in rows) / 2 else 0
