"""Recognises time stamps, by name and by value, so that they never become fields."""

import re

_SURE = re.compile(
    r"(?:^|\.)_?(?:(?:unix|epoch|utc|local)[ _]?)?"
    r"(?:time|time[ _]?stamp|ts|date|date[ _]?time|epoch|millis|last[ _]?(?:seen|changed|updated))"
    r"(?:[ _]?[(\[]?(?:s|ms|us|ns|utc)[)\]]?)?$",
    re.IGNORECASE,
)
# `t` is as often a temperature and `run_time` a duration: there the value decides.
_MAYBE = re.compile(r"(?:^|\.)(?:t|dt|tst|c1|unix|utc)$|time|stamp|_at$|_ts$", re.IGNORECASE)
DATE = re.compile(r"([0-9]{4})[-/]([0-9]{1,2})[-/]([0-9]{1,2})(?:[T _]+([0-9]{1,2}:.*))?")
CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?:Z|[-+][0-9:]{2,5})?")

# The years 2001 to 2100. Narrow, so that the unit follows from the size.
_EARLIEST, _LATEST = 1e9, 4.1e9


def names_a_time(name: str) -> bool:
    """Whether whatever goes by this name is a time stamp."""
    return _SURE.search(name) is not None


def may_name_a_time(name: str) -> bool:
    """Whether a value under this name is a time stamp if it has the size of one."""
    return _MAYBE.search(name) is not None


def from_epoch(value: float) -> float | None:
    """Epoch seconds from epoch seconds, milliseconds, microseconds or nanoseconds."""
    if value >= _EARLIEST:
        for per_second in (1.0, 1e3, 1e6, 1e9):
            if _EARLIEST <= value / per_second < _LATEST:
                return value / per_second
    return None


def from_text(text: str) -> float | None:
    """Epoch seconds from a date that starts with its year. No zone means UTC."""
    match = DATE.fullmatch(text)
    if match is None:
        return None
    from datetime import UTC, datetime  # only recordings get here; the daemon starts without it

    year, month, day, clock = match.groups()
    clock = (clock or "00:00").removesuffix("UTC").replace(" ", "")
    padding = "0" if clock[1] == ":" else ""
    try:
        moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{padding}{clock}")
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None
