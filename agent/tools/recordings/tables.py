"""Turns the rows of a table into blocks. Home Assistant's history export gives messages instead."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import compress, pairwise

import numpy as np

from agent.blocks import Block, Floats
from agent.config import StreamSettings
from agent.device_classes import STATES, class_by_name, may_be_switch, names_a_state, names_an_alarm
from agent.errors import UserError
from agent.formats import Unreadable, times
from agent.formats.columns import column_names
from agent.formats.selection import mark_for
from agent.formats.values import EXCERPT, SWITCH, Refused
from agent.streams.decoding import by_mark
from agent.tools.recordings import cells, units
from agent.tools.recordings.files import Line, in_runs
from agent.tools.recordings.layout import Layout
from agent.tools.recordings.parts import MOST_CELLS, MOST_ROWS, Message, Part, Skipped, as_messages, gather
from agent.tools.recordings.series import VALUE, Series, Tags, find_tag_columns, names_a_quantity
from agent.tools.recordings.time_column import TimeColumn

_RULE = re.compile(r"[-=+:|]{3,}|(?:[0-9]+[sdn]){3,}")  # or the widths of columns, as in `5s 20d 14n`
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
        worded: dict[str, str],
    ) -> None:
        self._worded = worded
        self._layout = layout
        self._place = place
        self._ahead = ahead
        self._switches = frozenset(settings.fields)
        self._width = len(layout.kinds)
        self._names = _names_of(layout, settings)
        self._keys = keys = [_key_of(name) for name in self._names]
        self.time = TimeColumn(self._names, layout, place, order, self._rows_ahead)
        # The two columns of Home Assistant's history export.
        self._entity = keys.index("entityid") if {"entityid", "state"} <= set(keys) else None
        self._state = keys.index("state") if "state" in keys else 0
        self._select = [(self._selecting_column(name), wanted) for name, wanted in settings.select.items()]
        self._devices = _DeviceColumns(settings.split_by, self._names, layout.separator, place)
        self._unit_of = units.columns(keys, layout.sample)
        self._units: dict[tuple[int, Tags], units.Unit] = {}
        self._marks = _decimal_marks(layout)

        candidates = [index for index in range(self._width) if self._may_be_field(index)]
        tags = self._tag_columns(candidates)
        self._fields = [index for index in candidates if index not in tags]
        self._tags = [] if settings.split_by else tags
        if settings.split_by:
            self._refuse_quantities(tags)

    def _selecting_column(self, name: str) -> int:
        if _key_of(name) not in self._keys:
            there = ", ".join(self._names)
            raise UserError(f"{self._place}: select: there is no column {name}; there are {there}")
        return self._keys.index(_key_of(name))

    def _may_be_field(self, index: int) -> bool:
        if index in self.time.columns or index in self._devices.columns:
            return False
        return self._names[index] in self._switches or not _counts_rows(self._layout, index)

    def _tag_columns(self, candidates: list[int]) -> list[int]:
        """Those that say which series a row belongs to. A column that the settings name is none."""
        if not (self.time.read and self._layout.header) or self._entity is not None:
            return []
        taken = {*dict(self._select), *self._unit_of.values()}
        free = [at for at in candidates if at not in taken and self._names[at] not in self._switches]
        return find_tag_columns(self._keys, free, candidates, self._layout, self.time, self._rows_ahead())

    def _refuse_quantities(self, tags: list[int]) -> None:
        """Under `split_by`, a device's different quantities would all fall into one field."""
        for index in tags:
            if names_a_quantity(self._keys[index]):
                name = self._names[index]
                raise UserError(f"{self._place}: {name} tells the series apart too; add it to `split_by`")

    def parts(self, batches: Iterable[list[Line]]) -> Iterator[Part]:
        """A sample, a message or a skipped line for each row that is not empty."""
        start, series = self._layout.start, Series(self._place)
        body = ([line for line in lines if line[0] >= start and line[1]] for lines in cells.whole(batches))
        for lines in in_runs(body, min(MOST_ROWS, MOST_CELLS // self._width)):
            if self._entity is not None:
                yield from gather(self._messages(lines, self._entity), as_messages)
            elif self._tags:
                yield from self._gather(lines, series)
            else:
                yield from self._samples(lines)
        yield from series.blocks(lambda name: _respelled(name, self._switches))

    def _gather(self, lines: list[Line], series: Series) -> Iterator[Skipped]:
        """Adds the values of these rows to their series."""
        unnamed, quantity = self._naming_columns()
        for line, text in lines:
            if isinstance(row := self._row(line, text), list):
                tags = tuple((self._names[index], row[index]) for index in self._tags)
                measured = [] if quantity is None else [row[quantity]]
                try:
                    if (time := self.time.of(row, line)) is None:
                        raise Refused("no time")
                    for index in self._fields:
                        if (value := self._value(row, index, line, tags)) is not None:
                            name = measured if index in unnamed else [*measured, self._names[index]]
                            series.add(tags, ".".join(name), time, value)
                except Refused as refusal:
                    yield self._skipped(str(refusal), row, line)
            elif row:
                yield row

    def _naming_columns(self) -> tuple[set[int], int | None]:
        """The fields with a heading such as `value`, and the column that says what those measure.

        So a series is named `kitchen.temperature`, whichever column comes first.
        """
        names, keys = self._names, self._keys
        unnamed = {at for at in self._fields if VALUE.fullmatch(keys[at]) and names[at] not in self._switches}
        quantities = [at for at in self._tags if unnamed and names_a_quantity(keys[at])]
        return unnamed, min(quantities, key=lambda at: keys[at] == "measurement", default=None)

    def _samples(self, lines: list[Line]) -> Iterator[Part]:
        values, walls = self._plain(lines)
        skipped, error = [], None
        for at in np.flatnonzero(np.isnan(values).all(axis=1)).tolist():
            line, text = lines[at]
            try:
                if isinstance(row := self._row(line, text), list):
                    walls[at] = self.time.of(row, line)
                    sample = [self._value(row, index, line) for index in self._fields]
                    if sample.count(None) < len(sample):
                        values[at] = sample  # None becomes NaN
                    else:
                        skipped.append(self._skipped("no numeric field", row, line))
                elif row:
                    skipped.append(row)
            except Refused as refusal:
                assert isinstance(row, list)
                skipped.append(self._skipped(str(refusal), row, line))
            except UserError as caught:
                values[at:], error = math.nan, caught
                break
        present = ~np.isnan(values)
        if (kept := present.any(axis=1)).any():
            order = [i for i in present.argmax(axis=0).argsort(kind="stable").tolist() if present[:, i].any()]
            fields = tuple(self._names[self._fields[i]] for i in order)
            block = Block(fields, values[kept][:, order], walls := walls[kept], walls)
            yield from self._devices.apart(block, compress(lines, np.asarray(kept)))
        yield from skipped
        if error:
            raise error

    def _plain(self, lines: list[Line]) -> tuple[Floats, Floats]:
        """What the cell reader would give for each plain row. The values of every other row are NaN."""
        values = np.full((len(lines), len(self._fields)), math.nan)
        columns = cells.split_columns(lines, self._layout.separator, self._width)
        walls = self.time.read_plain(columns)
        plain = ~np.isnan(walls) if self.time.read else np.full(len(lines), True)
        if self._select or not plain.any():
            return values, walls
        for at, index in enumerate(self._fields):
            values[:, at] = cells.plain_numbers(columns[index], self._marks[index])
        read = {*self._fields, *self._devices.columns, self.time.column if self.time.read else -1}
        for index in set(range(self._width)) - read:
            plain &= [cell[:1].isdigit() for cell in columns[index]]  # not `Total`, nor the header again
        values[~plain | np.isinf(values).any(axis=1)] = math.nan
        return values, walls

    def _row(self, line: int, text: bytes | Unreadable) -> list[str] | Skipped | None:
        """A row's cells, trimmed and as many as the table has. None for a row that is passed over."""
        if isinstance(text, Unreadable):
            return Skipped(text, line)
        row = [cell.strip() for cell in cells.split(text, self._layout.separator)]
        if not any(row) or row == self._layout.header or _RULE.fullmatch("".join(row)):
            return None
        # Home Assistant ends a sensor's row before the columns that only a thermostat has.
        needed = self._layout.kinds[len(row) : self._width if self._entity is None else 3]
        if any(row[self._width :]) or not {"missing", "word"}.issuperset(needed):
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
                time = self.time.of(row, line)
                if not row[entity]:
                    yield self._skipped("no entity_id", row, line)
                    continue
                value = self._number(row[self._state], self._state, line)
                state = row[self._state] if value is None else repr(value).removesuffix(".0")
                others = [
                    (f"{row[entity].lower()}.{self._names[index]}", repr(number).encode(), time)
                    for index in self._fields
                    if index not in (entity, self._state)
                    and not self._keys[index].endswith(("id", "ts"))
                    and (number := self._number(row[index], index, line)) is not None
                ]
                if value is not None or not others:
                    yield row[entity].lower(), state.encode(), time
                yield from others
            elif row:
                yield row

    def _value(self, row: list[str], index: int, line: int, tags: Tags = ()) -> float | None:
        cell, name = row[index], self._names[index]
        if (value := self._number(cell, index, line)) is None:
            return self._switch(cell, index, [name, *(tag for _, tag in tags)])
        if index in self._unit_of:
            unit = row[self._unit_of[index]]
        elif cell[-1].isdigit() and "m3" not in cell:
            return value
        else:
            unit = units.in_cell(cell)
        if (index, tags) not in self._units:
            own = (x for x in self._layout.sample if {tag for _, tag in tags} <= {*x})
            first = [f"0 {x[self._unit_of[index]]}" if index in self._unit_of else x[index] for x in own]
            self._units[index, tags] = units.Unit(" ".join([*dict(tags).values(), name]), first, self._place)
        return self._units[index, tags].convert(value, unit, line)

    def _switch(self, cell: str, index: int, names: list[str]) -> float | None:
        """`names` are those of its column and its series."""
        wanted = any(n in self._switches if self._switches else names_an_alarm(n) for n in names)
        is_among_numbers = self._layout.kinds[index] == "number" and len(names) == 1
        state = STATES.get(cell.lower())
        if state is None or is_among_numbers or not all(map(may_be_switch, names)):
            return SWITCH.get(cell.lower()) if wanted else None
        value, suggested = state
        if not (wanted or self._switches):
            wanted = names_a_state(names[0]) if suggested else any(map(class_by_name, names))
        if wanted and suggested and len(names) == 1:
            self._worded[names[0]] = suggested
        return value if wanted else None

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


def _decimal_marks(layout: Layout) -> list[str | None]:
    """Each column's. One whose cells do not show it gets that of the others."""
    own = [cells.decimal_mark(row[index] for row in layout.sample) for index in range(len(layout.kinds))]
    usual = next((mark for mark in ",." if mark in own), None)
    return [mark or usual for mark in own]


def _same(cell: str, wanted: str) -> bool:
    return cell.casefold() == wanted.casefold() or (cells.amounts(cell) or None) == cells.amounts(wanted)


# The names of the columns, and the one that only numbers the rows.

_ROW_NUMBER = re.compile(r"#|index|idx|n[or]\.?|row|record|rec\.?|entry_id|unnamed: 0", re.IGNORECASE)


def _key_of(name: str) -> str:
    return re.sub(r"[ _-]", "", name).casefold()


def _respelled(name: str, fields: Collection[str]) -> str:
    """As in the settings, if only case or spacing differ."""
    return name if name in fields else next((each for each in fields if _key_of(each) == _key_of(name)), name)


def _names_of(layout: Layout, settings: StreamSettings) -> tuple[str, ...]:
    width = len(layout.kinds)
    given = list(settings.columns or layout.header or (["value"] if width == 1 else [""]))
    given[0] = given[0].lstrip("# ")
    wanted = {_key_of(name): name for name in settings.fields if name not in given}
    header = [" ".join(name.split()) for name in (given + [""] * width)[:width]]
    return column_names(
        header, lambda name: name if name in settings.fields else wanted.get(_key_of(name), name)
    )


def _counts_rows(layout: Layout, column: int) -> bool:
    """Whether this column holds row numbers. A data frame's come first, unnamed, and may skip some."""
    texts = [row[column] for row in layout.sample]
    if not layout.header or len(layout.kinds) < 2 or not all(x.isdecimal() and len(x) < 10 for x in texts):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(texts)}
    if layout.name(column) or column:
        return bool(_ROW_NUMBER.fullmatch(layout.name(column))) and steps in ({1}, {-1}, set())
    return all(step > 0 for step in steps) or steps == {-1}


# `split_by`: the columns that say whose a row is.


class _DeviceColumns:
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
