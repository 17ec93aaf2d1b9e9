"""Messages and lines become blocks here, for the daemon and the tools alike.

Under `split_by`, a sample says whose it is by one more field, its mark. `formats.selection` names it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from agent.blocks import Block
from agent.formats import LEAST_RUN, Decoder, Reading, Unreadable
from agent.formats.selection import DEVICE
from agent.logs import Throttle, log
from agent.streams.sharing import Sharing

# Samples decoded at one go: enough to hide the cost of starting, and few enough to stay in the cache.
LONGEST_RUN = 800
# Samples times fields in a block. Without a bound, ever new names would make a huge one of nothing but gaps.
MOST_CELLS = 1 << 14

Value = TypeVar("Value")
_faults = Throttle()


@dataclass(slots=True)
class Batch:
    """Messages from one topic, or lines from one port or file, each with its two times."""

    decoder: Decoder
    payloads: Sequence[bytes | Unreadable]
    nows: Sequence[float]
    walls: Sequence[float]
    field: str | None = None  # what a joined topic's value is called
    done: int = 0  # payloads that have been decoded
    sharing: Sharing | None = None  # is shown the payloads once

    @property
    def left(self) -> int:
        return len(self.payloads) - self.done


class _Loose:
    """Samples that were decoded one by one, until they join `blocks`."""

    def __init__(self, blocks: list[Block]) -> None:
        self._blocks = blocks
        self._samples: list[tuple[Reading, float, float]] = []
        self._places: dict[str, int] = {}
        self._orders: set[tuple[str, ...]] = set()

    def add(self, reading: Reading, now: float, wall: float) -> None:
        # A block keeps each sample's order of fields, which decides the order in which they are watched.
        if (order := tuple(reading)) not in self._orders:
            places = [self._places.get(name, len(self._places)) for name in order]
            if places != sorted(places):
                self.gather()
            self._orders.add(order)
            for name in order:
                self._places.setdefault(name, len(self._places))
        self._samples.append((reading, now, wall))
        if len(self._samples) * len(self._places) > MOST_CELLS:
            self.gather()

    def gather(self) -> None:
        if self._samples:
            self._blocks.append(Block.of_readings(*zip(*self._samples, strict=True)))
        self._samples, self._places, self._orders = [], {}, set()


def decode(
    batches: Iterable[Batch], enough: Callable[[], bool] = lambda: False
) -> tuple[list[Block], list[Unreadable]]:
    """The samples of the next payloads, in order, and the payloads that hold none.

    It takes at least one payload, and stops at about LONGEST_RUN samples or once it is `enough`.
    """
    blocks: list[Block] = []
    skipped: list[Unreadable] = []
    loose, count = _Loose(blocks), 0
    for batch in batches:
        if sharing := batch.sharing:
            batch.sharing = None
            _show(sharing, batch)
        next_try = batch.done
        while batch.left:
            first = batch.done
            if first >= next_try and batch.left >= LEAST_RUN:
                next_try = first + LEAST_RUN  # a failed try costs about as much as so many payloads
                if run := _run(batch):
                    loose.gather()
                    blocks.append(run)
                    next_try = batch.done = first + len(run)
                    count += len(run)
            if batch.done == first:
                batch.done += 1
                for result in _one(batch, batch.payloads[first]):
                    count += 1
                    if isinstance(result, Unreadable):
                        skipped.append(result)
                    else:
                        loose.add(result, batch.nows[first], batch.walls[first])
            if count >= LONGEST_RUN or enough():
                loose.gather()
                return blocks, skipped
    loose.gather()
    return blocks, skipped


def _show(sharing: Sharing, batch: Batch) -> None:
    try:
        sharing.note(batch.payloads)
    except Exception:
        if _faults.allows():
            log.exception("an internal error in the look for several devices; please report this")


def _run(batch: Batch) -> Block | None:
    """The next payloads, as far as they differ in nothing but their numbers."""
    span = slice(batch.done, batch.done + LONGEST_RUN)
    payloads = [payload if isinstance(payload, bytes) else b"" for payload in batch.payloads[span]]
    columns = _renamed(batch.decoder.decode_alike(payloads), batch.field)
    if not columns or isinstance(columns, Unreadable):
        return None
    count = len(next(iter(columns.values())))
    return Block.of_columns(columns, batch.nows[span][:count], batch.walls[span][:count])


def _one(batch: Batch, payload: bytes | Unreadable) -> Sequence[Reading | Unreadable]:
    if isinstance(payload, Unreadable):
        return [payload]
    try:
        results = batch.decoder.decode(payload)
    except Exception:
        if _faults.allows():
            log.exception("skipped a message after an internal error; please report this")
        return [Unreadable("an internal error", payload[:80])]
    if batch.field is None:
        return results
    return [each if isinstance(each, Unreadable) else _renamed(each, batch.field) for each in results]


def _renamed(values: dict[str, Value], field: str | None) -> dict[str, Value] | Unreadable:
    """A joined topic's one value under its field's name."""
    if field is None:
        return values
    for name in (field, "value", *(values if len(values) == 1 else ())):
        if name in values:
            return {field: values[name]}
    return Unreadable(f'has several values, and none is called "{field}" or "value"', ", ".join(values))


def apart(block: Block) -> Iterator[Block]:
    """A block for each device, with its mark as the last field, and one of the samples that have no mark."""
    marks = tuple(name for name in block.fields if name.startswith(DEVICE))
    if not marks or (len(block) == 1 and marks == block.fields[-1:]):
        yield block
        return
    marked = ~np.isnan(block.columns(marks))  # (samples, devices)
    owners = [marks[row.index(True)] if True in row else None for row in marked.tolist()]
    fields = tuple(name for name in block.fields if not name.startswith(DEVICE))
    yield from by_mark(Block(fields, block.columns(fields), block.nows, block.walls), owners)


def by_mark(block: Block, marks: Sequence[str | None]) -> Iterator[Block]:
    """The same, for a block whose marks are given beside it, one a sample."""
    rows: dict[str | None, list[int]] = {}
    for row, mark in enumerate(marks):
        rows.setdefault(mark, []).append(row)
    for mark, own in rows.items():
        part = block[own]
        sent = ~np.isnan(part.values).all(axis=0)
        fields, values = tuple(np.array(part.fields, object)[sent]), part.values[:, sent]
        if mark:
            fields, values = (*fields, mark), np.column_stack((values, np.ones(len(own))))
        yield Block(fields, values, part.nows, part.walls)


def mark_of(block: Block) -> str | None:
    """For a block that `apart` gave."""
    return block.fields[-1] if block.fields and block.fields[-1].startswith(DEVICE) else None


def unmarked(block: Block) -> Block:
    return Block(block.fields[:-1], block.values[:, :-1], block.nows, block.walls)
