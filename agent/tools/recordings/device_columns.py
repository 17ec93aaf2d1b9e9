"""`split_by` for a table: the columns that say whose a row is."""

from collections.abc import Iterable, Iterator, Sequence

from agent.blocks import Block
from agent.errors import UserError
from agent.formats.selection import mark_for
from agent.streams.decoding import by_mark
from agent.tools.recordings import cells
from agent.tools.recordings.files import Line


class DeviceColumns:
    def __init__(self, keys: Sequence[str], names: Sequence[str], separator: str, place: str) -> None:
        places = {name.casefold(): index for index, name in enumerate(names)}
        self._separator = separator
        self._keys = {key: places[key.casefold()] for key in keys if key.casefold() in places}
        if keys and not self._keys:
            raise UserError(f"{place}: split_by: there is no column {keys[0]}; there are {', '.join(names)}")
        self.columns = frozenset(self._keys.values())

    def apart(self, block: Block, lines: Iterable[Line]) -> Iterator[Block]:
        """`lines` are those that the block's samples were read from."""
        if not self._keys:
            return iter([block])
        rows = (cells.split(text, self._separator) if isinstance(text, bytes) else [] for _, text in lines)
        keys = self._keys.items()
        return by_mark(
            block, [mark_for((k, row[at].strip()) for k, at in keys if at < len(row)) for row in rows]
        )
