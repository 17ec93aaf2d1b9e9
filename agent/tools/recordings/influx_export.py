"""Reads what InfluxDB exports: Flux's annotated CSV, and the CSV or the columns of an InfluxQL query.

Each of its tables may have another header.
"""

import re
from collections.abc import Iterable, Iterator

from agent.config import StreamSettings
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
        time = times.from_epoch(_number(stamp) or 0.0) if stamp[4:5] != "-" else times.from_iso(stamp)
        if (time := time or dates.read(stamp, line)) is None:
            yield Skipped(Unreadable("no time", stamp[:EXCERPT]), line)
            continue
        tags = {name: row[name] for name in _LABELS if name in row}
        tags |= {n.strip(): v.replace("\\", "") for n, v in _TAG.findall(row.pop("tags", ""))}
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
        if all((row | tags).get(name, "").casefold() == v.casefold() for name, v in settings.select.items()):
            for name, cell in readings.items():
                value = SWITCH.get(cell.lower()) if name in settings.fields else None
                if (value := _number(cell) if value is None else value) is not None:
                    # `value` and `mean` say less than the measurement's name, unless they are asked for.
                    plain = name in ("value", "mean") and name not in settings.fields and len(readings) == 1
                    series.add(_telling_first(tags), "" if plain else name, time, value)
        elif unknown := [name for name in settings.select if name not in row | tags]:
            raise UserError(
                f"{place}:{line}: select: there is no {unknown[0]}; there are {listed(row | tags)}"
            )
    yield from series.blocks()


def _telling_first(tags: dict[str, str]) -> tuple[tuple[str, str], ...]:
    """Home Assistant names each measurement after its unit, so there the entity leads."""
    return tuple((({"entity_id": ""} if "entity_id" in tags else {}) | tags).items())


def _rows(
    batches: Iterable[list[Line]], separator: str
) -> Iterator[tuple[int, dict[str, str] | Unreadable, set[str]]]:
    """Each row by column, with the columns that its table is grouped by."""
    header: list[str] = []
    notes: dict[str, list[str]] = {}
    above: dict[str, str] = {}  # `name: cpu` and `tags: host=a`
    defaults: dict[str, str] = {}
    grouped: set[str] = set()
    for lines in cells.whole(batches):
        for line, text in lines:
            if isinstance(text, Unreadable):
                yield line, text, grouped
                continue
            row = [cell.strip() for cell in cells.split(text, separator)]
            if not any(cell.strip("-") for cell in row):
                continue
            if row[0] in ("#group", "#default", "#datatype"):
                notes[row[0]] = ["", *row[1:]]
            elif separator == " " and row[0] in ("name:", "tags:"):
                above = (above if row[0] == "tags:" else {}) | {row[0][:4]: text_of(text)[6:].strip()}
            elif {"result", "table"} <= {*row} or (row[0] in ("name", "time") and "time" in row[:3]):
                header = row
                grouped = {
                    n for n, said in zip(row, notes.get("#group", ()), strict=False) if said.lower() == "true"
                }
                defaults = above | dict(zip(row, notes.get("#default", ()), strict=False))
                notes = {}
            elif header and len(row) >= len(header) and not any(row[len(header) :]):
                own = {name: cell or defaults.get(name, "") for name, cell in zip(header, row, strict=False)}
                yield line, defaults | own, grouped
            elif header:
                reason = f"{len(row)} columns where the table has {len(header)}"
                yield line, Unreadable(reason, text[:EXCERPT]), grouped


def _number(cell: str) -> float | None:
    """InfluxDB writes no thousands separators, so a lone comma is a spreadsheet's decimal mark."""
    value = number(cell.replace(",", "."))
    return next(iter(cells.amounts(cell).values()), None) if value is None else value
