"""Recognises time stamps, by name and by value, so that they never become fields.

Months and weekdays are known in the main European languages.
"""

import re
import unicodedata
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Literal

# The words in a date.

# A language a line, in the form that a date has, without accents.
_YEARS = """
january february march april may june july august september october november december
januar februar marz april mai juni juli august september oktober november dezember
janner feber maerz april mai juni juli august september oktober november dezember
janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre
enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre
janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro
januari februari maart april mei juni juli augustus september oktober november december
januari februari marts april maj juni juli augusti september oktober november desember
stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada grudnia
styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik listopad grudzien
ledna unora brezna dubna kvetna cervna cervence srpna zari rijna listopadu prosince
января февраля марта апреля мая июня июля августа сентября октября ноября декабря
"""
_WEEKS = """
monday tuesday wednesday thursday friday saturday sunday
montag dienstag mittwoch donnerstag freitag samstag sonntag
lundi mardi mercredi jeudi vendredi samedi dimanche
lunes martes miercoles jueves viernes sabado domingo
lunedi martedi mercoledi giovedi venerdi sabato domenica
segunda-feira terca-feira quarta-feira quinta-feira sexta-feira
maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
mandag tisdag tirsdag onsdag torsdag fredag lordag sondag
"""
_ZONES = {
    -10: "HST", -9: "AKST", -8: "PST AKDT", -7: "MST PDT", -6: "CST MDT", -5: "EST CDT", -4: "EDT AST",
    -3.5: "NST", -3: "ADT BRT ART", -2.5: "NDT", 0: "Z UT UTC GMT WET WEZ", 1: "CET MEZ MET BST WEST WESZ",
    2: "CEST MESZ MEST EET OEZ SAST CAT", 3: "EEST OESZ MSK EAT IDT TRT", 5: "PKT", 5.5: "IST", 7: "ICT WIB",
    8: "AWST HKT SGT PHT", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT", 11: "AEDT", 12: "NZST",
    13: "NZDT",
}  # fmt: skip


def _without_accents(text: str) -> str:
    """In lower case, and without accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.lower().replace("ø", "o"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _months() -> dict[str, int]:
    """Each name, cut to any length from three letters at which no other month has it."""
    found = {"mrz": 3, "mrt": 3}
    for year in _YEARS.splitlines():
        for month, name in enumerate(year.split(), 1):
            for end in range(3, len(name) + 1):
                found[name[:end]] = month if found.get(name[:end], month) == month else 0
    return {name: month for name, month in found.items() if month}


MONTHS = _months()
WEEKDAYS = frozenset(name[:end] for name in _WEEKS.split() for end in (2, 3, 4, len(name)))
ZONES = {name: int(hours * 3600) for hours, names in _ZONES.items() for name in names.split()}  # east of UTC


# Time stamps.

Order = Literal["day-first", "month-first", "year-first"]
ORDERS: tuple[Order, ...] = (
    "day-first",
    "month-first",
)  # 26/02/03 has the year first only if a heading says so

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
# As the `date` command prints it.
_YEAR_AT_END = re.compile(r"(.* \w{1,4}) ([0-9]{1,2}:[0-9:]{2,5}(?: [ap]m)?(?: \S+)?) ([0-9]{4})")
_PARTS = re.compile(rf"([0-9]+)(?:st|nd|rd|th)?|({_WORD}+)")

# The years 2001 to 2100. Narrow, so that the unit follows from the size.
EARLIEST, LATEST = 1e9, 4.1e9
PER_SECOND = (1.0, 1e3, 1e6, 1e9)
# In `2026-01-14 09.10` the minutes follow. `fromisoformat` takes them for a tenth of a second, or a zone.
AFTER_HOUR = frozenset(".,-")


def names_a_time(name: str) -> bool:
    """Whether whatever goes by this name is a time stamp."""
    return _SURE.search(name) is not None


def may_name_a_time(name: str) -> bool:
    """Whether a value under this name is a time stamp if it has the size of one."""
    return _MAYBE.search(name) is not None


def hints_at_a_time(name: str) -> bool:
    """Whether this name is sure to be that of a time stamp, or may be."""
    return names_a_time(name) or may_name_a_time(name)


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
    if text[13:14] in AFTER_HOUR:
        return from_text(text)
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
    text = _without_accents(text)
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
    if " " in date and "." not in date and "".join(parts).isdigit():
        return None  # `12 10 2024` is three readings
    ordered = _year_month_day(parts, "." in date, order) if len(parts) == 3 else None
    if ordered is None or len(ordered[0]) not in (2, 4):
        return None
    year, month, day = ordered
    try:
        full_year = int(year)
        if len(year) == 2:
            full_year += 2000 if full_year < 70 else 1900
        return datetime(full_year, MONTHS.get(month) or int(month), int(day), tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _year_month_day(parts: list[str], dotted: bool, order: Order | None) -> tuple[str, str, str] | None:
    """The three parts of a date in that order, if it can be told."""
    first, second, third = parts
    day_first, month_first = (third, second, first), (third, first, second)
    if first in MONTHS:
        return month_first
    if len(first) == 4 or order == "year-first":
        return first, second, third
    if second in MONTHS:
        return day_first
    is_version = dotted and len(third) == 2 and len(first + second) < 4  # such as 1.2.13
    if is_version or not (first + second).isdigit():
        return None
    if order:
        return day_first if order == "day-first" else month_first
    if int(first) > 12 or int(first) == int(second) or dotted:
        return day_first
    return month_first if int(second) > 12 else None
