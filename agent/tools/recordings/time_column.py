"""Finds the columns of a table that tell the time, and reads a row's time from them."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from agent.blocks import Floats
from agent.errors import UserError
from agent.formats import times
from agent.tools.recordings import cells, dates
from agent.tools.recordings.dates import Dates
from agent.tools.recordings.files import warn
from agent.tools.recordings.layout import Layout

_ELAPSED = re.compile(
    r"(?:(?:(?:elapsed|rel(?:ative|\.)?|test)[ _]?)?time|time[ _]elapsed|t(?=[ _(\[/])|elapsed"
    r"|zeit|temps|tiempo|tijd|(?=seconds|millis))[ _]?[(\[/]? ?"
    r"(?P<unit>s|secs?|seconds|ms|millis|milliseconds|[uµμ]s|mins?|minutes|h|hrs?|hours)[)\]]?"
    r"|elapsed(?:[ _]?time)?|time[ _]elapsed",
    re.IGNORECASE,
)
_UNITS = {"s": 1.0, "ms": 1e-3, "mil": 1e-3, "min": 60.0, "h": 3600.0}  # by their first letters; else µs
_STOPWATCH = re.compile(r"([0-9]{1,5}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)")
_STARTED = re.compile(
    r"\W*(?:(?:log(?:ging)?|recording|test) )?start(?:ed)?(?:[ _](?:time|date|at))*\W+(\w.*)", re.I
)
_ABOUT_TIME = re.compile(r"\b(?:time|timestamp|date|datum|zeit|zeitstempel|uhrzeit|fecha|heure|tijd)\b", re.I)
_CLOCK_NAME = re.compile(
    r"(?:time|(?:uhr)?zeit|tid|klo?\.?|klokk\w+|klockslag|(?:kellon)?aika|h?ora|orario|heure|tijd|godzina|čas)"
    r"(?: ?[(\[].*)?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(r"(?:[01]?[0-9]|2[0-4])(?:\.[0-5][0-9]){1,2}")
_ZONE_COLUMN = re.compile(r"time[ _]?zone|tz(?:_cd)?|utc[ _]?offset", re.IGNORECASE)
_CURE = "write times as 2026-01-05 10:00:00, or name the unit of an elapsed time, as in time_s"
_DATED = re.compile(r"(?:date|datum|fecha)(?:[ _/]?time)?", re.IGNORECASE)
_SERIAL_1970 = 25569  # spreadsheets count days from 1899-12-30
_SERIALS = (32874, 73051)  # 1990 to 2100
_DAY = 86400

# Ways to tell the time, best first. The first two give a date, and the last gives no time at all.
_DATE, _SPREADSHEET_DAYS, _SINCE_START, _NO_UNIT = range(4)

Read = Callable[[list[str], int], float | None]


class _Way(NamedTuple):
    """How one column tells the time. The least of these is the best."""

    rank: int
    vaguely_named: bool
    column: int
    read: Read | None


class TimeColumn:
    """`columns` are no fields. `read(row, line)` gives a row's time from `column`, if the table has any.

    Its times are `local` if they do not say their zone. Then `zone` is what the file says elsewhere.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        layout: Layout,
        place: str,
        order: times.Order | None,
        ahead: Callable[[], Iterable[list[str]]],
    ) -> None:
        self.read: Read | None = None
        self.column = 0
        self.columns = {index for index, name in enumerate(names) if times.names_a_time(name)}
        self.local = False
        self.zone: tzinfo | None = None
        self._names = names
        self._headings = _with_units(names, layout)
        self._layout = layout
        self._place = place
        self._kinds = _with_dotted_clocks(names, layout)
        self._dates = Dates(place, order, lambda: map(self.stamp, ahead()))
        self._clock_column: int | None = None  # where the time of day is apart from the date
        self._zone_column: int | None = None
        self._unit = 1.0  # of an elapsed time, in seconds
        self._start = 0.0  # when an elapsed time was zero
        self._complained = False

        if ways := self._find_ways():
            best = min(ways)
            self.column, self.read = best.column, best.read
            self._find_clock_column()
            self._find_zone_column()
            self._dates.take_stated_order([self._headings[self.column], *layout.details])
            if best.rank == _SINCE_START:
                self._find_unit()
                self._find_zone(self._find_start(order))
            else:
                self._find_zone([self.stamp(row) for row in layout.sample])
        if self.read is None:
            self._warn_of_no_times()

    def _of_kind(self, kind: str) -> list[int]:
        return [index for index in range(len(self._names)) if self._kinds[index] == kind]

    def _named_for_zones(self) -> list[int]:
        return [index for index, name in enumerate(self._names) if _ZONE_COLUMN.fullmatch(name)]

    def _find_ways(self) -> list[_Way]:
        """Every way in which this table tells the time. Their columns are added to `columns`."""
        ways = []
        sample = self._layout.sample
        for index, name in enumerate(self._names):
            kind = self._kinds[index]
            texts = [row[index] for row in sample if cells.kind(row[index]) == kind]
            if found := self._way(self._headings[index], kind, texts) or self._way(name, kind, texts):
                rank, read = found
                ways.append(_Way(rank, not times.names_a_time(name), index, read))
        self.columns.update([way.column for way in ways], self._of_kind("clock"))
        parts = _date_part_columns(self._names, sample[0])
        if parts and all(way.rank >= _SINCE_START for way in ways):
            self.columns.update(parts)
            return [_Way(_DATE, False, parts[0], lambda row, line: self._of_parts(row, parts))]
        return ways

    def _find_clock_column(self) -> None:
        """A date that has no time of day gets the nearest, and sooner the one after it."""
        has_clock = any(":" in row[self.column] for row in self._layout.sample)
        if not has_clock and self.read != self._stopwatch:
            clocks = self._of_kind("clock")
            self._clock_column = min(clocks, key=lambda index: abs(index - self.column - 0.5), default=None)

    def _find_zone_column(self) -> None:
        if self.read != self._written:
            return
        row = self._layout.sample[-1]
        for index in self._named_for_zones():
            if times.has_zone(f"{self.stamp(row)} {row[index]}"):
                self.columns.add(index)
                self._zone_column = index

    def _find_unit(self) -> None:
        heading, name = self._headings[self.column], self._names[self.column]
        elapsed = _ELAPSED.fullmatch(heading) or _ELAPSED.fullmatch(name)
        if elapsed and elapsed["unit"]:
            unit = elapsed["unit"].lower()
            self._unit = next((size for start, size in _UNITS.items() if unit.startswith(start)), 1e-6)

    def _find_start(self, order: times.Order | None) -> list[str]:
        """Takes the start of an elapsed time from the details. Gives that time stamp, if there is one."""
        for text in self._layout.details:
            if started := _STARTED.fullmatch(text.strip('",;\t ')):
                stamp = re.sub(r'[",;\t]+ ?', " ", started[1])
                self._start = times.from_text(stamp, order) or 0.0
                return [stamp] if self._start else []
        return []

    def _find_zone(self, stamps: list[str]) -> None:
        """Time stamps that state no zone may get one from a heading, a cell or the details."""
        dates.warn_of_shared_zone_names(" ".join(stamps), self._place)
        self.local = self.read != self._epoch and bool(stamps) and not any(map(times.has_zone, stamps))
        if self.local:
            texts = [self._headings[at] for at in (self.column, self._clock_column) if at is not None]
            first_row = self._layout.sample[0]
            texts += [first_row[at] for at in self._named_for_zones() if "/" in first_row[at]]
            self.zone = dates.find_zone(texts, self._layout.details, self._place)

    def _warn_of_no_times(self) -> None:
        """Names the first column that seems meant to tell the time."""
        row = self._layout.sample[0]
        suspects = set(self.columns)
        for index in self._of_kind("word"):
            if _ABOUT_TIME.search(self._names[index]) or times.CLOCK.search(row[index]):
                suspects.add(index)
        if suspects:
            cell, name = row[min(suspects)][:80], self._names[min(suspects)]
            warn(self._place, f'"{cell}" under {name} is no date, so the rows have no times; {_CURE}')

    def of(self, row: list[str], line: int) -> float | None:
        """A row's time. The first that cannot be read is warned of."""
        time = self.read(row, line) if self.read else None
        if time is None and self.read and not self._complained and any(map(str.isdigit, "".join(row))):
            self._complained = True
            warn(f"{self._place}:{line}", f'"{self.stamp(row)[:80]}" cannot be read as a time; {_CURE}')
        return time

    def peek(self, row: list[str]) -> float | None:
        """A row's time, with no complaint about a bad one: that is for `of`, which knows the line."""
        try:
            return self.read(row, 0) if self.read else None
        except UserError:
            return None

    def read_plain(self, columns: list[cells.Column]) -> Floats:
        """What `read` gives for each row whose time is ISO, epoch or elapsed, and NaN for the others."""
        column = columns[self.column]
        if self.read == self._written and self._zone_column is None:
            if self._clock_column is not None:
                pairs = zip(column, columns[self._clock_column], strict=True)
                column = [f"{date.strip()} {clock.strip()}" for date, clock in pairs]
            return cells.plain_iso_times(column)
        if self.read == self._elapsed:
            seconds = cells.plain_numbers(column, ".") * self._unit
            return np.where((seconds >= 0) & (seconds < times.EARLIEST), seconds + self._start, np.nan)
        return cells.plain_epochs(column) if self.read == self._epoch else np.full(len(column), np.nan)

    def _way(self, name: str, kind: str, texts: list[str]) -> tuple[int, Read | None] | None:
        """How a column tells the time, and the rank of that way among others."""
        if kind == "date":
            return _DATE, self._written
        if kind == "clock" and _ELAPSED.fullmatch(name) and texts and all(map(_STOPWATCH.fullmatch, texts)):
            return _SINCE_START, self._stopwatch
        return self._way_of_numbers(name, texts) if kind == "number" and texts else None

    def _way_of_numbers(self, name: str, texts: list[str]) -> tuple[int, Read | None] | None:
        values = [_number(text) or 0.0 for text in texts]
        elapsed = _ELAPSED.fullmatch(name)
        if elapsed or _DATED.fullmatch(name) or times.hints_at_a_time(name) or "epoch" in name.lower():
            if None not in map(_compact, texts):
                return _DATE, self._digits
            if 2 * sum(times.from_epoch(value) is not None for value in values) > len(values):
                return _DATE, self._epoch
        if elapsed and values == sorted(values):
            return (_SINCE_START, self._elapsed) if elapsed["unit"] else (_NO_UNIT, None)
        return (_SPREADSHEET_DAYS, self._serial) if _are_spreadsheet_days(name, texts, values) else None

    def stamp(self, row: list[str]) -> str:
        """A row's time as it is written, in however many columns."""
        text = row[self.column].strip()
        for index in (self._clock_column, self._zone_column):
            if index is not None:
                text = f"{text} {row[index].strip()}".strip()
        return text

    def _of_parts(self, row: list[str], parts: list[int]) -> float | None:
        time = _from_date_parts(row, parts)
        return time if time is None or len(parts) > 3 else time + self._time_of_day(row)

    def _time_of_day(self, row: list[str]) -> float:
        if self._clock_column is None:
            return 0.0
        return times.from_text(f"1970-01-01 {row[self._clock_column].strip()}") or 0.0

    def _digits(self, row: list[str], line: int) -> float | None:
        return _compact(row[self.column].strip(), self._time_of_day(row))

    def _written(self, row: list[str], line: int) -> float | None:
        text = self.stamp(row)
        return self._dates.read(text, line) if (time := cells.iso_time(text)) is None else time

    def _epoch(self, row: list[str], line: int) -> float | None:
        return times.from_epoch(_number(row[self.column]) or 0.0)

    def _elapsed(self, row: list[str], line: int) -> float | None:
        value = _number(row[self.column])
        seconds = -1.0 if value is None else value * self._unit
        return seconds + self._start if 0 <= seconds < times.EARLIEST else None

    def _stopwatch(self, row: list[str], line: int) -> float | None:
        if (found := _STOPWATCH.fullmatch(row[self.column].strip())) is None:
            return None
        return self._start + int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))

    def _serial(self, row: list[str], line: int) -> float | None:
        text = row[self.column].strip()
        days = _number(text)
        if days is None or not _SERIALS[0] <= days < _SERIALS[1]:
            return None
        seconds = (days - _SERIAL_1970) * _DAY + self._time_of_day(row)
        # What is within the cell's last digit of a whole second was one.
        blur = _DAY * 0.1 ** len(text.replace(",", ".").partition(".")[2])
        return float(round(seconds)) if abs(seconds - round(seconds)) <= blur else round(seconds, 3)


def _with_units(names: tuple[str, ...], layout: Layout) -> list[str]:
    """Each name, followed by its unit if that stands in a row of its own."""
    units = (layout.under_header[0] if layout.under_header else []) + [""] * len(names)
    return [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=False)]


def _with_dotted_clocks(names: tuple[str, ...], layout: Layout) -> list[str]:
    """The kinds of the columns. Beside a bare date, `09.10` under `time` is a time of day, not a number."""
    kinds = list(layout.kinds)
    for index, name in enumerate(names):
        texts = [row[index] for row in layout.sample if row[index]]
        if _CLOCK_NAME.fullmatch(name) and texts and all(map(_DOTTED_CLOCK.fullmatch, texts)):
            kinds[index] = "clock"
    days = [layout.sample[0][index] for index, kind in enumerate(kinds) if kind == "date"]
    has_bare_date = any(
        (times.from_text(day, "day-first") or 0) % _DAY == 0 and ":" not in day for day in days
    )
    return kinds if has_bare_date and "clock" not in layout.kinds else layout.kinds


def _are_spreadsheet_days(name: str, texts: list[str], values: list[float]) -> bool:
    # Under `time`, 45000.5 may as well be seconds; but nobody logs those to five places.
    fine = times.names_a_time(name) and any(re.search(r"[.,][0-9]{5}", text) for text in texts)
    in_range = all(_SERIALS[0] <= value < _SERIALS[1] for value in values)
    return in_range and bool(fine or _DATED.fullmatch(name))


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


# A time that is spread over columns for the year, the month, the day and so on.

_DATE_PARTS = (
    "year|yy(?:yy)?|yr|jahr|ann[eé]e|a[nñ]o|anno|jaar",
    "month|mon?|(?-i:MM)|monat|mois|mes|mese|maand",
    "day|dd|dy|tag|jour|d[ií]a|giorno|dag",
    "hour|hh|hr|stunde|heure|hora|ora|uur",
    "minute|min|mi|mn|(?-i:mm)|minuto|minuut",
    "second|sec|ss|sekunde|seconde|segundo",
)


def _date_part_columns(names: Sequence[str], row: Sequence[str]) -> list[int]:
    """Those of the year and of as many smaller parts as follow it. None without a day."""
    found: list[int] = []
    for part in _DATE_PARTS:
        own = [i for i, name in enumerate(names) if re.fullmatch(part, name, re.I) and row[i].isdecimal()]
        # `min` and `mm` are a minimum and rain, unless they stand right after the hour.
        if not own or (len(found) > 3 and own[0] != found[-1] + 1):
            break
        found.append(own[0])
    return found if len(found) >= 3 and _from_date_parts(row, found) is not None else []


def _from_date_parts(row: Sequence[str], places: list[int]) -> float | None:
    year, month, day, *clock = (row[index].strip().zfill(2) for index in places)
    return times.from_text(f"{year}-{month}-{day} {':'.join([*clock, '00', '00', '00'][:3])}")
