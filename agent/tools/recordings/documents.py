"""Turns a JSON document that holds many records into a table. Any other input passes unchanged."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from agent.errors import UserError
from agent.formats import MAX_DEPTH, MAX_FIELDS, times
from agent.tools.recordings import cells

Record = dict[str, Any]

MOST_BYTES = 256 << 20  # a document is held in memory whole
# Up to here, a device's decoder can read a document as the one message that it may be.
_MESSAGE_BYTES, _MESSAGE_LINES = 16 << 10, 400
_ABOVE = r"(?:\s*+(?:```|//)[^\n]*\n){0,9}\s*"  # comments, or the fence of a document that was pasted
_OPENS = re.compile(_ABOVE.encode() + rb'(?:$|\{\s*(?:"|$)|\[\s*(?:[{\[]|$))')
_BELOW = "` \t\r\n"
_scan = json.JSONDecoder(strict=False).raw_decode


def as_table(blocks: Iterator[bytes], place: str) -> Iterator[bytes]:
    data, tried = bytearray(), 0
    for block in chain(blocks, [None]):
        data += block or b""
        if not _OPENS.match(data):
            break
        if len(data) > MOST_BYTES:
            raise UserError(
                f"{place}: a JSON document over {MOST_BYTES >> 20} MB; save it with a record a line"
            )
        if block is not None and _MESSAGE_BYTES < len(data) < 4 * tried:
            continue  # so that all tries together take linear time
        tried, text = len(data), _text(data)
        try:
            document, end = _scan(text, len(re.findall(rf"\A{_ABOVE}", text)[0]))
        except json.JSONDecodeError as error:
            if block is not None and (len(text) - error.pos < 20 or error.msg.startswith("Unterminated")):
                continue
            if error.pos > _MESSAGE_BYTES:
                raise UserError(
                    f"{place}:{error.lineno}: the JSON is broken or cut short at column {error.colno}; "
                    "mend it, or export it again"
                ) from None
            break
        except (ValueError, RecursionError):
            break
        large = end > _MESSAGE_BYTES or text.count("\n", 0, end) > _MESSAGE_LINES
        details, records = _records_of(document, need_times=not large)
        if records and (large or not text[end:].strip(_BELOW)):
            size = len(data)
            for more in blocks:
                data += more
                if len(data) > MOST_BYTES or (not large and more.strip()):
                    break
            rest = (text[end:] + _text(data[size:])).strip(_BELOW)
            if not rest or large:
                del data, text, document
                yield from _lines(details, records + _further(rest, place), place)
                return
        break
    yield bytes(data)
    yield from blocks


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
        return " ".join(value[:200].replace('"', "'").split())
    return "" if value is None else str(value)


# The records in a document, in the shapes that web services and databases give them.


_SERIES_NAMES = ("target", "name", "label", "entity_id", "id", "metric", "tags")


def _records_of(document: Any, need_times: bool) -> tuple[list[str], list[Record]]:
    """What the document says of its time zone, and its records. Those without times must be all of it."""
    found = _lists(document, "", "", 0)
    if len(found) > 1:  # lists of other things, such as alerts, are no series
        longest = max(found, key=lambda each: len(each[2]))
        found = [each for each in found if len(each[2]) > 1 or each[2][0].keys() == longest[2][0].keys()]
    records = []
    for key, name, some in found:
        label = name or (key if len(found) > 1 or some[0].keys() <= {"ts", "time", "value"} else "")
        if label and "entity_id" not in some[0] and (len(found) > 1 or label not in ("data", "values")):
            some = [{"series": label, **record} for record in some]
        records += some
    if not found and not need_times:
        lists = [document] if type(document) is list else [x for x in document.values() if type(x) is list]
        rows: list[Any] = max(lists, key=len, default=[])
        rows = [{f"c{i}": x for i, x in enumerate(row, 1)} if type(row) is list else row for row in rows]
        records = [row for row in rows if type(row) is dict]
    if type(document) is not dict:
        return [], records if len(records) > 1 else []
    if (
        type(channel := document.get("channel")) is dict and "feeds" in document
    ):  # ThingSpeak names field1 to field8 there
        names = {k: v for k, v in channel.items() if re.fullmatch("field[0-9]", k) and type(v) is str and v}
        names = names if len(set(names.values())) == len(names) else {}
        records = [{names.get(k, k): v for k, v in each.items() if k != "entry_id"} for each in records]
        return [], records
    zone = document.get("timezone")
    return [f"timezone: {zone}"] if type(zone) is str else [], records if len(records) > 1 else []


def _lists(node: Any, key: str, name: str, depth: int) -> list[tuple[str, str, list[Record]]]:
    """Each list of timed records, with the key that it stands under and the name of its series."""
    if depth > MAX_DEPTH or type(node) not in (dict, list) or not node:
        return []
    if records := _in_list(node) if type(node) is list else _in_object(node):
        return [(key, (_name(node) if "columns" in node else "") or name, records)]
    if type(node) is list:
        return [each for item in node for each in _lists(item, key, _name(item) or name, depth + 1)]
    return [
        each
        for inner, item in node.items()
        for each in _lists(
            item, key if key and inner in ("data", "values", "list") else inner, name, depth + 1
        )
    ]


def _name(node: Any) -> str:
    found = [node[key] for key in _SERIES_NAMES if key in node] if type(node) is dict else []
    parts = [each for each in found if type(each) is str][:1]
    return ".".join(parts + [str(tag) for each in found if type(each) is dict for tag in each.values()])


def _in_list(items: list[Any]) -> list[Record]:
    first = items[0]
    if type(first) is dict and _has_time(first):
        if any(type(value) is list and len(value) > 1 and _in_list(value) for value in first.values()):
            return []  # a series, with the time of its last update
        records = [item for item in items if type(item) is dict]
        if "entity_id" in first and "state" in first:  # Home Assistant names the entity in the first only
            kept = "entity_id", "state", "last_changed"
            return [{key: each.get(key, first.get(key)) for key in kept} for each in records]
        return records
    if type(first) is list and len(first) == 2:
        for names in (("time", "value"), ("value", "time")):
            if _is_time("time", first[names.index("time")]):
                return [dict(zip(names, item, strict=False)) for item in items if type(item) is list]
    return []


def _in_object(node: dict[str, Any]) -> list[Record]:
    names, rows = node.get("columns"), node.get("values", node.get("data"))
    if type(names) is list and type(rows) is list and all(type(row) is list for row in rows):
        records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
        if type(index := node.get("index")) is list and index and _is_time("time", index[0]):
            return [{"time": time, **each} for time, each in zip(index, records, strict=False)]
        return records
    columns = {key: value for key, value in node.items() if type(value) is list and len(value) > 1}
    for key, column in columns.items():  # a list for each field
        if _is_time(key, column[0]):
            own = {key: each for key, each in columns.items() if len(each) == len(column)}
            return [dict(zip(own, row, strict=True)) for row in zip(*own.values(), strict=True)]
    if len(node) > 1 and _is_time("time", next(iter(node))):  # records under their times
        return [{"time": time, **(x if type(x) is dict else {"value": x})} for time, x in node.items()]
    return []


def _has_time(record: Record) -> bool:
    inner = [each for each in record.values() if type(each) is dict and not _in_object(each)]
    return any(_is_time(key, value) for each in (record, *inner) for key, value in each.items())


def _is_time(key: str, value: Any) -> bool:
    if type(value) is str and cells.is_date(value):
        return True
    if type(value) is str and re.fullmatch("[0-9]{10,19}", value):
        value = int(value)
    named = times.names_a_time(key) or times.may_name_a_time(key)
    return named and type(value) in (int, float) and value < 1e20 and times.from_epoch(value) is not None
