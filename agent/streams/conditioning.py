"""A stream's `fields` settings applied to a block: which fields, and which values."""

import math
from collections.abc import Callable, Collection

import numpy as np

from agent.blocks import Block
from agent.config import FieldSettings
from agent.logs import excerpt, listed

Fields = dict[str, FieldSettings]
Reject = Callable[[str, int], None]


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


def rule_out(picked: Block, fields: Fields) -> Block:
    """With NaN for the values that `valid` and `ignore` rule out."""
    values = picked.values
    for place, name in enumerate(picked.fields):
        if (field := fields[name]).valid or field.ignore:
            (low, high), column = field.valid or (-math.inf, math.inf), picked.values[:, place]
            wrong = (column < low) | (column > high) | (column[:, None] == field.ignore).any(axis=1)
            values = values.copy() if values is picked.values else values
            values[wrong, place] = np.nan
    return picked if values is picked.values else Block(picked.fields, values, picked.nows, picked.walls)


def signs_of_life(block: Block, picked: Block, good: Block, fields: Fields, reject: Reject) -> Block:
    """`good`, less the samples whose values are all ruled out. Every sample without a value is rejected."""
    if not (empty := np.isnan(good.values).all(axis=1)).any():
        return good
    if had := next(picked[empty].readings()):
        why = f"ruled out by `valid` or `ignore`: {excerpt(str(had))}"
    else:
        why = f"it has {listed(next(block[empty].readings()))}, but none of {listed(fields)}"
    reject(why, int(empty.sum()))
    return good[~empty | np.isnan(picked.values).all(axis=1)]


def with_values(block: Block) -> Block:
    if block.fields and not math.isnan(np.vdot(block.values, block.values)):  # the quickest look for a NaN
        return block
    return block[~np.isnan(block.values).all(axis=1)]


def usable(block: Block, fields: Fields, reject: Reject) -> Block:
    """The samples that have a good value for a configured field, if any are configured."""
    if not fields:
        return block
    picked = pick(block, fields)
    return with_values(signs_of_life(block, picked, rule_out(picked, fields), fields, reject))
