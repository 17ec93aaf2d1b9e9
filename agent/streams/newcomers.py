"""Tells a field that comes late or seldom from a name that line noise has made."""

import re
from collections.abc import Collection, Container
from dataclasses import astuple, dataclass
from typing import Any

from agent.formats import MAX_FIELDS

# A field whose name and values look real joins at this report, however long that takes.
CLEAR_REPORTS = 3
# One that may be noise must come this often within a round of samples. Line noise never adds up to that.
DOUBTFUL_REPORTS, ROUND = 32, 10_000
# What a torn line's numbers are called, and what random bytes spell more than once.
_NAMELESS = re.compile(r"value|c[0-9]+|.{1,2}")
_DIGITS = re.compile(r"[0-9]")


@dataclass(slots=True)
class _Tally:
    first: float
    reports: int = 0
    in_round: int = 0
    varies: bool = False  # a number in a start-up banner does not
    is_doubtful: bool = True


class Newcomers:
    def __init__(self) -> None:
        self._tallies: dict[str, _Tally] = {}
        self._samples = 0  # in this round

    def reports(self, name: str) -> int:
        return self._tallies[name].reports if name in self._tallies else 0

    def count_samples(self, count: int) -> None:
        self._samples += count
        if self._samples >= ROUND:
            self._samples %= ROUND
            self._tallies = {name: each for name, each in self._tallies.items() if not each.is_doubtful}
            for each in self._tallies.values():
                each.in_round = 0

    def note(self, name: str, value: float, known: Collection[str], sample: Container[str]) -> bool:
        """Count a report, and say whether the field is real by now. `sample` has the names beside it."""
        if (tally := self._tallies.get(name)) is None:
            if len(self._tallies) >= MAX_FIELDS:
                oldest = next((n for n, each in self._tallies.items() if each.reports == 1), None)
                del self._tallies[oldest or next(iter(self._tallies))]
            tally = self._tallies[name] = _Tally(value)
        tally.reports, tally.in_round = tally.reports + 1, tally.in_round + 1
        tally.varies |= value != tally.first
        if tally.reports <= CLEAR_REPORTS:
            # Damage takes the place of the name that it was made from.
            missed = [other for other in known if other not in sample]
            doubtful = bool(missed and _NAMELESS.fullmatch(name)) or any(_is_damaged(name, o) for o in missed)
            doubtful = doubtful or _is_spliced(name, known)
            tally.is_doubtful = doubtful or (tally.is_doubtful and tally.reports > 1)
        is_clear = tally.reports >= CLEAR_REPORTS and tally.varies and not tally.is_doubtful
        return is_clear or tally.in_round >= DOUBTFUL_REPORTS

    def export(self) -> dict[str, Any]:
        """Without those that came once and look like noise, of which there may be many."""
        kept = {n: each for n, each in self._tallies.items() if each.reports > 1 or not each.is_doubtful}
        return {name: astuple(each) for name, each in kept.items()}

    @classmethod
    def restored(cls, facts: dict[str, Any]) -> "Newcomers":
        made = cls()
        for name, (first, reports, in_round, varies, doubtful) in dict(facts).items():
            made._tallies[name] = _Tally(
                float(first), int(reports), int(in_round), bool(varies), bool(doubtful)
            )
        return made


def _is_damaged(name: str, original: str) -> bool:
    """Whether it is `original` with characters lost, or with one or two changed or added.

    >>> [_is_damaged(name, "temp1") for name in ("mp1", "tem1", "tgmp1", "xtemp1", "temp2", "flow")]
    [True, True, True, True, False, False]
    """
    if len(name) == len(original):
        changed = sum(a != b for a, b in zip(name, original, strict=True))
        return changed <= 1 + (len(name) > 8) and _DIGITS.sub("0", name) != _DIGITS.sub("0", original)
    short, long = sorted((name, original), key=len)
    rest = iter(long)
    return len(name) <= len(original) + 2 and all(character in rest for character in short)


def _is_spliced(name: str, known: Collection[str]) -> bool:
    """Whether it is the start of one name run into the end of one, other than at the edge of a word.

    >>> [_is_spliced(name, ["in_temp", "out_hum"]) for name in ("out_hin_temp", "in_teum", "out_temp")]
    [True, True, False]
    """
    head = max((_shared(name, other) for other in known), default=0)
    tail = max((_shared(name[::-1], other[::-1]) for other in known), default=0)
    seam = name[max(0, len(name) - tail - 1) : head + 1]
    return head > 0 and tail > 1 and head + tail >= len(name) and seam.isalnum()


def _shared(first: str, second: str) -> int:
    """How many characters they both begin with."""
    pairs = enumerate(zip(first, second, strict=False))
    return next((at for at, (a, b) in pairs if a != b), min(len(first), len(second)))
