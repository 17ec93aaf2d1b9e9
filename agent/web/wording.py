"""Times and readings as the page writes them. Times are in this machine's zone."""

import re
import time

from agent.alerts.numbers import plain
from agent.formats.times import from_text

_UTC = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")


def local(moment: float, form: str = "") -> str:
    try:
        parts = time.localtime(moment)
    except (OverflowError, OSError, ValueError):
        return "an unknown time"
    year = " %Y" * (parts.tm_year != time.localtime().tm_year)
    return time.strftime(form or f"%a %-d %b{year}, %H:%M", parts)


def in_local_time(text: str) -> str:
    """A sentence of the daemon's, which writes times in UTC."""
    return _UTC.sub(lambda found: local(from_text(found[0]) or 0), text)


def ago(moment: float) -> str:
    seconds = time.time() - moment
    if seconds < -60:
        return f"at {local(moment)}"
    for unit, size, least in (("days", 86_400, 2), ("h", 3600, 1), ("min", 60, 1)):
        if seconds >= least * size:
            return f"{seconds // size:.0f} {unit} ago"
    return "just now"


def reading(value: float, spread: float = 0.0) -> str:
    """With four digits, or as many more as show a `spread` that is small beside the value."""
    digits = 4 if abs(value) >= 100 else 3
    while digits < 12 and 0 < spread < abs(value) * 10.0 ** (2 - digits):
        digits += 1
    return plain(value, digits).replace("-", "−")


def sentence(summary: object, stream: str) -> str:
    """An alert's words, where the stream is named already."""
    return str(summary).removeprefix(f"{stream}: ")
