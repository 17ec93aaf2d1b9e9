"""Reads what InfluxDB exports: Flux's annotated CSV, and the CSV or the columns of an InfluxQL query.

Each of its tables may have another header.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from agent.config import StreamSettings
from agent.device_classes import names_an_alarm
from agent.errors import UserError
from agent.formats import Unreadable, times
from agent.formats.values import EXCERPT, MISSING, SWITCH, number
from agent.logs import listed
from agent.tools.recordings import cells
from agent.tools.recordings.dates import Dates
from agent.tools.recordings.files import Line, text_of
from agent.tools.recordings.parts import Part, Skipped
from agent.tools.recordings.series import NO_SERIES, Series

_HEADER = re.compile(
    rb"(?:^|\n)(?:(?=[^\n]*\bresult\b)(?=[^\n]*\btable\b)(?=[^\n]*\b_time\b)[^\n#{,;\t|]*([,;\t|])"
    rb'|"?name"?([,;\t|])(?:"?tags"?\2"?time\b|time\2[^\n]*\n[^\n]*?\2[0-9]{19}\2)'
    rb"|name: [^\n]*\n(?:tags: [^\n]*\n)?time( )[^\n]*\n----)"
)
_TAG = re.compile(r"((?:\\.|[^,=\\])+)=((?:\\.|[^,\\])*)")
_NO_DATA = frozenset({"", "table", "_start", "_stop", "_time", "time", "_value", "_field"})
_LABELS = ("_measurement", "name", "result")  # they lead a series' name

Row = dict[str, str]  # cells by the names of their columns


def separator_of(head: list[Line]) -> str | None:
    """None if this is no export of InfluxDB's."""
    found = _HEADER.search(b"\n".join(line[:1000] for _, line in head if isinstance(line, bytes)))
    return b"".join(found.groups(b"")).decode() if found else None


def parts(
    batches: Iterable[list[Line]], separator: str, settings: StreamSettings, dates: Dates, place: str
) -> Iterator[Part]:
    series = Series(place)
    for line, row, grouped in _rows(batches, separator):
        if isinstance(row, Unreadable):
            yield Skipped(row, line)
            continue
        stamp = row.get("_time") or row.get("time", "")
        time = times.from_iso(stamp) if stamp[4:5] == "-" else times.from_epoch(_number(stamp) or 0.0)
        if (time := time or dates.read(stamp, line)) is None:
            yield Skipped(Unreadable("no time", stamp[:EXCERPT]), line)
            continue
        tags, readings = _tags_and_readings(row, grouped)
        if not settings.select or _is_selected(row | tags, settings.select, f"{place}:{line}"):
            for quantity, value in _values(readings, settings):
                series.add(_telling_first(tags), quantity, time, value)
    yield from series.blocks()


def _tags_and_readings(row: Row, grouped: set[str]) -> tuple[Row, Row]:
    """The cells that say which series this is, and those that hold values. `tags` is taken out of the row."""
    tags = {name: row[name] for name in _LABELS if name in row}
    tags |= {name.strip(): text.replace("\\", "") for name, text in _TAG.findall(row.pop("tags", ""))}
    readings = {row.get("_field", ""): row["_value"]} if "_value" in row else {}
    for name, cell in row.items():
        if name in _NO_DATA or name in tags or cell.lower() in MISSING:
            continue
        if name in grouped or "_value" in row:
            tags[name] = cell
        elif _number(cell) is not None or cell.lower() in SWITCH:
            readings[name] = cell
        elif not grouped and not NO_SERIES.fullmatch(name.lower()):
            tags[name] = cell
    return tags, readings


def _is_selected(row: Row, select: dict[str, str], place: str) -> bool:
    if all(row.get(name, "").casefold() == wanted.casefold() for name, wanted in select.items()):
        return True
    if unknown := [name for name in select if name not in row]:
        raise UserError(f"{place}: select: there is no {unknown[0]}; there are {listed(row)}")
    return False


def _values(readings: Row, settings: StreamSettings) -> Iterator[tuple[str, float]]:
    """Each value with its quantity, which is empty where the measurement's name says more."""
    for name, cell in readings.items():
        wanted = name in settings.fields if settings.fields else names_an_alarm(name)
        value = SWITCH[cell.lower()] if wanted and cell.lower() in SWITCH else _number(cell)
        if value is not None:
            says_little = name in ("value", "mean") and not wanted and len(readings) == 1
            yield "" if says_little else name, value


def _telling_first(tags: dict[str, str]) -> tuple[tuple[str, str], ...]:
    """Home Assistant names each measurement after its unit, so there the entity leads."""
    return tuple((({"entity_id": ""} if "entity_id" in tags else {}) | tags).items())


def _rows(batches: Iterable[list[Line]], separator: str) -> Iterator[tuple[int, Row | Unreadable, set[str]]]:
    """Each row with its line, and the columns that its table is grouped by."""
    header = _Header()
    for line, text in chain.from_iterable(cells.whole(batches)):
        if isinstance(text, Unreadable):
            yield line, text, header.grouped
            continue
        row = [cell.strip() for cell in cells.split(text, separator)]
        is_rule = not any(cell.strip("-") for cell in row)
        if is_rule or header.take(row, text, separator) or not header.names:
            continue
        width = len(header.names)
        if len(row) >= width and not any(row[width:]):
            yield line, header.named(row), header.grouped
        else:
            reason = f"{len(row)} columns where the table has {width}"
            yield line, Unreadable(reason, text[:EXCERPT]), header.grouped


class _Header:
    """That of the current table, with what the lines above it say."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.grouped: set[str] = set()
        self._defaults: Row = {}
        self._annotations: dict[str, list[str]] = {}  # Flux's, for the next header
        self._title: Row = {}  # InfluxQL's `name: cpu` and `tags: host=a`

    def take(self, row: list[str], text: bytes, separator: str) -> bool:
        """False if this line is no part of a header."""
        if row[0] in ("#group", "#default", "#datatype"):
            self._annotations[row[0]] = ["", *row[1:]]
        elif separator == " " and row[0] in ("name:", "tags:"):
            if row[0] == "name:":
                self._title = {}
            self._title[row[0].removesuffix(":")] = text_of(text)[len("name: ") :].strip()
        elif {"result", "table"} <= {*row} or (row[0] in ("name", "time") and "time" in row[:3]):
            self.names = row
            groups = zip(row, self._annotations.get("#group", ()), strict=False)
            self.grouped = {name for name, said in groups if said.lower() == "true"}
            self._defaults = self._title | dict(zip(row, self._annotations.get("#default", ()), strict=False))
            self._annotations = {}
        else:
            return False
        return True

    def named(self, row: list[str]) -> Row:
        pairs = zip(self.names, row, strict=False)
        return self._defaults | {name: cell or self._defaults.get(name, "") for name, cell in pairs}


def _number(cell: str) -> float | None:
    """InfluxDB writes no thousands separators, so a lone comma is a spreadsheet's decimal mark."""
    value = number(cell.replace(",", "."))
    return next(iter(cells.amounts(cell).values()), None) if value is None else value
