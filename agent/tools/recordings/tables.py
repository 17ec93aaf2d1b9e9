"""Turns the rows of a table into records. Home Assistant's history export gives messages instead."""

import re
from collections.abc import Callable, Iterable, Iterator

from agent.config import StreamSettings
from agent.errors import UserError
from agent.formats import Reading, Unreadable, times
from agent.formats.values import EXCERPT, SWITCH
from agent.tools.recordings import cells
from agent.tools.recordings.files import Line, Record
from agent.tools.recordings.layout import Layout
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
        ahead: Callable[[], Iterable[Line]],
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

    def records(self, lines: Iterable[Line]) -> Iterator[Record]:
        """One record for each row that is not empty."""
        layout, width, time_of = self._layout, self._width, self._time.read
        numeric = [index for index in self._fields if layout.kinds[index] == "number"]
        others = [index for index in self._fields if index not in numeric]
        plain = [(self._names[index], index) for index in numeric if self._marks[index] != ","]
        commas = [(self._names[index], index) for index in numeric if self._marks[index] == ","]
        quick = bool(numeric) and self._entity is None and not self._select
        in_order = not (plain and commas)
        for line, row in cells.rows(lines, layout.separator):
            if line < layout.start:
                continue
            if isinstance(row, Unreadable):
                yield Record(row, None, None, line)
                continue
            # The short cut gives only what `_record` would.
            if quick and len(row) == width and not (others and any(row[index] for index in others)):
                reading, total = {}, 0.0
                try:
                    for name, index in plain:
                        total += (value := float(row[index]))
                        reading[name] = value
                    for name, index in commas:  # a point is made to fail: it may part thousands
                        total += (value := float(row[index].replace(".", "x").replace(",", ".")))
                        reading[name] = value
                except ValueError:
                    pass
                else:
                    time = time_of(row, line) if time_of else None
                    if total - total == 0 and (time is not None or not self._time.columns or row[0] < "A"):
                        if not in_order:
                            reading = {self._names[index]: reading[self._names[index]] for index in numeric}
                        yield Record(reading, time, None, line)
                        continue
            if record := self._record([cell.strip() for cell in row], line):
                yield record

    def _record(self, row: list[str], line: int) -> Record | None:
        def refuse(reason: str) -> Record:
            return Record(Unreadable(reason, self._layout.separator.join(row)[:EXCERPT]), None, None, line)

        if not any(row) or row == self._layout.header:
            return None
        if any(row[self._width :]) or any(
            kind not in ("missing", "word") for kind in self._layout.kinds[len(row) :]
        ):
            return refuse(f"{len(row)} columns where the table has {self._width}")
        row += [""] * (self._width - len(row))
        if _SUMMARY.fullmatch(row[0]) and not _SUMMARY.fullmatch(self._layout.sample[0][0]):
            return refuse("a summary row")
        if not all(_same(row[index], wanted) for index, wanted in self._select):
            return None
        time = self._time.read(row, line) if self._time.read else None
        if self._entity is not None:
            if not row[self._entity]:
                return refuse("no entity_id")
            state = row[self._state]
            if (value := self._number(state, self._state, line)) is not None:
                state = repr(value).removesuffix(".0")
            return Record(state.encode(), time, row[self._entity].lower(), line)
        reading: Reading = {}
        for index in self._fields:
            name, value = self._names[index], self._number(row[index], index, line)
            if value is None and name in self._switches:
                value = SWITCH.get(row[index].lower())
            if value is not None:
                reading[name] = value
        return Record(reading, time, None, line) if reading else refuse("no numeric field")

    def _number(self, cell: str, index: int, line: int) -> float | None:
        if not cell or cell[0].isalpha():
            return None
        if self._marks[index] != "," and "_" not in cell:
            try:
                value = float(cell)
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
            if line >= self._layout.start and isinstance(row, list) and len(row) >= self._width:
                yield row


def _key(name: str) -> str:
    return re.sub(r"[ _-]", "", name).casefold()


def _same(cell: str, wanted: str) -> bool:
    return cell.casefold() == wanted.casefold() or (cells.amounts(cell) or None) == cells.amounts(wanted)


def _counts(texts: list[str]) -> bool:
    return any(texts == [str(first + step) for step in range(len(texts))] for first in (0, 1))


def _names(layout: Layout, settings: StreamSettings) -> list[str]:
    """A name for each column, spelled as in the settings if only case or spacing differ."""
    width = len(layout.kinds)
    given = list(settings.columns or layout.header or (["value"] if width == 1 else [""]))
    given[0] = given[0].lstrip("# ")
    wanted = {_key(name): name for name in settings.fields if name not in given}
    names: dict[str, None] = {}
    for index, name in enumerate((given + [""] * width)[:width], 1):
        name = " ".join(name.split()) or f"c{index}"
        if name not in settings.fields:
            name = wanted.get(_key(name), name)
        while name in names:
            name = f"{name}_{index}"
        names[name] = None
    return list(names)
