"""`split_by`: a block of several devices' samples, as a block for each.

A sample says whose it is by one more field, which `agent.formats.selection` names.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from agent.blocks import Block
from agent.formats.selection import DEVICE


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
