"""Settles whether 01/02/2024 is in January or February, once for a whole recording."""

import re
from collections.abc import Callable, Iterable

from agent.errors import UserError
from agent.formats import times

YEAR_LAST = re.compile(
    r"(?<![\w/.-])([0-9]{1,2})([-/])([0-9]{1,2})\2(?:[0-9]{4}|[0-9]{2})(?![0-9/.-])"
    r"(?:[T, ]+[0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?(?: ?[AaPp][Mm])?)?"
)
_NIGHT = 12 * 3600  # rows this close across a change of date ran through midnight


class Dates:
    """Reads the dates of one recording. `ahead` gives its texts from the top, as far as they can be had."""

    def __init__(self, place: str, order: times.Order | None, ahead: Callable[[], Iterable[str]]) -> None:
        self._place, self._order, self._ahead = place, order, ahead

    def read(self, text: str, line: int) -> float | None:
        """Epoch seconds, or None if this is no date. Raises UserError if it may be either of two."""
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
