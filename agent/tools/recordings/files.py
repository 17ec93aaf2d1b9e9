"""The numbered lines of a file or of stdin, streamed, and what the user is told about that file.

UTF-16, UTF-32 and .xlsx workbooks are turned into lines of UTF-8.
"""

import codecs
import io
import os
import stat
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from agent.errors import UserError
from agent.formats import LineSplitter, Unreadable
from agent.logs import log

_BLOCK = 32 * 1024
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    (b"\xd0\xcf\x11\xe0",): "is an old or locked spreadsheet; save it as CSV or as .xlsx",
    (b"\x1f\x8b\x08", b"\xfd7zXZ"): "is compressed; unpack it first",
}

Line = tuple[int, bytes | Unreadable]  # counted from 1
Rewrite = Callable[[Iterator[bytes], str], Iterator[bytes]]  # given the blocks and the place


def text_of(line: bytes) -> str:
    """UTF-8, or else Windows-1252."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def texts_of(lines: Iterable[Line]) -> Iterator[str]:
    return (text_of(line) for _, line in lines if isinstance(line, bytes))


def in_runs(batches: Iterable[list[Line]], most: int) -> Iterator[list[Line]]:
    """The same lines, in batches of 1 to `most`."""
    return (lines[first : first + most] for lines in batches for first in range(0, len(lines), most))


class Source:
    """A recording's bytes. A file, also one on stdin, has a `size` and can be read again; a pipe not."""

    def __init__(self, path: str, rewrite: Rewrite = lambda blocks, place: blocks) -> None:
        self._rewrite = rewrite
        self.place = "stdin" if path == "-" else path  # what an error calls it
        self.size: int | None = None
        self._path = path
        self._start = 0
        try:
            status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
            if stat.S_ISREG(status.st_mode):
                self._start = os.lseek(sys.stdin.fileno(), 0, os.SEEK_CUR) if path == "-" else 0
                self.size = status.st_size - self._start
        except (OSError, AttributeError):
            pass  # reading will name the cause

    def batches(self, advance: Callable[[float], None] = lambda amount: None) -> Iterator[list[Line]]:
        """Every line, the empty ones too, as soon as it is complete."""
        splitter, count = LineSplitter(), 0
        try:
            for block in chain(self._rewrite(self._as_utf8(self._blocks(advance)), self.place), [b"\n"]):
                lines = splitter.feed(block)
                yield list(enumerate(lines, count + 1))
                count += len(lines)
        except FileNotFoundError:
            raise UserError(f"{self.place}: no such file") from None
        except OSError as error:
            raise UserError(f"{self.place}: cannot be read: {error.strerror or error}") from None

    def _blocks(self, advance: Callable[[float], None]) -> Iterator[bytes]:
        # No read waits for a full block, so a live pipe is followed line by line.
        if self._path != "-":
            with open(self._path, "rb", buffering=0) as file:
                while block := file.read(_BLOCK):
                    yield block
                    advance(len(block))
        elif sys.stdin is None:
            raise OSError("it is closed")
        elif self.size is not None:
            position = self._start
            while block := os.pread(sys.stdin.fileno(), _BLOCK, position):
                position += len(block)
                yield block
                advance(len(block))
        else:
            read = getattr(sys.stdin.buffer, "read1", sys.stdin.buffer.read)
            yield from iter(lambda: read(_BLOCK), b"")

    def _as_utf8(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        first = b""
        for block in blocks:
            first += block
            if len(first) >= 4 or b"\n" in first or b"\r" in first:
                break
        if first.startswith(b"PK\x03\x04"):
            return _workbook_as_text(chain([first], blocks), self.place)
        for starts, cause in _NOT_TEXT.items():
            if first.startswith(starts):
                raise UserError(f"{self.place}: {cause}")
        if encoding := _wide_encoding(first):
            return (text.encode() for text in codecs.iterdecode(chain([first], blocks), encoding, "replace"))
        return chain([first.removeprefix(codecs.BOM_UTF8)], blocks)


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if the file has its mark, or if nearly every other byte is zero."""
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[0:64:2], start[1:64:2]
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if len(high) > 1 and 0 not in low and high.count(0) > 0.8 * len(high):
            return name
    return None


# How a recording was understood. Each thing is said once, however often it is read.


@lru_cache(maxsize=256)
def note(place: str, text: str) -> None:
    log.info("%s: %s", place, text)


@lru_cache(maxsize=256)
def warn(place: str, text: str) -> None:
    log.warning("%s: %s", place, text)


# The fullest sheet of an .xlsx workbook, as lines of cells with tabs between them.

_WORKBOOK_BYTES = 256 << 20  # the most, as a workbook is held in memory whole
_LOOKED_AT = 500  # rows of each sheet


def _workbook_as_text(blocks: Iterator[bytes], place: str) -> Iterator[bytes]:
    data = io.BytesIO()
    for block in blocks:
        if data.write(block) and data.tell() > _WORKBOOK_BYTES:
            raise UserError(
                f"{place}: is a spreadsheet or an archive over {_WORKBOOK_BYTES >> 20} MB; save it as CSV"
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
            sheet = max(sheets, key=_rows_with_numbers)
        if len(sheets) > 1:
            note(place, f'reading the sheet "{sheet.title}"; for another, save that one as CSV')
        rows = _sheet_rows(sheet)
        width = 0
        while some := list(islice(rows, _LOOKED_AT)):
            width = max(width, *map(len, some))  # a sheet leaves out the empty cells that end a row
            lines = ("\t".join([*map(_cell_text, row), *[""] * (width - len(row))]) + "\n" for row in some)
            yield "".join(lines).encode(errors="replace")
    except Exception as error:  # openpyxl lets through whatever zipfile and its XML parser raise
        raise UserError(f"{place}: the workbook cannot be read ({error}); save it again, or as CSV") from None


def _sheet_rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # many programs state a wrong size
    for cells in sheet.iter_rows(values_only=True):
        row = list(cells)
        while row and row[-1] is None:
            row.pop()
        yield row


def _rows_with_numbers(sheet: Any) -> int:
    """How many of its first rows hold a number, also one that is stored as text."""
    rows = islice(_sheet_rows(sheet), _LOOKED_AT)
    return sum(sum(str(cell).lstrip("-")[:1].isdigit() for cell in row) > (len(row) > 1) for row in rows)


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")  # the time of day may have its own column
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else as_cell(str(value))


def as_cell(text: str) -> str:
    """Without the tabs, line ends and quotes that would break a row."""
    return " ".join(text.replace('"', "'").split())
