"""Recognises time stamps, by name and by value, so that they never become fields."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Literal

Order = Literal["day-first", "month-first"]
ORDERS: tuple[Order, ...] = ("day-first", "month-first")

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

_YEAR = "january february march april may june july august september october november december".split()
_MONTHS = {name: month for month, full in enumerate(_YEAR, 1) for name in (full, full[:3], full[:4])}
_SPELLED = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    r"(?P<date>(?:[0-9]{1,4}|[a-z]{3,9})[-/. ]+(?:[0-9]{1,2}(?:st|nd|rd|th)?|[a-z]{3,9})[-/., ]+[0-9]{1,4}"
    r"|[0-9]{8}(?=[T _]))"
    r"(?:(?:[T_]|,? +(?:at )?)(?P<h>[0-9]{1,2})(?:[:.-]|(?=[0-9]{4}))(?P<m>[0-9]{2})"
    r"(?:[:.-]?(?P<s>[0-9]{2}(?:[.,][0-9]+)?))?\s?(?:(?P<half>[ap])\.?m\.?)?)?"
    r" ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zh>[0-9]{1,2}):?(?P<zm>[0-9]{2})?)?",
    re.IGNORECASE,
)
_PARTS = re.compile(r"([0-9]+)(?:st|nd|rd|th)?|([a-z]+)")

# The years 2001 to 2100. Narrow, so that the unit follows from the size.
EARLIEST, LATEST = 1e9, 4.1e9
PER_SECOND = (1.0, 1e3, 1e6, 1e9)


def names_a_time(name: str) -> bool:
    """Whether whatever goes by this name is a time stamp."""
    return _SURE.search(name) is not None


def may_name_a_time(name: str) -> bool:
    """Whether a value under this name is a time stamp if it has the size of one."""
    return _MAYBE.search(name) is not None


def timestamp(time: float | None) -> str | None:
    """Epoch seconds as `2026-01-05T10:00:00Z`. None for no time, NaN, or a time beyond the calendar."""
    if time is None:
        return None
    try:  # not `fromtimestamp`, which ends in 2038 on a 32-bit system
        return (datetime(1970, 1, 1) + timedelta(seconds=time)).isoformat(timespec="seconds") + "Z"
    except (OverflowError, ValueError):
        return None


def from_epoch(value: float) -> float | None:
    """Epoch seconds from epoch seconds, milliseconds, microseconds or nanoseconds."""
    if value >= EARLIEST:
        for per_second in PER_SECOND:
            if EARLIEST <= value / per_second < LATEST:
                return value / per_second
    return None


def from_iso(text: str) -> float | None:
    """Epoch seconds from ISO 8601. No zone means UTC."""
    try:
        moment = datetime.fromisoformat(text)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None


def from_text(text: str, order: Order | None = None) -> float | None:
    """Epoch seconds from a date, with or without a time of day. No zone means UTC.

    With no `order`, 01/02/2024 gives None, and 01.02.2024 is in February wherever it is written so.
    """
    match = _SPELLED.fullmatch(text) if 6 <= len(text) <= 60 else None
    if match is None or (moment := _midnight(match["date"].lower(), order)) is None:
        return None
    if match["h"]:
        hour, minute, second = int(match["h"]), int(match["m"]), float((match["s"] or "0").replace(",", "."))
        if match["half"] and hour <= 12:
            hour = hour % 12 + 12 * (match["half"] in "pP")
        if minute > 59 or second >= 61 or hour > 24 - bool(minute or second):
            return None
        moment += hour * 3600 + minute * 60 + second
        if match["sign"]:
            moment -= int(match["sign"] + "1") * (int(match["zh"]) * 3600 + int(match["zm"] or 0) * 60)
    elif match["sign"]:
        return None
    return moment


@lru_cache(maxsize=64)
def _midnight(date: str, order: Order | None) -> float | None:
    if date.isdigit():
        date = f"{date[:4]}-{date[4:6]}-{date[6:]}"
    parts = [digits or word for digits, word in _PARTS.findall(date)]
    if len(parts) != 3:
        return None
    first, second, year = parts
    if first in _MONTHS:
        month, day = first, second
    elif len(first) == 4:
        year, month, day = parts
    elif second in _MONTHS:
        day, month = first, second
    elif not (first + second).isdigit() or ("." in date and len(year) == 2 and len(first + second) < 4):
        return None
    elif order:
        day, month = (first, second) if order == "day-first" else (second, first)
    elif int(first) > 12 or int(first) == int(second) or "." in date:
        day, month = first, second
    elif int(second) > 12:
        month, day = first, second
    else:
        return None
    if len(year) not in (2, 4) or (" " in date and "".join(parts).isdigit() and "." not in date):
        return None  # `12 10 2024` is three readings
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        midnight = datetime(century + int(year), _MONTHS.get(month) or int(month), int(day), tzinfo=UTC)
        return midnight.timestamp()
    except (ValueError, OverflowError):
        return None
