"""Finds the columns of a table that tell the time, and reads a row's time from them."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo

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
_ZONE_COLUMN = re.compile(r"time[ _]?zone|tz(?:_cd)?|utc[ _]?offset", re.IGNORECASE)
_CURE = "write times as 2026-01-05 10:00:00, or name the unit of an elapsed time, as in time_s"
_DATED = re.compile(r"(?:date|datum|fecha)(?:[ _/]?time)?", re.IGNORECASE)
_SERIAL_1970 = 25569  # spreadsheets count days from 1899-12-30
_SERIALS = (32874, 73051)  # 1990 to 2100
_DAY = 86400

Read = Callable[[list[str], int], float | None]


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
        self.columns = {i for i, name in enumerate(names) if times.names_a_time(name)}
        self._dates = Dates(place, order, lambda: map(self.stamp, ahead()))
        self.column, self._clock, self._unit, self._start = 0, -1, 1.0, 0.0
        self._place, self._complained = place, False
        self._zone = -1  # the column of zones
        self.local = False
        self.zone: tzinfo | None = None
        # A unit may stand in a row of its own.
        units = layout.under_header[0] if layout.under_header else []
        headings = [
            f"{name} {unit}".strip() for name, unit in zip(names, units + [""] * len(names), strict=False)
        ]
        kinds = layout.kinds[: len(names)]
        clocks = [i for i, kind in enumerate(kinds) if kind == "clock"]
        ways: list[tuple[int, bool, int, Read | None]] = []
        for index, kind in enumerate(kinds):
            texts = [row[index] for row in layout.sample if cells.kind(row[index]) == kind]
            if way := self._way(headings[index], kind, texts) or self._way(names[index], kind, texts):
                self.columns.add(index)
                ways.append((way[0], not times.names_a_time(names[index]), index, way[1]))
        self.columns.update(clocks)
        parts = _date_part_columns(names, layout.sample[0])
        if parts and not any(rank < 2 for rank, *_ in ways):
            self.columns.update(parts)
            ways = [(0, False, parts[0], lambda row, line: self._of_parts(row, parts))]
        if ways:
            _, _, self.column, self.read = min(ways)
            if (
                clocks
                and self.read != self._stopwatch
                and not any(":" in row[self.column] for row in layout.sample)
            ):
                self._clock = min(clocks, key=lambda index: abs(index - self.column - 0.5))
            stated = [i for i, name in enumerate(names) if _ZONE_COLUMN.fullmatch(name)]
            for index in stated if self.read == self._written else ():
                if times.has_zone(f"{self.stamp(layout.sample[-1])} {layout.sample[-1][index]}"):
                    self.columns.add(index)
                    self._zone = index
            stamps = [self.stamp(row) for row in layout.sample]
            if self.read in (self._elapsed, self._stopwatch):
                elapsed = _ELAPSED.fullmatch(headings[self.column]) or _ELAPSED.fullmatch(names[self.column])
                unit = (elapsed["unit"] or "s").lower() if elapsed else "s"
                self._unit = next((size for start, size in _UNITS.items() if unit.startswith(start)), 1e-6)
                found = (_STARTED.fullmatch(text.strip('",;\t ')) for text in layout.details)
                stamps = [re.sub(r'[",;\t]+ ?', " ", started[1]) for started in found if started][:1]
                self._start = sum(times.from_text(text, order) or 0.0 for text in stamps)
                stamps = stamps if self._start else []
            self.local = self.read != self._epoch and bool(stamps) and not any(map(times.has_zone, stamps))
            dates.warn_of_shared_zone_names(" ".join(stamps), place)
            if self.local:
                own = [headings[index] for index in (self.column, self._clock) if index >= 0]
                own += [layout.sample[0][i] for i in stated if "/" in layout.sample[0][i]]
                self.zone = dates.find_zone(own, layout.details, place)
        if self.read is None:
            worded = [
                i
                for i, name in enumerate(names)
                if kinds[i] == "word"
                and (_ABOUT_TIME.search(name) or times.CLOCK.search(layout.sample[0][i]))
            ]
            for index in sorted([*self.columns, *worded])[:1]:
                cell = layout.sample[0][index][:80]
                warn(place, f'"{cell}" under {names[index]} is no date, so the rows have no times; {_CURE}')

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
        if self.read == self._written and self._zone < 0:
            if self._clock >= 0:
                pairs = zip(column, columns[self._clock], strict=True)
                column = [f"{date.strip()} {clock.strip()}" for date, clock in pairs]
            return cells.plain_iso_times(column)
        if self.read == self._elapsed:
            seconds = cells.plain_numbers(column, ".") * self._unit
            return np.where((seconds >= 0) & (seconds < times.EARLIEST), seconds + self._start, np.nan)
        return cells.plain_epochs(column) if self.read == self._epoch else np.full(len(column), np.nan)

    def _way(self, name: str, kind: str, texts: list[str]) -> tuple[int, Read | None] | None:
        """How a column tells the time, and the rank of that way among others."""
        if kind == "date":
            return 0, self._written
        if kind == "clock" and _ELAPSED.fullmatch(name) and all(map(_STOPWATCH.fullmatch, texts)):
            return 2, self._stopwatch
        if kind != "number" or not texts:
            return None
        values = [_number(text) or 0.0 for text in texts]
        dated = _DATED.fullmatch(name) is not None
        elapsed = _ELAPSED.fullmatch(name)
        if (
            dated
            or elapsed
            or times.names_a_time(name)
            or times.may_name_a_time(name)
            or "epoch" in name.lower()
        ):
            if all(_compact(text) is not None for text in texts):
                return 0, lambda row, line: _compact(row[self.column].strip(), self._time_of_day(row))
            if 2 * sum(times.from_epoch(value) is not None for value in values) > len(values):
                return 0, self._epoch
        if elapsed and values == sorted(values):
            return (2, self._elapsed) if elapsed["unit"] else (3, None)
        # Under `time`, 45000.5 may as well be seconds; but nobody logs those to five places.
        fine = times.names_a_time(name) and any(re.search(r"[.,][0-9]{5}", text) for text in texts)
        if (dated or fine) and all(_SERIALS[0] <= value < _SERIALS[1] for value in values):
            return 1, self._serial
        return None

    def stamp(self, row: list[str]) -> str:
        text = row[self.column].strip()
        if self._clock >= 0:
            text = f"{text} {row[self._clock].strip()}".strip()
        return text if self._zone < 0 else f"{text} {row[self._zone].strip()}".strip()

    def _of_parts(self, row: list[str], parts: list[int]) -> float | None:
        time = _from_date_parts(row, parts)
        return time if time is None or len(parts) > 3 else time + self._time_of_day(row)

    def _time_of_day(self, row: list[str]) -> float:
        return (times.from_text(f"1970-01-01 {row[self._clock].strip()}") or 0.0) if self._clock >= 0 else 0.0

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
