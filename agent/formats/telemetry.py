"""Lines that are meant for a database or a plotter, and may carry their own time."""

import re

from agent.formats import times
from agent.formats.values import NUMBER, TIME, Context, Reading, number, put_mark, put_number, put_text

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
