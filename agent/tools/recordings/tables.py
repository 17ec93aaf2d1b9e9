"""Turns the rows of a table into blocks. Home Assistant's history export gives messages instead."""

import math
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from agent.blocks import Block, Floats
from agent.config import StreamSettings
from agent.errors import UserError
from agent.formats import Unreadable, times
from agent.formats.cells import column_names
from agent.formats.values import EXCERPT, SWITCH
from agent.tools.recordings import cells, plain_columns
from agent.tools.recordings.files import Line, in_runs
from agent.tools.recordings.layout import Layout
from agent.tools.recordings.parts import MOST_CELLS, MOST_ROWS, Message, Part, Skipped, as_messages, gather
from agent.tools.recordings.time_column import TimeColumn

_SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|summe|average|mean|min(?:imum)?|max(?:imum)?):?", re.I)


class Table:
    """Reads rows of one layout. `ahead` gives the lines from the top, as far as they can be had."""

    def __init__(
        self,
        layout: Layout,
        settings: StreamSettings,
        place: str,
        order: times.Order | None,
        ahead: Callable[[], Iterable[list[Line]]],
    ) -> None:
        self._layout, self._place, self._ahead = layout, place, ahead
        self._switches = frozenset(settings.fields)
        self._width = len(layout.kinds)
        self._names = names = _names(layout, settings)
        self._time = TimeColumn(names, layout, place, order, self._rows_ahead)
        keys = [_key(name) for name in names]
        self._entity = keys.index("entityid") if {"entityid", "state"} <= set(keys) else None
        self._state = keys.index("state") if "state" in keys else 0
        self._select = []
        for name, wanted in settings.select.items():
            if _key(name) not in keys:
                raise UserError(f"{place}: select: there is no column {name}; there are {', '.join(names)}")
            self._select.append((keys.index(_key(name)), wanted))
        self._fields = [index for index in range(self._width) if index not in self._time.columns]
        if layout.header and not layout.header[0] and _counts([row[0] for row in layout.sample]):
            self._fields = [index for index in self._fields if index]  # the row numbers of a data frame
        own = [cells.decimal_mark(row[index] for row in layout.sample) for index in range(self._width)]
        usual = "," if "," in own else "." if "." in own else None
        self._marks = [mark or usual for mark in own]

    def parts(self, batches: Iterable[list[Line]]) -> Iterator[Part]:
        """A sample, a message or a skipped line for each row that is not empty."""
        start = self._layout.start
        body = ([line for line in lines if line[0] >= start and line[1]] for lines in cells.whole(batches))
        for lines in in_runs(body, min(MOST_ROWS, MOST_CELLS // self._width)):
            if self._entity is None:
                yield from self._samples(lines)
            else:
                yield from gather(self._messages(lines, self._entity), as_messages)

    def _samples(self, lines: list[Line]) -> Iterator[Part]:
        values, walls = self._plain(lines)
        skipped, error = [], None
        for at in np.flatnonzero(np.isnan(values).all(axis=1)).tolist():
            line, text = lines[at]
            try:
                if isinstance(row := self._row(line, text), list):
                    walls[at] = self._time.read(row, line) if self._time.read else None
                    sample = [self._value(row[index], index, line) for index in self._fields]
                    if sample.count(None) < len(sample):
                        values[at] = sample  # None becomes NaN
                    else:
                        skipped.append(self._skipped("no numeric field", row, line))
                elif row:
                    skipped.append(row)
            except UserError as caught:
                values[at:], error = math.nan, caught
                break
        present = ~np.isnan(values)
        if (kept := present.any(axis=1)).any():
            order = [i for i in present.argmax(axis=0).argsort(kind="stable").tolist() if present[:, i].any()]
            fields = tuple(self._names[self._fields[i]] for i in order)
            yield Block(fields, values[kept][:, order], walls := walls[kept], walls)
        yield from skipped
        if error:
            raise error

    def _plain(self, lines: list[Line]) -> tuple[Floats, Floats]:
        """What the cell reader would give for each plain row. The values of every other row are NaN."""
        values = np.full((len(lines), len(self._fields)), math.nan)
        columns = plain_columns.split(lines, self._layout.separator, self._width)
        walls = self._time.read_plain(columns)
        plain = ~np.isnan(walls) if self._time.read else np.full(len(lines), True)
        if self._select or not plain.any():
            return values, walls
        for at, index in enumerate(self._fields):
            values[:, at] = plain_columns.numbers(columns[index], self._marks[index])
        for index in set(range(self._width)) - {*self._fields, self._time.column if self._time.read else -1}:
            plain &= [cell[:1].isdigit() for cell in columns[index]]  # not `Total`, nor the header again
        values[~plain | np.isinf(values).any(axis=1)] = math.nan
        return values, walls

    def _row(self, line: int, text: bytes | Unreadable) -> list[str] | Skipped | None:
        """A row's cells, trimmed and as many as the table has. None for a row that is passed over."""
        if isinstance(text, Unreadable):
            return Skipped(text, line)
        row = [cell.strip() for cell in cells.split(text, self._layout.separator)]
        if not any(row) or row == self._layout.header:
            return None
        if any(row[self._width :]) or not {"missing", "word"}.issuperset(self._layout.kinds[len(row) :]):
            return self._skipped(f"{len(row)} columns where the table has {self._width}", row, line)
        row += [""] * (self._width - len(row))
        if _SUMMARY.fullmatch(row[0]) and not _SUMMARY.fullmatch(self._layout.sample[0][0]):
            return self._skipped("a summary row", row, line)
        return None if self._select and not all(_same(row[i], wanted) for i, wanted in self._select) else row

    def _skipped(self, reason: str, row: list[str], line: int) -> Skipped:
        return Skipped(Unreadable(reason, self._layout.separator.join(row)[:EXCERPT]), line)

    def _messages(self, lines: list[Line], entity: int) -> Iterator[Message | Skipped]:
        for line, text in lines:
            if isinstance(row := self._row(line, text), list):
                time = self._time.read(row, line) if self._time.read else None
                if not row[entity]:
                    yield self._skipped("no entity_id", row, line)
                    continue
                value = self._number(row[self._state], self._state, line)
                state = row[self._state] if value is None else repr(value).removesuffix(".0")
                yield row[entity].lower(), state.encode(), time
            elif row:
                yield row

    def _value(self, cell: str, index: int, line: int) -> float | None:
        value = self._number(cell, index, line)
        return SWITCH.get(cell.lower()) if value is None and self._names[index] in self._switches else value

    def _number(self, cell: str, index: int, line: int) -> float | None:
        if not cell or cell[0].isalpha():
            return None
        try:
            value = float(cells.for_float(cell, self._marks[index]))
            return value if value - value == 0 else None
        except ValueError:
            pass
        found = cells.amounts(cell)
        if len(set(found.values())) < 2:
            return next(iter(found.values()), None)
        mark = self._marks[index] or cells.decimal_mark(
            row[column] for row in self._rows_ahead() for column in self._fields
        )
        if mark is None and self._layout.separator != ";":  # which is used where the comma is taken
            raise UserError(
                f'{self._place}:{line}: "{cell}" may be {found[","]:g} or {found["."]:g}; '
                "save the file with decimal points and no thousands separators"
            )
        self._marks[index] = mark = mark or ","
        return found[mark]

    def _rows_ahead(self) -> Iterator[list[str]]:
        for line, row in cells.rows(self._ahead(), self._layout.separator):
            if line >= self._layout.start and len(row) >= self._width:
                yield row


def _key(name: str) -> str:
    return re.sub(r"[ _-]", "", name).casefold()


def _same(cell: str, wanted: str) -> bool:
    return cell.casefold() == wanted.casefold() or (cells.amounts(cell) or None) == cells.amounts(wanted)


def _counts(texts: list[str]) -> bool:
    return any(texts == [str(first + step) for step in range(len(texts))] for first in (0, 1))


def _names(layout: Layout, settings: StreamSettings) -> tuple[str, ...]:
    """A name for each column, spelled as in the settings if only case or spacing differ."""
    width = len(layout.kinds)
    given = list(settings.columns or layout.header or (["value"] if width == 1 else [""]))
    given[0] = given[0].lstrip("# ")
    wanted = {_key(name): name for name in settings.fields if name not in given}
    header = [" ".join(name.split()) for name in (given + [""] * width)[:width]]
    return column_names(
        header, lambda name: name if name in settings.fields else wanted.get(_key(name), name)
    )
