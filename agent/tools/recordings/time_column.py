"""Finds the columns of a table that tell the time, and reads a row's time from them."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from agent.blocks import Floats
from agent.formats import times
from agent.tools.recordings import cells, plain_columns
from agent.tools.recordings.dates import Dates
from agent.tools.recordings.layout import Layout

_ELAPSED = re.compile(
    r"(?:(?:elapsed[ _]?)?time|t(?=[ _(\[])|elapsed|(?=seconds|millis))[ _]?[(\[]?"
    r"(?P<unit>s|secs?|seconds|ms|millis|milliseconds)[)\]]?|elapsed(?:[ _]?time)?",
    re.IGNORECASE,
)
_DATED = re.compile(r"(?:date|datum|fecha)(?:[ _/]?time)?", re.IGNORECASE)
_SERIAL_1970 = 25569  # spreadsheets count days from 1899-12-30
_SERIALS = (32874, 73051)  # 1990 to 2100
_DAY = 86400

Read = Callable[[list[str], int], float | None]


class TimeColumn:
    """`columns` are no fields. `read(row, line)` gives a row's time from `column`, if the table has any."""

    def __init__(
        self,
        names: tuple[str, ...],
        layout: Layout,
        place: str,
        order: times.Order | None,
        ahead: Callable[[], Iterable[list[str]]],
    ) -> None:
        self.read: Read | None = None
        self.columns = {i for i, name in enumerate(names) if times.names_a_time(name)}
        self._dates = Dates(place, order, lambda: map(self._stamp, ahead()))
        self.column, self._clock, self._unit = 0, -1, 1.0
        kinds = layout.kinds[: len(names)]
        clocks = [i for i, kind in enumerate(kinds) if kind == "clock"]
        ways: list[tuple[int, bool, int, Read | None]] = []
        for index, kind in enumerate(kinds):
            texts = [row[index] for row in layout.sample if cells.kind(row[index]) == kind]
            if way := self._way(names[index], kind, texts):
                self.columns.add(index)
                ways.append((way[0], not times.names_a_time(names[index]), index, way[1]))
        self.columns.update(clocks)
        if ways:
            _, _, self.column, self.read = min(ways)
            if clocks and not any(":" in row[self.column] for row in layout.sample):
                self._clock = min(clocks, key=lambda index: abs(index - self.column - 0.5))
            if (elapsed := _ELAPSED.fullmatch(names[self.column])) and elapsed["unit"]:
                self._unit = 1e-3 if elapsed["unit"][0] in "mM" else 1.0

    def read_plain(self, columns: list[plain_columns.Column]) -> Floats:
        """What `read` gives for each row whose time is ISO, epoch or elapsed, and NaN for the others."""
        column = columns[self.column]
        if self.read == self._written:
            if self._clock >= 0:
                pairs = zip(column, columns[self._clock], strict=True)
                column = [f"{date.strip()} {clock.strip()}" for date, clock in pairs]
            return plain_columns.iso_times(column)
        if self.read == self._elapsed:
            seconds = plain_columns.numbers(column, ".") * self._unit
            return np.where((seconds >= 0) & (seconds < times.EARLIEST), seconds, np.nan)
        return plain_columns.epochs(column) if self.read == self._epoch else np.full(len(column), np.nan)

    def _way(self, name: str, kind: str, texts: list[str]) -> tuple[int, Read | None] | None:
        """How a column tells the time, and the rank of that way among others."""
        if kind == "date":
            return 0, self._written
        if kind != "number" or not texts:
            return None
        values = [_number(text) or 0.0 for text in texts]
        dated = _DATED.fullmatch(name) is not None
        elapsed = _ELAPSED.fullmatch(name)
        if dated or elapsed or times.names_a_time(name) or times.may_name_a_time(name):
            if all(_compact(text) is not None for text in texts):
                return 0, lambda row, line: _compact(row[self.column].strip(), self._time_of_day(row))
            if 2 * sum(times.from_epoch(value) is not None for value in values) > len(values):
                return 0, self._epoch
        if elapsed and values == sorted(values):
            return 2, self._elapsed if elapsed["unit"] else None
        # Under `time`, 45000.5 may as well be seconds; but nobody logs those to five places.
        fine = times.names_a_time(name) and any(re.search(r"[.,][0-9]{5}", text) for text in texts)
        if (dated or fine) and all(_SERIALS[0] <= value < _SERIALS[1] for value in values):
            return 1, self._serial
        return None

    def _stamp(self, row: list[str]) -> str:
        text = row[self.column].strip()
        return text if self._clock < 0 else f"{text} {row[self._clock].strip()}".strip()

    def _time_of_day(self, row: list[str]) -> float:
        return (times.from_text(f"1970-01-01 {row[self._clock].strip()}") or 0.0) if self._clock >= 0 else 0.0

    def _written(self, row: list[str], line: int) -> float | None:
        text = self._stamp(row)
        return self._dates.read(text, line) if (time := plain_columns.iso_time(text)) is None else time

    def _epoch(self, row: list[str], line: int) -> float | None:
        return times.from_epoch(_number(row[self.column]) or 0.0)

    def _elapsed(self, row: list[str], line: int) -> float | None:
        value = _number(row[self.column])
        return value * self._unit if value is not None and 0 <= value * self._unit < times.EARLIEST else None

    def _serial(self, row: list[str], line: int) -> float | None:
        text = row[self.column].strip()
        days = _number(text)
        if days is None or not _SERIALS[0] <= days < _SERIALS[1]:
            return None
        seconds = (days - _SERIAL_1970) * _DAY + self._time_of_day(row)
        # What is within the cell's last digit of a whole second was one.
        blur = _DAY * 0.1 ** len(text.replace(",", ".").partition(".")[2])
        return float(round(seconds)) if abs(seconds - round(seconds)) <= blur else round(seconds, 3)


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return next(iter(cells.amounts(cell).values()), None)
    return value if value - value == 0 else None


def _compact(text: str, offset: float = 0.0) -> float | None:
    """20240131 and 20240131120000."""
    if len(text) not in (8, 14) or not text.startswith("20"):
        return None
    moment = times.from_text(f"{text[:8]}T{text[8:] or '000000'}")
    return None if moment is None else moment + offset
