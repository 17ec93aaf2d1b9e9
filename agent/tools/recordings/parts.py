"""What a recording is read into: blocks of samples, runs of messages, and the lines that hold neither."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from agent.blocks import Block
from agent.errors import UserError
from agent.formats import Reading, Unreadable

MOST_ROWS = 4096  # samples or messages in a part
MOST_CELLS = 1 << 16  # samples times fields in a block, which ever new names would fill with gaps


@dataclass(frozen=True, slots=True)
class Skipped:
    what: Unreadable
    line: int  # counted from 1


@dataclass(frozen=True, slots=True)
class Messages:
    topics: list[str]
    payloads: list[bytes]
    times: list[float]  # UTC epoch seconds; NaN for none


Part = Block | Messages | Skipped
Sample = tuple[Reading, float | None]
Message = tuple[str, bytes, float | None]
Row = TypeVar("Row")


def gather(found: Iterable[Row | Skipped], pack: Callable[[list[Row]], Iterable[Part]]) -> Iterator[Part]:
    """Packs the rows of one read. Those before a UserError are still given."""
    rows: list[Row] = []
    skipped: list[Skipped] = []
    error = None
    try:
        for each in found:
            if not isinstance(each, Skipped):
                rows.append(each)
            elif rows:
                skipped.append(each)
            else:
                yield each
    except UserError as caught:
        error = caught
    yield from pack(rows) if rows else ()
    yield from skipped
    if error:
        raise error


def as_messages(rows: list[Message]) -> Iterator[Messages]:
    topics, payloads, times = zip(*rows, strict=True)
    yield Messages(list(topics), list(payloads), np.array(times, float).tolist())  # None becomes NaN


def as_blocks(rows: list[Sample]) -> Iterator[Block]:
    readings, times = zip(*rows, strict=True)
    if len(rows) > MOST_ROWS or len(rows) * len(set().union(*readings)) > MOST_CELLS:
        yield from as_blocks(rows[: len(rows) // 2])
        yield from as_blocks(rows[len(rows) // 2 :])
    else:
        yield Block.of_readings(readings, times, times)
