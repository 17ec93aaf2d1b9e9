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
    """With four digits, or with as many as show the `spread` of the readings beside it."""
    digits = 3 if spread else 4
    while digits < 12 and 0 < spread < 30 * abs(value) / 10**digits:
        digits += 1
    return exact(value, digits)


def exact(value: float, digits: int = 15) -> str:
    return plain(value, digits).replace("-", "−")


def sentence(summary: object, stream: str) -> str:
    """An alert's words, where the stream is named already."""
    return str(summary).removeprefix(f"{stream}: ")
