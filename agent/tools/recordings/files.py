"""The numbered lines of a file or of stdin, streamed, with UTF-16 and UTF-32 turned into UTF-8."""

import codecs
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from agent.errors import UserError
from agent.formats import LineSplitter, Unreadable
from agent.tools.recordings import spreadsheets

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
            return spreadsheets.as_text(chain([first], blocks), self.place)
        for starts, cause in _NOT_TEXT.items():
            if first.startswith(starts):
                raise UserError(f"{self.place}: {cause}")
        encoding = next((name for mark, name in _MARKS.items() if first.startswith(mark)), None)
        even, odd = first[0:64:2], first[1:64:2]
        for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
            if not encoding and len(high) > 1 and 0 not in low and high.count(0) > 0.8 * len(high):
                encoding = name
        if encoding:
            return (text.encode() for text in codecs.iterdecode(chain([first], blocks), encoding, "replace"))
        return chain([first.removeprefix(codecs.BOM_UTF8)], blocks)
