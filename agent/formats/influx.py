"""InfluxDB line protocol: `pump,site=shed current=1.25,starts=4i 1767607200000000000`."""

import re

from agent.formats.values import Context, Reading, put_number, put_text

_FIELD = r'((?:[^\s,=\\]|\\.)++)=("(?:[^"\\]|\\.)*+"|[^\s,]++)'
_LINE = re.compile(
    rf"[\w.-]++(?P<tags>,(?:[^\s\\]|\\.)++)? (?P<fields>{_FIELD}(?:,{_FIELD})*+)(?: (?P<time>[0-9]++))?"
)
_FIELDS = re.compile(_FIELD)


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading of the line's fields; its measurement and tags are left out."""
    line = _LINE.fullmatch(text) if "=" in text else None
    # With no tag and no time, `Outside temp=4` is a label of two words.
    if line is None or not (line["tags"] or line["time"] or "," in line["fields"]):
        return None
    reading: Reading = {}
    for name, value in _FIELDS.findall(line["fields"]):
        put_text(reading, name.replace("\\", ""), value, context)  # the `i` of `4i` passes as a unit
    if line["time"]:
        put_number(reading, "time", float(line["time"]), context)
    return [reading]
