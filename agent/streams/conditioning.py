"""A stream's `fields` settings applied to a block: which fields, and which values."""

import math
from collections.abc import Callable, Collection

import numpy as np

from agent.blocks import Block
from agent.config import FieldSettings
from agent.logs import excerpt, listed

Fields = dict[str, FieldSettings]


def pick(block: Block, fields: Collection[str]) -> Block:
    """The configured fields of a block. Another letter case counts where the exact name is absent."""
    others = [name for name in block.fields if name not in fields]
    if not fields or not others:
        return block
    spellings = {name.casefold(): name for name in fields}
    stand_ins = {name: own for name in others if (own := spellings.get(name.casefold()))}
    present = {*block.fields, *stand_ins.values()}
    names = tuple(name for name in fields if name in present)
    values = block.columns(names)
    for name, own in stand_ins.items():
        column = values[:, names.index(own)]
        np.copyto(column, block.values[:, block.fields.index(name)], where=np.isnan(column))
    return Block(names, values, block.nows, block.walls)


def usable(block: Block, fields: Fields, reject: Callable[[str, int], None]) -> Block:
    """The configured fields, less what `valid` and `ignore` rule out. A sample with none is rejected."""
    picked = pick(block, fields)
    values = picked.values
    for place, name in enumerate(picked.fields):
        if (field := fields[name]).valid or field.ignore:
            (low, high), column = field.valid or (-math.inf, math.inf), picked.values[:, place]
            wrong = (column < low) | (column > high) | (column[:, None] == field.ignore).any(axis=1)
            values = values.copy() if values is picked.values else values
            values[wrong, place] = np.nan
    kept = Block(picked.fields, values, block.nows, block.walls)
    if not (empty := np.isnan(values).all(axis=1)).any():
        return kept
    if had := next(picked[empty].readings()):
        reject(f"ruled out by `valid` or `ignore`: {excerpt(str(had))}", int(empty.sum()))
    else:
        reject(
            f"it has {listed(next(block[empty].readings()))}, but none of {listed(fields)}", int(empty.sum())
        )
    return kept[~empty]
