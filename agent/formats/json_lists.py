"""Lists in JSON whose places mean nothing: values keyed by name, and records that each have their time.

Named by place, one field would hold whatever came first in each message.
"""

import re
from collections import Counter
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


def may_be_unlisted(key: str | int, first: Any) -> bool:
    """A quick look at a list's key and first item. False if it is sure to be read by place."""
    if key in _RECEIVERS:
        return False
    if type(first) is dict:
        return _UNTIMED.fullmatch(str(key)) is not None or any(_identifies(name[:MAX_NAME]) for name in first)
    return key in _TIME_COLUMNS or (type(first) is list and len(first) == 2)


@lru_cache(maxsize=256)
def _identifies(key: str) -> bool:
    return key.lower() in _NAMES + _PARTS or times.names_a_time(key) or times.may_name_a_time(key)


class Unlisted:
    """A document without such lists, as `rest`, and the samples that they held, by dotted name."""

    def __init__(self, document: Node, context: Context) -> None:
        self._named = (*context.switches, *(name.lower() for name in context.select))
        self._samples: dict[tuple[float, int], Node] = {}  # by time, else 0, and by turn within that
        self._turns: Counter[tuple[float, str]] = Counter()
        # Beside other readings, a list with times may be a forecast.
        self._filled = [key for key, value in document.items() if type(value) not in (str, bool)]
        # ThingSpeak gives the names of its fields in the channel's details.
        details = channel if type(channel := document.get("channel")) is dict else {}
        self._labels = {k: v for k, v in details.items() if k.startswith("field") and type(v) is str and v}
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
        if not all(type(item) is dict for item in items):
            return False
        lowered = [{name.lower(): value for name, value in item.items()} for item in items]
        names = _names(lowered)
        moments = [_moment(item) for item in items]
        numbered = all(name.replace(".", "").isdigit() for name in names)
        if not all(names) or (numbered and _are_rows(lowered, moments, key)):
            return False
        valued = any(map(_has_one_value, lowered))
        # A whole message that is a list is a batch, unless it is plainly one of names and values.
        if not key and (numbered or not valued or any(name in lowered[0] for name in self._named)):
            return False
        prefix = path if valued and not numbered and _NAMELESS.fullmatch(key) else f"{path}{key}."
        repeats = len(set(names)) < len(names) and all(moments)
        for name, item, low, moment in zip(names, items, lowered, moments, strict=True):
            if low.get("q", low.get("quality")) in ("bad", "Bad", "BAD") or low.get("q") is False:
                continue
            value = _value(low) if valued else {k: v for k, v in item.items() if k.lower() not in _PARTS}
            sample = self._add(prefix + name, {prefix + name: value}, (moment or 0.0) if repeats else 0.0)
            if moment:
                sample.setdefault("time", moment)
        return True

    def _take_records(self, items: list[Any], path: str, key: str) -> bool:
        if all(type(item) is list and len(item) == 2 and _as_time(item[0]) for item in items):
            items = [{"time": time, "value": value} for time, value in items]
        if not all(type(item) is dict for item in items):
            return False
        moments = [_moment(item) or 0.0 for item in items]
        timed = all(moments) and (len(items) == 1 or len(set(moments)) > 1)
        timed = timed or len({_stamp(item) for item in items} - {None}) == len(items)
        plain = _PLAIN.fullmatch(key)
        series = timed and not plain and all(len(item) == 2 and "value" in item for item in items)
        if not (series or _UNTIMED.fullmatch(key) or (timed and (plain or [path + key] == self._filled))):
            return False
        self.wraps_records, prefix = True, _WRAPPER.sub("", path)
        for item, moment in zip(items, moments, strict=True):
            if series:
                fields = {prefix + key: item["value"]}
            else:
                fields = {prefix + self._labels.get(k, k): v for k, v in item.items() if k != "entry_id"}
            self._add(prefix + key * series, fields, moment if all(moments) else 0.0)
        return True

    def _columns(self, node: Node, path: str) -> Node:
        """Takes out a list of times, and the lists of values that go with it."""
        key = next((key for key in node if key in _TIME_COLUMNS and type(node[key]) is list), None)
        moments = [_as_time(each) or 0.0 for each in node[key]] if key else []
        if not moments or not all(moments):
            return node
        columns = {k: v for k, v in node.items() if type(v) is list and len(v) == len(moments) and k != key}
        if any(name.startswith(f"{path}{k}.".lower()) for name in self._named for k in columns):
            return node
        self.wraps_records, prefix = True, _WRAPPER.sub("", path)
        for row, moment in enumerate(moments):
            self._add(prefix, {prefix + name: column[row] for name, column in columns.items()}, moment)
        return {k: v for k, v in node.items() if k != key and k not in columns}


def keyed_samples(items: list[Node], context: Context) -> list[Node]:
    """The samples of a message that is itself a list of names and values, else none."""
    unlisted = Unlisted({}, context)
    return unlisted.samples if items and unlisted.take_keyed(items, "", "") else []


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
    stamps = (v for k, v in item.items() if times.names_a_time(k) or times.may_name_a_time(k))
    return next(filter(None, map(_as_time, stamps)), None)


def _stamp(item: Node) -> str | None:
    """The item's time as written, which may be a count of milliseconds since the device started."""
    return next((str(v) for k, v in item.items() if type(v) in (str, float) and times.names_a_time(k)), None)


def _as_time(value: Any) -> float | None:
    if type(value) is str:
        return times.from_text(value)
    return times.from_epoch(value) if type(value) is float else None
