"""Finds where the details above a table end. There may be more of them than the table has rows."""

import re
from collections import Counter

from agent.formats import times
from agent.tools.recordings import cells

_TIME_HEADING = re.compile(r"time|date|datum|zeit|fecha|hora|heure|tijd|\bdata\b|^ts$", re.IGNORECASE)

Row = tuple[int, list[str], list[str]]  # its line, its cells and their kinds


def end(rows: list[Row]) -> int:
    """The line of names below the details, or 0 if nothing shows where that is."""
    return _time_heading(rows) or _after_labels(rows)


def are_units(row: list[str], names: list[str]) -> bool:
    """Whether this row gives the units of those names."""
    units = sum(bool(cells.UNIT_NAME.fullmatch(cell)) and not re.search(r"\w ?[\[(]", cell) for cell in row)
    return sum(map(bool, names)) >= sum(map(bool, row)) and 2 * units >= sum(map(bool, row))


def _after_labels(rows: list[Row]) -> int:
    """Details begin with a label, as in `Gain,2`. The rows of a table without dates begin with a number."""
    first = next((index for index, (_, _, kinds) in enumerate(rows) if kinds[0] == "number"), 0)
    if first < 2 or "number" in rows[first - 1][2] or rows[first - 1][2].count("word") < 2:
        return 0
    if first > 2 and "number" not in rows[first - 2][2] and are_units(rows[first - 1][1], rows[first - 2][1]):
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
            if timed and row != names and not (at == top + 1 and are_units(row, names)):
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
