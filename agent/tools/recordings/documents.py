"""Turns a JSON document that holds many records into a table. Any other input passes unchanged."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from agent.errors import UserError
from agent.formats import MAX_DEPTH, MAX_FIELDS, times
from agent.formats.json_lists import by_place, channel_labels, relabelled, rows_of_columns, rows_of_pairs
from agent.tools.recordings import cells
from agent.tools.recordings.files import as_cell

Record = dict[str, Any]

MOST_BYTES = 256 << 20  # a document is held in memory whole
# Up to here, a device's decoder can read a document as the one message that it may be.
_MESSAGE_BYTES, _MESSAGE_LINES = 16 << 10, 400
_ABOVE = r"(?:\s*+(?:```|//)[^\n]*\n){0,9}\s*"  # comments, or the fence of a document that was pasted
_OPENS = re.compile(_ABOVE.encode() + rb'(?:$|\{\s*(?:"|$)|\[\s*(?:[{\[]|$))')
_BELOW = "` \t\r\n"
_scan = json.JSONDecoder(strict=False).raw_decode


def as_table(blocks: Iterator[bytes], place: str) -> Iterator[bytes]:
    """The blocks of a table with tabs if these blocks are such a document, and else the same bytes."""
    data = bytearray()
    lines = _table(data, blocks, place)
    if lines is None:
        yield bytes(data)
        yield from blocks
    else:
        data.clear()
        yield from lines


def _table(data: bytearray, blocks: Iterator[bytes], place: str) -> Iterator[bytes] | None:
    """None if this is no document of records. Whatever is taken from `blocks` is kept in `data`."""
    first = _first_document(data, blocks, place)
    if first is None:
        return None
    document, text, end = first
    large = end > _MESSAGE_BYTES or text.count("\n", 0, end) > _MESSAGE_LINES
    details, records = _records_of(document, need_times=not large)
    # A small document that more text follows is one message of many.
    if not records or (not large and text[end:].strip(_BELOW)):
        return None
    size = len(data)
    for more in blocks:
        data += more
        if len(data) > MOST_BYTES or (not large and more.strip()):
            break
    rest = (text[end:] + _text(data[size:])).strip(_BELOW)
    if rest and not large:
        return None
    return _lines(details, records + _further(rest, place), place)


def _first_document(data: bytearray, blocks: Iterator[bytes], place: str) -> tuple[Any, str, int] | None:
    """Adds blocks to `data` until that holds a document. Gives it, the text so far, and its end in that."""
    tried = 0
    for block in chain(blocks, [None]):
        data += block or b""
        more_may_come = block is not None
        if not _OPENS.match(data):
            return None
        if len(data) > MOST_BYTES:
            raise UserError(
                f"{place}: a JSON document over {MOST_BYTES >> 20} MB; save it with a record a line"
            )
        if more_may_come and _MESSAGE_BYTES < len(data) < 4 * tried:
            continue  # so that all tries together take linear time
        tried = len(data)
        text = _text(data)
        try:
            document, end = _scan(text, len(re.findall(rf"\A{_ABOVE}", text)[0]))
            return document, text, end
        except json.JSONDecodeError as error:
            if more_may_come and (len(text) - error.pos < 20 or error.msg.startswith("Unterminated")):
                continue
            if error.pos > _MESSAGE_BYTES:
                raise UserError(
                    f"{place}:{error.lineno}: the JSON is broken or cut short at column {error.colno}; "
                    "mend it, or export it again"
                ) from None
            return None
        except (ValueError, RecursionError):
            return None
    return None


def _text(data: bytearray) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:  # a block may end within a character
        return data.decode("utf-8" if error.start > len(data) - 4 else "cp1252", "replace")


def _further(text: str, place: str) -> list[Record]:
    """The records of more documents, as when the pages of an export were saved in one file."""
    records, end = [], 0
    while start := re.compile(r"\S").search(text, end):
        try:
            document, end = _scan(text, start.start())
        except (ValueError, RecursionError):
            raise UserError(f"{place}: text after the end of the JSON; save one document a file") from None
        records += _records_of(document, need_times=False)[1]
    return records


def _lines(details: list[str], records: list[Record], place: str) -> Iterator[bytes]:
    names = {name: None for record in records for name, _ in _flat(record)}
    if len(names) > MAX_FIELDS:
        raise UserError(f"{place}: the records have more than {MAX_FIELDS} fields; export fewer")
    yield "".join(f"# {_cell(text)}\n" for text in details).encode(errors="replace")
    rows = chain([{name: name for name in names}], (dict(_flat(record)) for record in records))
    lines = []
    for row in rows:
        lines.append("\t".join([_cell(row.get(name)) for name in names]) + "\n")
        if len(lines) == 1024:
            yield "".join(lines).encode(errors="replace")
            lines = []
    yield "".join(lines).encode(errors="replace")


def _flat(node: Any, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    for key, value in node.items() if type(node) is dict else enumerate(node):
        if type(node) is list and type(value) is dict and type(value.get("name")) is str:
            key, value = value["name"], value.get("value", value)
        if type(value) not in (dict, list):
            yield f"{prefix}{key}", value
        elif depth < MAX_DEPTH:
            yield from _flat(value, f"{prefix}{key}.", depth + 1)


def _cell(value: Any) -> str:
    if type(value) is str:
        return as_cell(value[:200])
    return "" if value is None else str(value)


# The records in a document, in the shapes that web services and databases give them.


_SERIES_NAMES = ("target", "name", "label", "entity_id", "id", "metric", "tags")


class _List(NamedTuple):
    """A list of timed records."""

    key: str  # under which it stands
    name: str  # of its series, if the document gives one
    records: list[Record]


def _records_of(document: Any, need_times: bool) -> tuple[list[str], list[Record]]:
    """What the document says of its time zone, and its records. Those without times must be all of it."""
    lists = _lists(document, "", "", 0)
    records = _joined(lists) if lists or need_times else _untimed_records(document)
    details = []
    if type(document) is dict:
        if type(document.get("channel")) is dict and "feeds" in document:
            return [], _thingspeak_records(document, records)
        if type(zone := document.get("timezone")) is str:
            details = [f"timezone: {zone}"]
    return details, records if len(records) > 1 else []


def _joined(lists: list[_List]) -> list[Record]:
    """The records of all series, each with the name of its series if that tells anything."""
    if len(lists) > 1:  # lists of other things, such as alerts, are no series
        usual = max(lists, key=lambda each: len(each.records)).records[0].keys()
        lists = [each for each in lists if len(each.records) > 1 or each.records[0].keys() == usual]
    joined = []
    for each in lists:
        label = _series_label(each, alone=len(lists) == 1)
        joined += [{"series": label, **record} for record in each.records] if label else each.records
    return joined


def _series_label(series: _List, alone: bool) -> str:
    keys = series.records[0].keys()
    if "entity_id" in keys:
        return ""
    if not alone:
        return series.name or series.key
    label = series.name or (series.key if keys <= {"ts", "time", "value"} else "")
    return "" if label in ("data", "values") else label


def _untimed_records(document: Any) -> list[Record]:
    """The objects and rows of the longest list at the top."""
    lists = [document] if type(document) is list else [x for x in document.values() if type(x) is list]
    rows: list[Any] = max(lists, key=len, default=[])
    return [by_place(row) if type(row) is list else row for row in rows if type(row) in (list, dict)]


def _thingspeak_records(document: Record, records: list[Record]) -> list[Record]:
    labels = {key: text for key, text in channel_labels(document).items() if re.fullmatch("field[0-9]", key)}
    if len(set(labels.values())) < len(labels):
        labels = {}  # two columns would have one name
    return [relabelled(record, labels) for record in records]


def _lists(node: Any, key: str, name: str, depth: int) -> list[_List]:
    """Each list of timed records in this part of a document."""
    if depth > MAX_DEPTH or type(node) not in (dict, list) or not node:
        return []
    if records := _in_list(node) if type(node) is list else _in_object(node):
        own_name = _name(node) if "columns" in node else ""
        return [_List(key, own_name or name, records)]
    found = []
    if type(node) is list:
        for item in node:
            found += _lists(item, key, _name(item) or name, depth + 1)
    else:
        for inner, item in node.items():
            says_nothing = key and inner in ("data", "values", "list")
            found += _lists(item, key if says_nothing else inner, name, depth + 1)
    return found


def _name(node: Any) -> str:
    found = [node[key] for key in _SERIES_NAMES if key in node] if type(node) is dict else []
    parts = [each for each in found if type(each) is str][:1]
    return ".".join(parts + [str(tag) for each in found if type(each) is dict for tag in each.values()])


def _in_list(items: list[Any]) -> list[Record]:
    """The records, if these are objects with a time each, or pairs of a time and a value."""
    first = items[0]
    if type(first) is dict and _has_time(first):
        return _timed_objects(items)
    if type(first) is list and len(first) == 2:
        time_first = _is_time("time", first[0])
        if time_first or _is_time("time", first[1]):
            return rows_of_pairs(items, time_first)
    return []


def _timed_objects(items: list[Any]) -> list[Record]:
    first = items[0]
    if any(type(value) is list and len(value) > 1 and _in_list(value) for value in first.values()):
        return []  # a series, with the time of its last update
    records = [item for item in items if type(item) is dict]
    if "entity_id" in first and "state" in first:  # Home Assistant names the entity in the first only
        kept = "entity_id", "state", "last_changed"
        return [{key: each.get(key, first.get(key)) for key in kept} for each in records]
    return records


def _in_object(node: dict[str, Any]) -> list[Record]:
    """The records, if this holds names and rows, or a list for each field, or records under their times."""
    names, rows = node.get("columns"), node.get("values", node.get("data"))
    if type(names) is list and type(rows) is list and all(type(row) is list for row in rows):
        return _named_rows(names, rows, node.get("index"))
    for key, column in node.items():
        if type(column) is list and len(column) > 1 and _is_time(key, column[0]):
            return rows_of_columns(node, len(column))
    if len(node) > 1 and _is_time("time", next(iter(node))):
        return [{"time": time, **(x if type(x) is dict else {"value": x})} for time, x in node.items()]
    return []


def _named_rows(names: list[Any], rows: list[list[Any]], index: Any) -> list[Record]:
    """A data frame keeps its times apart, as its `index`."""
    records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
    if type(index) is list and index and _is_time("time", index[0]):
        return [{"time": time, **record} for time, record in zip(index, records, strict=False)]
    return records


def _has_time(record: Record) -> bool:
    inner = [each for each in record.values() if type(each) is dict and not _in_object(each)]
    return any(_is_time(key, value) for each in (record, *inner) for key, value in each.items())


def _is_time(key: str, value: Any) -> bool:
    if type(value) is str and cells.is_date(value):
        return True
    if type(value) is str and re.fullmatch("[0-9]{10,19}", value):
        value = int(value)
    named = times.hints_at_a_time(key)
    return named and type(value) in (int, float) and value < 1e20 and times.from_epoch(value) is not None
