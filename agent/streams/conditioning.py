"""A stream's `fields` settings applied to a block: which fields, which values, and counters as rates."""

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


class Rates:
    """Gives each counter as its rise per second. A first count or a reset has none."""

    def __init__(self, fields: Fields) -> None:
        self.names = frozenset(name for name, field in fields.items() if field.rate)
        self._last: dict[str, tuple[float, float]] = {}  # each one's last count, and when

    def apply(self, block: Block) -> Block:
        values, nows = block.values.copy(), block.nows.tolist()
        for place, name in enumerate(block.fields):
            if name in self.names:
                counts = zip(values[:, place].tolist(), nows, strict=True)
                values[:, place] = [self._rate(name, count, now) for count, now in counts]
        return Block(block.fields, values, block.nows, block.walls)

    def _rate(self, name: str, count: float, now: float) -> float:
        if math.isnan(count):
            return count
        last, then = self._last.get(name, (count, math.nan))
        if now != then or count < last:  # counts that arrive together make one rise
            self._last[name] = count, now
        return min((count - last) / (now - then), 1e300) if count >= last and now > then else math.nan
