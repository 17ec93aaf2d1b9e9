"""Finds the records in a JSON document, in the shapes that web services and databases give them."""

import re
from typing import Any

from agent.formats import MAX_DEPTH, times
from agent.tools.recordings import cells

Record = dict[str, Any]

_SERIES_NAMES = ("target", "name", "label", "entity_id", "id", "metric", "tags")


def records_of(document: Any, need_times: bool) -> tuple[list[str], list[Record]]:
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
