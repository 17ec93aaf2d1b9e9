"""What a recording's dates leave unsaid: whether day or month is first, the zone, and summer time.

Each is settled once for a whole recording, so that its times pass evenly.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from agent.blocks import Block, Bools, Floats
from agent.errors import UserError
from agent.formats import times
from agent.formats.times import ZONES, timestamp
from agent.tools.recordings.cells import is_date
from agent.tools.recordings.files import note, warn
from agent.tools.recordings.parts import Messages, Part

# Whether 01/02/2024 is in January or February.

YEAR_LAST = re.compile(
    r"(?<![\w/.-])([0-9]{1,2})([-/])([0-9]{1,2})\2(?:[0-9]{4}|[0-9]{2})(?![0-9/.-])"
    r"(?:[T, ]+[0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?(?: ?[AaPp][Mm])?)?"
)
# As a heading spells the parts of a date, in the main European languages. `JJ` may be a day or a year.
_DAY_SIGN = r"(?:dd?|tt?|jj?|gg?|pp?|nn|дд|day|tag|jour|d[ií]a|giorno|dag)"
_MONTH_SIGN = r"(?:mm?|kk?|ll|мм|month|monat|mois|m[eê]s|mese|maand)"
_YEAR_SIGN = r"(?:y{1,4}|jj(?:jj)?|aa(?:aa)?|åå(?:åå)?|rr(?:rr)?|vv(?:vv)?|гг(?:гг)?|year|jahr)"
_GAP = r"[-/._ ]?%?"
_STATED: dict[times.Order, str] = {
    "day-first": rf"{_DAY_SIGN}{_GAP}{_MONTH_SIGN}{_GAP}{_YEAR_SIGN}|(?<![-/.])dd[-/.]mm|day.?first",
    "month-first": rf"{_MONTH_SIGN}{_GAP}{_DAY_SIGN}{_GAP}{_YEAR_SIGN}|(?<![-/.])mm[-/.]dd|month.?first",
    "year-first": rf"{_YEAR_SIGN}{_GAP}{_MONTH_SIGN}{_GAP}{_DAY_SIGN}",
}
_NIGHT = 12 * 3600  # rows this close across a change of date ran through midnight


class Dates:
    """Reads the dates of one recording. `ahead` gives its texts from the top, as far as they can be had."""

    def __init__(self, place: str, order: times.Order | None, ahead: Callable[[], Iterable[str]]) -> None:
        self._place, self._order, self._ahead = place, order, ahead
        self._stated: tuple[times.Order, str] | None = None  # and how, until the dates have borne it out

    def take_stated_order(self, headings: Iterable[str]) -> None:
        """From the first that spells one, such as `Time (DD/MM/YYYY)`. The user's word counts for more."""
        for text in headings if self._order is None else ():
            for order, spelling in _STATED.items():
                if found := re.search(rf"(?<![^\W_])(?:{spelling})(?![^\W_])", text, re.IGNORECASE):
                    self._stated = order, found[0]
                    return

    def _is_borne_out(self, order: times.Order, spelling: str, text: str) -> bool:
        """A spreadsheet rewrites the dates in its own way, and leaves the heading as it was."""
        if "." in text[:3] and "." not in spelling:
            return False
        days = {re.split(r"[T ,]", each)[0] for each in self._ahead()}
        return all(times.from_text(day, order) is not None for day in filter(is_date, days))

    def read(self, text: str, line: int) -> float | None:
        """Epoch seconds, or None if this is no date. Raises UserError if it may be either of two."""
        if self._stated:
            self._order = self._stated[0] if self._is_borne_out(*self._stated, text) else None
            self._stated = None
        match = YEAR_LAST.search(text)
        if match is None:
            return times.from_text(text, self._order)
        if self._order is None and int(match[1]) != int(match[3]):
            self._order = _settle([text]) or _settle(self._ahead())
            self._ahead = tuple  # a second look would find no more, and cost a whole file for each line
            if self._order is None and times.from_text(text, "day-first") is not None:
                raise UserError(
                    f'{self._place}:{line}: "{text}" may have the day or the month first; '
                    "say which with --dates day-first or --dates month-first"
                )
        moment = times.from_text(text, self._order)
        if moment is None and times.from_text(text) is not None:
            raise UserError(
                f'{self._place}:{line}: "{text}" is not {self._order}, as the dates were taken to be; '
                "check --dates, and that the file writes all its dates in one way"
            )
        return moment

    def year_first(self, text: str, line: int) -> str:
        """The text with its dates respelled, so that a decoder needs no order to read them."""

        def respell(match: re.Match[str]) -> str:
            return (times.timestamp(self.read(match[0], line)) or match[0]).removesuffix("Z")

        return YEAR_LAST.sub(respell, text)


def _settle(texts: Iterable[str]) -> times.Order | None:
    """The order that a day above 12 shows, or else the one under which the rows run through midnight."""
    overnight: set[times.Order] = set()
    last: re.Match[str] | None = None
    for text in texts:
        if not (match := YEAR_LAST.search(text)):
            continue
        if last is None or last.group(1, 3) != match.group(1, 3):
            possible = [order for order in times.ORDERS if times.from_text(match[0], order) is not None]
            if len(possible) == 1:
                return possible[0]
            for order in possible:
                before = times.from_text(last[0], order) if last else None
                if before is not None and 0 < (times.from_text(match[0], order) or 0) - before <= _NIGHT:
                    overnight.add(order)
        last = match
    return overnight.pop() if len(overnight) == 1 else None


# The time zone that a heading, or the details above a table, give to times that have none.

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


def find_zone(headings: Iterable[str], details: Iterable[str], place: str) -> tzinfo | None:
    """The zone in the first heading that has one, or else in a detail that speaks of the zone."""
    for text in headings:
        if zone := _zone_named(text, place):
            return zone
    unknown = ""
    for text in details:
        if about := _ABOUT_THE_ZONE.search(text):
            if zone := _zone_named(text[about.start() :], place):
                return zone
            unknown = unknown or (text if "zone" in about[0].lower() else "")
        elif bare := _BARE_OFFSET.search(text):
            return _zone_named(bare[0][bare.start(1) :], place)
        elif region := _REGION.search(text):
            return _zone_named(region[0], place)
    if unknown:
        warn(place, f'"{unknown[:80]}" names no known zone, so times are taken as UTC; write it as UTC+01:00')
    return None


def warn_of_shared_zone_names(text: str, place: str) -> None:
    for name, taken in _SHARED.items():
        if re.search(rf"\b{name}\b", text):
            warn(place, f"several zones are called {name}; it is taken as {taken}. If not, write the offset")


def _zone_named(text: str, place: str) -> tzinfo | None:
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
            warn_of_shared_zone_names(word, place)
            return timezone(timedelta(seconds=ZONES[word.upper()]))
    return None


# Changes of the clocks, in a recording whose times are those of a clock on the wall, oldest first.

HOUR, _DAY = 3600, 86400
_QUARTER = 900  # no zone changes its offset between two quarters of an hour
# One zone for each widespread rule of summer time.
_RULES = (
    "Europe/Berlin Europe/London Europe/Helsinki America/New_York Australia/Sydney Pacific/Auckland".split()
)


def made_even(parts: Iterable[Part], zone: tzinfo | None, place: str) -> Iterator[Part]:
    """With a zone, times become UTC. Without one, a block's `walls` stay as written and `nows` run on."""
    clock = _Clock(zone, place)
    for part in parts:
        if isinstance(part, Block) and (nows := clock.read(part.walls)) is not part.walls:
            part = replace(part, nows=nows, walls=nows if zone else part.walls)
        elif isinstance(part, Messages):  # which have one time each
            part = replace(part, times=clock.read(np.array(part.times)).tolist())
        yield part


def in_night_of_change(walls: Floats) -> Bools:
    """Whether each is early on a Sunday, when clocks are changed."""
    return ((walls - 3 * _DAY) % (7 * _DAY)) < 5 * HOUR


def is_set_back(before: float, after: float, pace: float) -> bool:
    """Whether this step is the end of summer time, for a sensor whose last step was `pace`."""
    return _steps_back(before, after, pace) and any(
        _offset(zone, before, 0) - _offset(zone, after, 1) == HOUR for zone in _rules()
    )


def _steps_back(before: float, after: float, pace: float) -> bool:
    """By an hour less one step, and so not by the few seconds of a clock that is corrected."""
    return 0 <= before - after <= HOUR and after - before + HOUR <= max(HOUR / 2, 1.5 * min(pace, HOUR))


def _is_set_forward(before: float, after: float) -> bool:
    # A longer gap is an outage with or without that hour.
    return HOUR < after - before <= 2 * HOUR and any(
        _offset(zone, after, 0) - _offset(zone, before, 1) == HOUR for zone in _rules()
    )


class _Clock:
    def __init__(self, zone: tzinfo | None, place: str) -> None:
        self._zone, self._place = zone, place
        self._last = np.full(2, np.nan)
        self._shift = 0.0
        self._changed_at = self._set_back_at = -np.inf

    def read(self, walls: Floats) -> Floats:
        known = np.flatnonzero(~np.isnan(walls))
        run = np.concatenate((self._last, walls[known]))
        self._last = run[-2:]
        if self._zone is None and not self._shift and not in_night_of_change(run).any():
            return walls
        nows = walls.copy()
        nows[known] = self._in_zone(run, self._zone) if self._zone else self._by_steps(run)
        return nows

    def _in_zone(self, run: Floats, zone: tzinfo) -> Floats:
        walls = run[2:]
        if (fixed := zone.utcoffset(None)) is not None:
            # `CET` in a heading is often meant to cover summer time too.
            return self._by_steps(run) - fixed.total_seconds() if fixed else walls
        quarters, places = np.unique(walls // _QUARTER * _QUARTER, return_inverse=True)
        first, second = (np.array([_offset(zone, at, fold) for at in quarters])[places] for fold in (0, 1))
        for row in np.flatnonzero(first > second):  # the hour that comes twice
            earlier, before, wall = run[row : row + 3]
            if not abs(wall - before) <= HOUR:
                self._set_back_at = -np.inf
            elif _steps_back(before, wall, before - earlier):
                self._set_back_at = wall
            if abs(wall - self._set_back_at) < HOUR:
                first[row] = second[row]
        return np.asarray(walls - first)

    def _by_steps(self, run: Floats) -> Floats:
        steps, shifts = np.diff(run), np.zeros(len(run) - 2)
        jumps = in_night_of_change(run[2:]) & ((steps[1:] <= 0) | (steps[1:] > HOUR))
        for row in np.flatnonzero(jumps | (steps[1:] < -HOUR)):
            before, after = run[row + 1 : row + 3].tolist()
            if after < before - HOUR:  # an export starts again with its next topic
                if after < self._changed_at:
                    shifts[row] = -self._shift - shifts.sum()
                    self._changed_at = self._set_back_at = -np.inf
                continue
            if _is_set_forward(before, after):
                shifts[row] = -HOUR
            elif abs(after - self._set_back_at) > _DAY and is_set_back(before, after, steps[row]):
                shifts[row], self._set_back_at = HOUR, after
            else:
                continue
            self._changed_at = after
            day = (timestamp(after) or "")[:10]
            note(self._place, f"the hour's jump on {day} is taken for a change of the clocks")
        shifted: Floats = run[2:] + self._shift + shifts.cumsum()
        self._shift += shifts.sum()
        return shifted


def _offset(zone: tzinfo, wall: float, fold: int) -> float:
    with suppress(OverflowError):
        moment = (datetime(1970, 1, 1) + timedelta(seconds=wall)).replace(fold=fold)
        return (zone.utcoffset(moment) or timedelta()).total_seconds()
    return 0.0


@lru_cache(maxsize=1)
def _rules() -> list[tzinfo]:
    with suppress(KeyError):  # a system without tzdata
        return [ZoneInfo(name) for name in _RULES]
    return []
