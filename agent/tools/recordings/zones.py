"""Finds the time zone that a heading, or the details above a table, give to times that have none."""

import re
from collections.abc import Iterable
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from agent.formats.date_words import ZONES
from agent.tools.recordings.notes import warn

_OFFSET = re.compile(
    r"(?:UTC|GMT|^|[ ,;:=(\t\"])\s?([-+])\s?([0-9]{1,2})(?::?([0-5][0-9])|(\.[0-9]+))?(?![0-9])"
)
# A detail that names an offset, but for no time of its own such as that of the export.
_BARE_OFFSET = re.compile(r"^(?:(?![0-9]:[0-9]).)*?\b(UTC|GMT) ?[-+][0-9:]+")
_REGION = re.compile(
    r"(?<![\w/])(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)(?:/[\w+-]+)+"
)
_ABOUT_THE_ZONE = re.compile(
    r"time[ _-]?zone|\btz\b|zeitzone|fuseau|zona horaria|fuso|tijdzone|tidszon|(?:utc|gmt)[ _]?offset"
    r"|\btime(?:s|stamps?)? (?:are|is|in)\b",
    re.IGNORECASE,
)
# A heading with a zone's summer name beside its winter one, and what Windows calls a zone that has both.
_WITH_SUMMER = {
    "Europe/Berlin": r"CET\W+CEST|CEST\W+CET|MEZ\W+MESZ|Amsterdam|Berlin|Brussels|Paris|Warsaw|Prague",
    "Europe/London": r"GMT\W+BST|BST\W+GMT|London|Lisbon",
    "Europe/Helsinki": r"EET\W+EEST|Helsinki|Athens",
    "America/New_York": r"EST\W+EDT|EDT\W+EST|Eastern Time",
    "America/Chicago": r"CST\W+CDT|CDT\W+CST|Central Time",
    "America/Denver": r"MST\W+MDT|MDT\W+MST|Mountain Time",
    "America/Los_Angeles": r"PST\W+PDT|PDT\W+PST|Pacific Time",
    "Australia/Sydney": r"AEST\W+AEDT|Sydney",
    "Pacific/Auckland": r"NZST\W+NZDT|Auckland",
}
_SHARED = {"CST": "North America's, -06:00", "IST": "India's, +05:30", "AST": "the Atlantic's, -04:00"}


def find(headings: Iterable[str], details: Iterable[str], place: str) -> tzinfo | None:
    """The zone in the first heading that has one, or else in a detail that speaks of the zone."""
    for text in headings:
        if zone := _named(text, place):
            return zone
    unknown = ""
    for text in details:
        if about := _ABOUT_THE_ZONE.search(text):
            if zone := _named(text[about.start() :], place):
                return zone
            unknown = unknown or (text if "zone" in about[0].lower() else "")
        elif bare := _BARE_OFFSET.search(text):
            return _named(bare[0][bare.start(1) :], place)
        elif region := _REGION.search(text):
            return _named(region[0], place)
    if unknown:
        warn(place, f'"{unknown[:80]}" names no known zone, so times are taken as UTC; write it as UTC+01:00')
    return None


def warn_if_shared(text: str, place: str) -> None:
    for name, taken in _SHARED.items():
        if re.search(rf"\b{name}\b", text):
            warn(place, f"several zones are called {name}; it is taken as {taken}. If not, write the offset")


def _named(text: str, place: str) -> tzinfo | None:
    region = _REGION.search(text)
    if key := region[0] if region else next((k for k, v in _WITH_SUMMER.items() if re.search(v, text)), None):
        try:
            return ZoneInfo(key)
        except (KeyError, ValueError, OSError):
            warn(place, f"the time zone {key} is not known here; check its spelling, or install tzdata")
    if (offset := _OFFSET.search(text.replace("\u2212", "-"))) and int(offset[2]) <= 14:
        hours = int(offset[2]) + int(offset[3] or 0) / 60 + float(offset[4] or 0)
        return timezone(timedelta(hours=hours if offset[1] == "+" else -hours))
    for word in re.findall(r"(?<![A-Za-z])(?:[A-Z]{3,4}|utc|gmt)(?![A-Za-z])", text):
        if word.upper() in ZONES:
            warn_if_shared(word, place)
            return timezone(timedelta(seconds=ZONES[word.upper()]))
    return None
