"""Turns the fullest sheet of an .xlsx workbook into lines of cells with tabs between them."""

import io
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from agent.errors import UserError
from agent.tools.recordings.notes import note

MOST_BYTES = 256 << 20
_LOOKED_AT = 500  # rows of each sheet


def as_text(blocks: Iterator[bytes], place: str) -> Iterator[bytes]:
    data = io.BytesIO()
    for block in blocks:
        if data.write(block) and data.tell() > MOST_BYTES:
            raise UserError(
                f"{place}: is a spreadsheet or an archive over {MOST_BYTES >> 20} MB; save it as CSV"
            )
    if b"xl/workbook.xml" not in data.getvalue():
        raise UserError(
            f"{place}: is an archive, or a spreadsheet but no .xlsx; save it as CSV, or unpack it"
        )
    try:
        import openpyxl
    except ImportError:
        raise UserError(
            f"{place}: reading .xlsx needs openpyxl; pip install 'icid-agent[xlsx]', or save it as CSV"
        ) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which hold no readings
            sheets = openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets
            sheet = max(sheets, key=_numbers)
        if len(sheets) > 1:
            note(place, f'reading the sheet "{sheet.title}"; for another, save that one as CSV')
        rows = _rows(sheet)
        width = 0
        while some := list(islice(rows, _LOOKED_AT)):
            width = max(width, *map(len, some))  # a sheet leaves out the empty cells that end a row
            lines = ("\t".join([*map(_cell, row), *[""] * (width - len(row))]) + "\n" for row in some)
            yield "".join(lines).encode(errors="replace")
    except Exception as error:  # openpyxl lets through whatever zipfile and its XML parser raise
        raise UserError(f"{place}: the workbook cannot be read ({error}); save it again, or as CSV") from None


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # many programs state a wrong size
    for cells in sheet.iter_rows(values_only=True):
        row = list(cells)
        while row and row[-1] is None:
            row.pop()
        yield row


def _numbers(sheet: Any) -> int:
    """How many of its first rows hold a number, also one that is stored as text."""
    rows = islice(_rows(sheet), _LOOKED_AT)
    return sum(sum(str(cell).lstrip("-")[:1].isdigit() for cell in row) > (len(row) > 1) for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")  # the time of day may have its own column
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
