"""Lines that are meant for a database or a plotter, and may carry their own time."""

import re
from collections.abc import Iterable
from contextlib import suppress

from agent.formats import times
from agent.formats.values import (
    MAX_FIELDS,
    MAX_NAME,
    NUMBER,
    TIME,
    Context,
    Reading,
    Refused,
    number,
    put_mark,
    put_number,
    put_text,
)

# InfluxDB line protocol: `pump,site=shed current=1.25,starts=4i 1767607200000000000`.

_FIELD = r'((?:[^\s,=\\]|\\.)++)=("(?:[^"\\]|\\.)*+"|[^\s,]++)'
_INFLUX_LINE = re.compile(
    r"(?P<measurement>[\w.-]++)(?P<tags>,(?:[^\s\\]|\\.)++)? "
    rf"(?P<fields>{_FIELD}(?>(?:,{_FIELD})*))(?: (?P<time>[0-9]++))?"
)
_FIELDS = re.compile(_FIELD)
# The value is optional, or a long tag without one would be scanned again from each escaped comma.
_TAGS = re.compile(r",((?:[^,=\\]|\\.)++)(?:=((?:[^,\\]|\\.)++))?")
_SHORT_SWITCH = {"t": "true", "f": "false"}


def parse_influx(text: str, context: Context) -> list[Reading] | None:
    """One reading of the line's fields; its measurement and tags are left out."""
    line = _INFLUX_LINE.fullmatch(text) if "=" in text else None
    # With no tag and no time, `Outside temp=4` is a label of two words.
    if line is None or not (
        line["tags"] or line["time"] or "," in line["fields"] or context.format == "influx"
    ):
        return None
    reading: Reading = {}
    if context.select:
        put_mark(reading, "measurement", line["measurement"], context)
        for name, value in _TAGS.findall(line["tags"] or ""):
            put_mark(reading, name.replace("\\", ""), value.replace("\\", ""), context)
    for name, value in _FIELDS.findall(line["fields"]):
        value = _SHORT_SWITCH.get(value.lower()) or value.removesuffix("i").removesuffix("u")
        put_text(reading, name.replace("\\", ""), value, context)
    if line["time"]:
        put_number(reading, "time", float(line["time"]), context)
    return [reading]


# Prometheus text: `co2{room="attic"} 610 1767607200000`.

_ONE_LABEL = r'\s*+(\w++)\s*+=\s*+"((?:[^"\\]|\\.)*+)"\s*+,?'
_LABELS = re.compile(_ONE_LABEL)
_METRIC = re.compile(
    rf"(?P<name>[A-Za-z_:][\w:.]*+)(?: ?(?P<labels>\{{(?>(?:{_ONE_LABEL})*)\s*+\}})\s*+|\s++)"
    rf"(?P<value>{NUMBER}|[-+]?(?i:nan|inf))(?:\s++(?P<time>[0-9]++(?:\.[0-9]++)?))?(?: # \{{.*)?"
)
_DESCRIPTION = re.compile(
    r"# ?(?:HELP [A-Za-z_:].*|TYPE \S++ (?:counter|gauge|histogram|summary|untyped|unknown|info|stateset))"
)
_MOST_LABEL_TEXT = 1024  # characters, which bounds what is remembered of a metric
# These change while the series stays the same.
_PASSING_LABEL = re.compile(r"(?:.*_)?(?:version|firmware|fw|build|revision|ip|ssid)", re.IGNORECASE)


def parse_prometheus(text: str, context: Context) -> list[Reading] | None:
    """One reading for a metric. None of a comment, or of NaN, which stands for a value that is absent."""
    is_known = "prometheus" in (context.protocol, context.format)
    if text[:1] == "#":
        if not (is_known or _DESCRIPTION.fullmatch(text)):
            return None
        context.protocol = "prometheus"
        return []
    line = _METRIC.fullmatch(text)
    if line is None:
        return None
    moment = times.from_epoch(float(line["time"] or 0))
    if line["labels"]:
        context.protocol = "prometheus"
    elif line["name"].endswith(":") or not (is_known or (moment and not context.header)):
        return None  # a pair, a label and its value, or a row
    if (value := number(line["value"])) is None:
        return []
    reading: Reading = {TIME: moment} if context.timed and moment is not None else {}
    for label, said in _LABELS.findall(line["labels"] or ""):
        put_mark(reading, label, said, context)
    put_number(reading, _series_name(line, context), value, context)
    return [reading]


def note_series(lines: Iterable[str], context: Context) -> None:
    """Looks ahead, so that a metric's first series is named like the others."""
    for line in lines:
        if "{" in line and (metric := _METRIC.fullmatch(line.strip())):
            with suppress(Refused):
                _series_name(metric, context)


def _series_name(line: re.Match[str], context: Context) -> str:
    """The metric, and then the values of those labels in which its series differ: `co2.attic`."""
    name = line["name"]
    labels = {
        label: said
        for label, said in _LABELS.findall((line["labels"] or "")[:_MOST_LABEL_TEXT])
        if label not in context.select and not _PASSING_LABEL.fullmatch(label)
    }
    if not labels:
        return name
    if name not in context.series and (len(context.series) >= MAX_FIELDS or len(name) > MAX_NAME):
        raise Refused(f"more than {MAX_FIELDS} metrics, or a name that is too long")
    first, telling = context.series.setdefault(name, (labels, set()))
    if len(telling) < MAX_NAME:
        telling.update(label for label in (*first, *labels) if first.get(label) != labels.get(label))
    ordered = dict.fromkeys((*first, *labels))
    return ".".join([name, *(labels[label] for label in ordered if label in telling and labels.get(label))])


# Teleplot's `>temp:5000:21.07§C` and MegunoLink's `{TIMEPLOT|data|temp|T|21}`.

_VALUE = rf"(?:{NUMBER}|-?nan|-?inf|ovf)"
_POINT = rf" ?{_VALUE}(?>(?:: ?{_VALUE}){{0,2}})"
_TELEPLOT = re.compile(
    rf"(?P<lead>>)?(?P<name>[^:|,;>{{]++)(?:,[^:|]*+)?:(?P<points>{_POINT}(?>(?:;{_POINT})*));?"
    r"(?:Â?§(?P<unit>[^|]*+))?(?:\|(?P<flags>(?>(?:g|xy|np|clr|,)+)))?"
)
_TELEPLOT_TEXT = re.compile(r">[0-9]*+:.*|>3D\|.*|>[^|]*+\|t(?>(?:,\w++)*)")
_MEGUNOLINK = re.compile(
    r"\{TIMEPLOT(?::(?P<channel>[^|]*+))?\|D(?:ATA)?\|(?P<name>[^|:]++)[^|]*+\|(?P<time>[^|]*+)\|([^|}]*+)\}",
    re.IGNORECASE,
)


def parse_plotter(text: str, context: Context) -> list[Reading] | None:
    """One reading for each point."""
    if text[:1] == "{":
        return _parse_megunolink(text, context)
    if text[:1] != ">" and "§" not in text and "|" not in text[-8:] and context.format != "plotter":
        return None
    if line := _TELEPLOT.fullmatch(text):
        return _read_teleplot(line, context)
    return [] if _TELEPLOT_TEXT.fullmatch(text) else None


def _parse_megunolink(text: str, context: Context) -> list[Reading] | None:
    line = _MEGUNOLINK.fullmatch(text)
    if line is None:
        return None
    name = ".".join(filter(None, (line["channel"], line["name"])))
    return [_plotted({name: line[4].strip()}, times.from_text(line["time"]), None, context)]


def _read_teleplot(line: re.Match[str], context: Context) -> list[Reading] | None:
    """A point is `value` or `time:value`. With the flag `xy`, it is `x:y` or `x:y:time`."""
    timed = ":" in line["points"]
    if not (timed or line["unit"] is not None or line["flags"] or context.format == "plotter"):
        return None  # plain pairs
    planar = "xy" in (line["flags"] or "")
    lengths = (2, 3) if planar else (2 if timed else 1,)
    points = [point.replace(" ", "").split(":") for point in line["points"].split(";")]
    if any(len(point) not in lengths for point in points):
        return None
    return [_read_point(line["name"].strip(), point, planar, line["unit"], context) for point in points]


def _read_point(name: str, point: list[str], planar: bool, unit: str | None, context: Context) -> Reading:
    values = {f"{name}.x": point[0], f"{name}.y": point[1]} if planar else {name: point[-1]}
    stamp = point[2:] if planar else point[:-1]
    moment = times.from_epoch(number(stamp[0]) or 0.0) if stamp else None
    return _plotted(values, moment, unit, context)


def _plotted(values: dict[str, str], moment: float | None, unit: str | None, context: Context) -> Reading:
    reading: Reading = {TIME: moment} if context.timed and moment is not None else {}
    for name, text in values.items():
        if (value := number(text)) is not None:
            put_number(reading, name, value, context, unit)
    return reading
