"""Reads a table by whole columns, where its cells are plain. What is not plain is left to the cell reader."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import repeat
from operator import sub

import numpy as np

from agent.blocks import Floats
from agent.formats import times
from agent.tools.recordings import cells
from agent.tools.recordings.files import Line

Column = Sequence[str]


def split(lines: list[Line], separator: str, width: int) -> list[Column]:
    """The cells of each column. Those of a row of another width are left empty."""
    texts = [line if isinstance(line, bytes) else b"" for _, line in lines]
    joined = b"\r".join(texts)
    if separator != " " and joined.isascii() and b'"' not in joined and b"\x1b" not in joined:
        # Each line end becomes a cell. If those fall at even steps, every row has the right width.
        flat = (joined.decode() + "\r").replace("\r", f"{separator}\r{separator}").split(separator)[:-1]
        if flat[width :: width + 1] == ["\r"] * len(lines):
            return [flat[index :: width + 1] for index in range(width)]
    rows = (cells.split(text, separator) for text in texts)
    return list(zip(*(row if len(row) == width else [""] * width for row in rows), strict=True))


def numbers(column: Column, mark: str | None) -> Floats:
    """NaN for an empty cell, and infinity for one that is not plain."""
    joined = "\n".join(column)
    if mark is None and "," in joined:  # that cell may settle the mark for the rows after it
        return np.full(len(column), math.inf)
    if (respelled := cells.for_float(joined, mark)) != joined:
        column = respelled.split("\n")
    try:
        return np.fromiter(map(float, [cell or "nan" for cell in column]), float, len(column))
    except ValueError:
        known = {cell: _number(cell) for cell in set(column)}
        return np.array([known[cell] for cell in column])


def _number(cell: str) -> float:
    try:
        return float(cell or "nan")
    except ValueError:
        return math.inf


def epochs(column: Column) -> Floats:
    """As `times.from_epoch`, with NaN for none."""
    seconds = numbers(column, ".") / np.array(times.PER_SECOND)[:, None]  # (units, rows)
    plausible = (seconds >= times.EARLIEST) & (seconds < times.LATEST)
    found: Floats = np.fmax.reduce(np.where(plausible, seconds, np.nan))
    return found


def iso_times(column: Column) -> Floats:
    """As `iso_time`, with NaN for none."""
    if {cell[4:5] for cell in column} == {"-"}:
        with suppress(ValueError, TypeError):  # a cell is no time, or only some have a zone
            moments = list(map(datetime.fromisoformat, column))
            since = map(sub, moments, repeat(datetime(1970, 1, 1, tzinfo=moments[0].tzinfo and UTC)))
            return np.fromiter(map(timedelta.total_seconds, since), float, len(column))
    return np.array([iso_time(cell.strip()) for cell in column], float)


def iso_time(text: str) -> float | None:
    return times.from_iso(text) if text[4:5] == "-" else None
