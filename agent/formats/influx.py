"""InfluxDB line protocol: `pump,site=shed current=1.25,starts=4i 1767607200000000000`."""

import re

from agent.formats.values import Context, Reading, put_mark, put_number, put_text

_FIELD = r'((?:[^\s,=\\]|\\.)++)=("(?:[^"\\]|\\.)*+"|[^\s,]++)'
_LINE = re.compile(
    r"(?P<measurement>[\w.-]++)(?P<tags>,(?:[^\s\\]|\\.)++)? "
    rf"(?P<fields>{_FIELD}(?>(?:,{_FIELD})*))(?: (?P<time>[0-9]++))?"
)
_FIELDS = re.compile(_FIELD)
# The value is optional, or a long tag without one would be scanned again from each escaped comma.
_TAGS = re.compile(r",((?:[^,=\\]|\\.)++)(?:=((?:[^,\\]|\\.)++))?")
_SHORT_SWITCH = {"t": "true", "f": "false"}


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading of the line's fields; its measurement and tags are left out."""
    line = _LINE.fullmatch(text) if "=" in text else None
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
