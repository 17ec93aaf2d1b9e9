"""Lists in JSON whose places mean nothing: values keyed by name, and records that each have their time.

Named by place, one field would hold whatever came first in each message. The reader of saved documents
shares the steps that turn a list into records.
"""

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from operator import itemgetter
from typing import Any

from agent.formats import times, units
from agent.formats.values import MAX_DEPTH, MAX_NAME, Context

Node = dict[str, Any]

VALUE_KEYS = ("value", "v", "val", "reading", "doublevalue", "floatvalue", "intvalue")
UNIT_KEYS = ("unit", "units", "u", "uom", "unit_of_measurement")
_TIME_COLUMNS = frozenset(["time", "times", "timestamp", "timestamps", "ts", "t"])
# One of these names a value fully. Without one, all of the second kind do so together.
_NAMES = "name n tag tagname key path variable metric parameter value_type label obis".split()
_PARTS = "device device_id deviceid sensor sensor_id sensorid id address alias channel type phase".split()
_BESIDE_V = frozenset(["v", "t", "ts", "q", "s", *_NAMES, *_PARTS])
_DATA_TYPE = re.compile(r"(?i)u?int(?:eger)?[0-9]*|float[0-9]*|double|number|bool(?:ean)?|string")
_ONE_OFF_ID = re.compile(r"[0-9a-f-]{32,36}|[0-9a-f]{24}|[0-9A-Z]{26}")
# Keys that say nothing of what their list holds, so that no field is named after them.
_SAMPLES = "samples|records|batch|history|feeds|rows|entries"
_UNTIMED = re.compile(_SAMPLES, re.IGNORECASE)
_PLAIN = re.compile(
    rf"{_SAMPLES}|\w*(?:values|metrics|readings|measure(?:ment)?s|points)|d|data|results?|items|sensors|tags|"
    r"logs?|series|messages|updates|params|parameters|variables|channels|fields|payload|observations|events|",
    re.IGNORECASE,
)
_NAMELESS = re.compile(
    rf"{_PLAIN.pattern}|\w|\w*(?:data|list|tags)|objects|properties|attributes|registers|signals|sensor", re.I
)
# The gateways that heard a LoRa message. Each has a channel and a time, but is no sensor and no sample.
_RECEIVERS = frozenset(["rxInfo", "rx_metadata", "gateways"])
_WRAPPER = re.compile(r"^(?:(?:data|results?|payload|body|response)\.)+")
_BY_PLACE = re.compile(r"[0-9]+\.")


def by_place(items: list[Any]) -> Node:
    """A list as a row of unnamed columns."""
    return {f"c{place}": item for place, item in enumerate(items, 1)}


def rows_of_pairs(items: list[Any], time_first: bool = True) -> list[Node]:
    """A record for each pair of a time and a value."""
    names = ("time", "value") if time_first else ("value", "time")
    return [dict(zip(names, item, strict=False)) for item in items if type(item) is list]


def rows_of_columns(node: Node, length: int) -> list[Node]:
    """A record for each place in those of the object's lists that have this length.

    >>> rows_of_columns({"t": [1, 2], "rh": [40, 41], "limits": [0]}, 2)
    [{'t': 1, 'rh': 40}, {'t': 2, 'rh': 41}]
    """
    columns = {key: value for key, value in node.items() if type(value) is list and len(value) == length}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def channel_labels(document: Node) -> dict[str, str]:
    """What ThingSpeak's `field1` to `field8` are called, which it says in the channel's details."""
    channel = document.get("channel")
    if type(channel) is not dict:
        return {}
    return {
        key: text for key, text in channel.items() if key.startswith("field") and type(text) is str and text
    }


def relabelled(record: Node, labels: dict[str, str], prefix: str = "") -> Node:
    """A record under the channel's labels, and without its row number."""
    return {prefix + labels.get(key, key): value for key, value in record.items() if key != "entry_id"}


def may_be_unlisted(key: str | int, first: Any) -> bool:
    """A quick look at a list's key and first item. False if it is sure to be read by place."""
    if key in _RECEIVERS:
        return False
    if type(first) is dict:
        return _UNTIMED.fullmatch(str(key)) is not None or any(_identifies(name[:MAX_NAME]) for name in first)
    return key in _TIME_COLUMNS or (type(first) is list and len(first) == 2)


@lru_cache(maxsize=256)
def _identifies(key: str) -> bool:
    return key.lower() in _NAMES + _PARTS or times.hints_at_a_time(key)


class Unlisted:
    """A document without such lists, as `rest`, and the samples that they held, by dotted name."""

    def __init__(self, document: Node, context: Context) -> None:
        hints = context.switches if context.spelling == "hinted" else ()
        self._named = (*hints, *(name.lower() for name in context.select))
        self._samples: dict[tuple[float, int], Node] = {}  # by time, else 0, and by turn within that
        self._turns: Counter[tuple[float, str]] = Counter()
        # Beside other readings, a list with times may be a forecast.
        self._filled = [key for key, value in document.items() if type(value) not in (str, bool)]
        self._labels = channel_labels(document)
        self.wraps_records = False
        self.rest = self._object(document, "", 1)

    @property
    def samples(self) -> list[Node]:
        return [self._samples[key] for key in sorted(self._samples)]

    def _object(self, node: Node, path: str, depth: int) -> Node:
        if depth > MAX_DEPTH:
            return node
        node = self._columns(node, path)
        rest = {}
        for key, value in node.items():
            name = f"{path}{key}."[:256]
            if type(value) is dict:
                value = self._object(value, name, depth + 1)
            elif (
                type(value) is list and value and key not in _RECEIVERS and not self._is_named_by_place(name)
            ):
                if self.take_keyed(value, path, key) or self._take_records(value, path, key):
                    continue
                value = self._object({str(at): item for at, item in enumerate(value)}, name, depth + 1)
            rest[key] = value
        return rest

    def _is_named_by_place(self, path: str) -> bool:
        """Whether the settings ask for something like `metrics.0.value`."""
        return any(n.startswith(path.lower()) and _BY_PLACE.match(n, len(path)) for n in self._named)

    def _add(self, source: str, fields: Node, moment: float = 0.0) -> Node:
        """Values make up one sample until their source comes again."""
        sample = self._samples.setdefault((moment, self._turns[moment, source]), {})
        self._turns[moment, source] += 1
        sample.update({"time": moment} | fields if moment else fields)
        return sample

    def take_keyed(self, items: list[Any], path: str, key: str) -> bool:
        """Takes out a list whose items each say what they are called. False if this is none."""
        if not all(type(item) is dict for item in items):
            return False
        lowered = [{name.lower(): value for name, value in item.items()} for item in items]
        names = _names(lowered)
        moments = [_moment(item) for item in items]
        numbered = all(name.replace(".", "").isdigit() for name in names)
        if not all(names) or (numbered and _are_rows(lowered, moments, key)):
            return False
        valued = any(map(_has_one_value, lowered))
        prefix = self._keyed_prefix(path, key, lowered[0], plain=valued and not numbered)
        if prefix is None:
            return False
        values = map(_value, lowered) if valued else map(_without_names, items)
        self._add_keyed([prefix + name for name in names], values, lowered, moments)
        return True

    def _keyed_prefix(self, path: str, key: str, first: Node, plain: bool) -> str | None:
        """What stands before each item's name. A list is `plain` if it has words for names, and values."""
        # A whole message that is a list is a batch, unless it is plainly one of names and values.
        if not key and (not plain or any(name in first for name in self._named)):
            return None
        return path if plain and _NAMELESS.fullmatch(key) else f"{path}{key}."

    def _add_keyed(
        self, names: list[str], values: Iterable[Any], items: list[Node], moments: list[float | None]
    ) -> None:
        """The items make one sample, unless names come again at other times."""
        by_time = len(set(names)) < len(names) and all(moments)
        for name, value, item, moment in zip(names, values, items, moments, strict=True):
            if item.get("q", item.get("quality")) in ("bad", "Bad", "BAD") or item.get("q") is False:
                continue
            sample = self._add(name, {name: value}, moment if moment and by_time else 0.0)
            if moment:
                sample.setdefault("time", moment)

    def _take_records(self, items: list[Any], path: str, key: str) -> bool:
        """Takes out a list whose items are each a sample. False if this is none."""
        records = _as_records(items)
        if records is None:
            return False
        moments = [_moment(record) or 0.0 for record in records]
        timed = _are_timed(records, moments)
        plain = _PLAIN.fullmatch(key)
        one_series = timed and not plain and all(map(_is_point, records))
        is_all_there_is = [path + key] == self._filled
        if not (one_series or _UNTIMED.fullmatch(key) or (timed and (plain or is_all_there_is))):
            return False
        if not all(moments):
            moments = [0.0] * len(moments)
        self.wraps_records = True
        prefix = _WRAPPER.sub("", path)
        for record, moment in zip(records, moments, strict=True):
            if one_series:
                self._add(prefix + key, {prefix + key: record["value"]}, moment)
            else:
                self._add(prefix, relabelled(record, self._labels, prefix), moment)
        return True

    def _columns(self, node: Node, path: str) -> Node:
        """Takes out a list of times, and the lists of values that go with it."""
        time_key, moments = _time_column(node)
        if not moments:
            return node
        rows = rows_of_columns(node, len(moments))
        taken = rows[0].keys()
        paths = tuple(f"{path}{key}.".lower() for key in taken if key != time_key)
        if any(name.startswith(paths) for name in self._named):
            return node  # the settings ask for a value by its place
        self.wraps_records = True
        prefix = _WRAPPER.sub("", path)
        for row, moment in zip(rows, moments, strict=True):
            self._add(prefix, {prefix + key: value for key, value in row.items() if key != time_key}, moment)
        return {key: value for key, value in node.items() if key not in taken}


def keyed_samples(items: list[Node], context: Context) -> list[Node]:
    """The samples of a message that is itself a list of names and values, else none."""
    unlisted = Unlisted({}, context)
    return unlisted.samples if items and unlisted.take_keyed(items, "", "") else []


def _time_column(node: Node) -> tuple[str, list[float]]:
    """The key and the times of the first list that is named for times, if it holds nothing else."""
    for key, column in node.items():
        if key in _TIME_COLUMNS and type(column) is list:
            moments = [_as_time(each) or 0.0 for each in column]
            return key, moments if all(moments) else []
    return "", []


def _as_records(items: list[Any]) -> list[Node] | None:
    if all(type(item) is list and len(item) == 2 and _as_time(item[0]) for item in items):
        return rows_of_pairs(items)
    return items if all(type(item) is dict for item in items) else None


def _are_timed(records: list[Node], moments: list[float]) -> bool:
    """Whether each has a time and those are not all the same, or each has a stamp that no other has."""
    if all(moments) and (len(records) == 1 or len(set(moments)) > 1):
        return True
    return len({_stamp(record) for record in records} - {None}) == len(records)


def _is_point(record: Node) -> bool:
    return len(record) == 2 and "value" in record


def _without_names(item: Node) -> Node:
    return {key: value for key, value in item.items() if key.lower() not in _PARTS}


def _names(items: list[Node]) -> list[str]:
    """What each item is called, or "" if it does not say."""
    full = [next((name for key in _NAMES if (name := _word(item.get(key)))), "") for item in items]
    parts = [".".join(filter(None, (_word(item.get(key)) for key in _PARTS))) for item in items]
    if len(set(zip(full, parts, strict=True))) > len(set(full)) and all(full):
        return [f"{part}.{name}".lstrip(".") for name, part in zip(full, parts, strict=True)]
    return [name or part for name, part in zip(full, parts, strict=True)]


def _are_rows(items: list[Node], moments: list[float | None], key: str) -> bool:
    """Whether the ids of these items number the rows of a table, and not sensors."""
    ids = [item.get("id") for item in items]
    if not all(type(each) is float for each in ids):
        return False
    if _UNTIMED.fullmatch(key):
        return len(set(ids)) == len(ids) and len(set(moments)) in (len(ids), int(moments[0] is None))
    in_order = [moment or 0.0 for _, moment in sorted(zip(ids, moments, strict=True), key=itemgetter(0))]
    return len(set(ids)) == len(ids) > 1 and all(b - a >= 1 for a, b in pairwise(in_order))


def _word(value: Any) -> str:
    if type(value) is float:
        return f"{value:.0f}" if value.is_integer() else ""
    named = type(value) is str and not (_DATA_TYPE.fullmatch(value) or _ONE_OFF_ID.fullmatch(value))
    return value.strip() if named else ""


def _has_one_value(item: Node) -> bool:
    """Beside `i` and `p`, a `v` is a voltage."""
    if "v" in item and any(
        type(v) is float and k not in _BESIDE_V and not _as_time(v) for k, v in item.items()
    ):
        return False
    return any(key in item for key in VALUE_KEYS)


def _value(item: Node) -> Any:
    value = next((item[key] for key in VALUE_KEYS if key in item), None)
    return with_unit(value, next((item[key] for key in UNIT_KEYS if key in item), None))


def with_unit(value: Any, unit: Any) -> Any:
    """A value and its unit as one object, in which the value goes by the name of the object."""
    return {"": value, "unit": unit} if type(unit) is str and unit in units.KNOWN else value


def _moment(item: Node) -> float | None:
    stamps = (value for key, value in item.items() if times.hints_at_a_time(key))
    return next(filter(None, map(_as_time, stamps)), None)


def _stamp(item: Node) -> str | None:
    """The item's time as written, which may be a count of milliseconds since the device started."""
    return next((str(v) for k, v in item.items() if type(v) in (str, float) and times.names_a_time(k)), None)


def _as_time(value: Any) -> float | None:
    if type(value) is str:
        return times.from_text(value)
    return times.from_epoch(value) if type(value) is float else None
