"""The lines of a file or of stdin, streamed, with UTF-16 turned into UTF-8."""

import codecs
import sys
from collections.abc import Iterator
from itertools import chain

from agent.errors import UserError
from agent.formats import LineSplitter, Unreadable

_BLOCK = 64 * 1024


def place(path: str) -> str:
    """What an error calls this recording."""
    return "stdin" if path == "-" else path


def lines(path: str) -> Iterator[bytes | Unreadable]:
    """Every line, the empty ones too, as soon as it is complete."""
    splitter = LineSplitter()
    try:
        for block in _without_bom(_blocks(path)):
            yield from splitter.feed(block)
    except FileNotFoundError:
        raise UserError(f"{place(path)}: no such file") from None
    except OSError as error:
        raise UserError(f"{place(path)}: cannot be read: {error.strerror or error}") from None
    yield from splitter.feed(b"\n")


def _blocks(path: str) -> Iterator[bytes]:
    # Neither read waits for a full block, so a live pipe is followed line by line.
    if path != "-":
        with open(path, "rb", buffering=0) as file:
            yield from iter(lambda: file.read(_BLOCK), b"")
    elif sys.stdin is None:
        raise OSError("it is closed")
    else:
        read = getattr(sys.stdin.buffer, "read1", sys.stdin.buffer.read)
        yield from iter(lambda: read(_BLOCK), b"")


def _without_bom(blocks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(blocks, b"")
    if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return (text.encode() for text in codecs.iterdecode(chain([first], blocks), "utf-16", "replace"))
    return chain([first.removeprefix(codecs.BOM_UTF8)], blocks)
