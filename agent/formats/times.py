"""Recognises time stamps, by name and by value, so that they never become fields."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Literal

from agent.formats.date_words import MONTHS, WEEKDAYS, ZONES, plain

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

_WORD = r"[^\W\d_]"
_SPELLED = re.compile(
    rf"(?:(?P<weekday>{_WORD}{{2,10}}(?:-feira)?)\.?,? +)??"
    rf"(?P<date>(?:[0-9]{{1,4}}|{_WORD}{{3,12}})[-/. ]+(?:[0-9]{{1,2}}(?:st|nd|rd|th)?|{_WORD}{{3,12}})"
    r"[-/., ]+[0-9]{1,4}|[0-9]{8}(?=[t _]))"
    r"(?:(?:[t_:]|,? +(?:(?:at|um|a|a las|as|alle|ore|om|kl\.?|-) )?)(?P<h>[0-9]{1,2})(?:[:.h-]|(?=[0-9]{4}))"
    r"(?P<m>[0-9]{2})(?:[:.-]?(?P<s>[0-9]{2}(?:[.,][0-9]+)?))?\s?(?:(?P<half>[ap])\.? ?m\.?|uhr|uur|h)?)?"
    r" ?(?:\(?(?P<zone>[a-z]{1,4})\)?)??(?: ?(?P<sign>[-+])(?P<zh>[0-9]{1,2}):?(?P<zm>[0-9]{2})?"
    r"(?: [a-z]{3,4}| \([^()]+\)|\[[\w/]+\])?)?"
)
_FILLER = re.compile(r"(?<=[0-9])er(?= )| del?(?= )| [rг]\.")  # 1er mars, 14 de enero de 2026
_YEAR_AT_END = re.compile(
    r"(.* [0-9]{1,2}) ([0-9]{1,2}:[0-9:]{2,5}(?: [ap]m)?(?: \S+)?) ([0-9]{4})"
)  # `date`
_PARTS = re.compile(rf"([0-9]+)(?:st|nd|rd|th)?|({_WORD}+)")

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
    match = _spelled(text)
    if match is None or (moment := _midnight(match["date"], order)) is None:
        return None
    if match["h"]:
        hour, minute, second = int(match["h"]), int(match["m"]), float((match["s"] or "0").replace(",", "."))
        if match["half"] and hour <= 12:
            hour = hour % 12 + 12 * (match["half"] == "p")
        if minute > 59 or second >= 61 or hour > 24 - bool(minute or second):
            return None
        moment += hour * 3600 + minute * 60 + second
        if match["sign"]:
            moment -= int(match["sign"] + "1") * (int(match["zh"]) * 3600 + int(match["zm"] or 0) * 60)
        elif match["zone"]:
            moment -= ZONES[match["zone"].upper()]
    elif match["sign"]:
        return None
    return moment


def has_zone(text: str) -> bool:
    """Whether this date says which zone it is in."""
    match = _spelled(text)
    return match is not None and bool(match["zone"] or match["sign"])


def _spelled(text: str) -> re.Match[str] | None:
    if not 6 <= len(text) <= 80 or text.isalpha():
        return None
    text = plain(text)
    match = _SPELLED.fullmatch(text)
    if match is None and " " in text:
        text = _FILLER.sub("", text)
        late = _YEAR_AT_END.fullmatch(text)
        match = _SPELLED.fullmatch(late.expand(r"\1 \3 \2") if late else text)
    if match is None or (match["weekday"] or "mon") not in WEEKDAYS:
        return None
    return match if (match["zone"] or "z").upper() in ZONES else None


@lru_cache(maxsize=64)
def _midnight(date: str, order: Order | None) -> float | None:
    if date.isdigit():
        date = f"{date[:4]}-{date[4:6]}-{date[6:]}"
    parts = [digits or word for digits, word in _PARTS.findall(date)]
    if len(parts) != 3:
        return None
    first, second, year = parts
    if first in MONTHS:
        month, day = first, second
    elif len(first) == 4:
        year, month, day = parts
    elif second in MONTHS:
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
        midnight = datetime(century + int(year), MONTHS.get(month) or int(month), int(day), tzinfo=UTC)
        return midnight.timestamp()
    except (ValueError, OverflowError):
        return None
