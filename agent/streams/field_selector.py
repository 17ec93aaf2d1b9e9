"""Which fields a stream watches: chosen from its first samples, and added to when one joins later."""

import re
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

from agent.blocks import Block
from agent.formats import MAX_FIELDS, Reading
from agent.streams import housekeeping
from agent.streams.doubts import Doubts, counts_up, keeps_falling
from agent.streams.housekeeping import BATTERY, RISING, TOTAL

# An unnamed field must come this often among the first samples, or it is a stray so far.
LEAST_REPORTS = 3


class FieldSelector:
    def __init__(self, named: Collection[str]) -> None:
        self._named = tuple(named)
        self.ignored: dict[str, str] = {}  # housekeeping, each with the reason
        self.doubts = Doubts()
        self.newcomers = Newcomers()

    def left_out(self, watched: Collection[str]) -> dict[str, str]:
        return {name: self.ignored[name] for name in sorted(self.ignored) if name not in watched}

    def choose(self, samples: Sequence[Reading]) -> list[str]:
        """The fields to watch, going by a stream's first samples. With none, it may be asked again."""
        values: dict[str, list[float]] = {}
        for sample in samples:
            for name, value in sample.items():
                if name in values or len(values) < MAX_FIELDS:
                    values.setdefault(name, []).append(value)
        if self._named:
            return [name for name in self._named if name in values]
        least = min(LEAST_REPORTS, max(map(len, values.values()), default=0))
        often = [name for name in values if len(values[name]) >= least]
        refuted = self.doubts.refuted
        reasons = {n: why for n, why in housekeeping.left_out(often, values).items() if n not in refuted}
        usual = [name for name in often if name not in reasons]
        self.ignored = {name: why for name, why in self.ignored.items() if name not in usual}
        for sample in samples:
            for name in sample if len(often) < len(values) else ():
                is_due = name not in often and self.newcomers.note(name, sample[name], often, sample)
                if is_due and name not in usual and not self._ignores(name, sample[name], often):
                    usual.append(name)
        # With nothing else to watch, a meter's total or a lone voltage is what the user came for.
        usual = usual or [name for name in often if reasons[name] == TOTAL and housekeeping.is_meter(name)]
        if not usual and len(often) == 1 and reasons[often[0]] in (BATTERY, TOTAL):
            usual = often if keeps_falling(values[often[0]]) else []
        rising = [name for name in usual if counts_up(values[name]) and name not in refuted]
        rising = rising if len(rising) < len(usual) else []
        usual = [name for name in usual if name not in rising]
        reasons = dict.fromkeys(rising, RISING) | reasons
        self.ignored = dict(list((self.ignored | reasons).items())[:MAX_FIELDS])
        for name in (name for name in reasons if name not in usual):
            self.doubts.add(name, housekeeping.claim(name, reasons[name]), values[name])
        return usual

    def joiners(self, block: Block, first: int, watched: Collection[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row from which further fields should be watched, and those. `first` numbers the first row."""
        refuted = self.doubts.follow(block, first)
        names = [n for n in block.fields if n not in watched and (n not in self.ignored or n in refuted)]
        done = 0
        for row, values in enumerate(block.columns(tuple(names)).tolist() if names else ()):
            others = [n for n, v in zip(names, values, strict=True) if v == v and n not in watched]
            if others and not self._named:
                self.newcomers.count_samples(row - done)
                sample, done = next(block[row : row + 1].readings()), row
                new = [name for name in others if name not in self.ignored]
                others = [n for n in others if refuted.get(n) == row or self._is_real(n, sample, watched)]
                for name in self.ignored.keys() & new:
                    later = replace(block, fields=(name,), values=block.columns((name,)))[row + 1 :]
                    if shown := self.doubts.follow(later, first + row + 1):
                        refuted[name] = row + 1 + shown[name]
            if others:
                yield row, others
        self.newcomers.count_samples(len(block) - done)
        for name in refuted.keys() & watched:
            self.ignored.pop(name, None)

    def stopgaps(self, watched: Collection[str], joiners: Collection[str]) -> list[str]:
        """The totals that were watched only because there was nothing else. A sagging battery ousts none."""
        if self.doubts.refuted.issuperset(joiners):
            return []
        return [name for name in watched if name in self.ignored and name not in self.doubts.refuted]

    def restore(self, ignored: dict[str, str], doubts: Doubts, watched: Collection[str]) -> None:
        """What an earlier release left out is doubted from now on."""
        self.ignored, self.doubts = ignored, doubts
        for name in ignored.keys() - watched:
            doubts.add(name, housekeeping.claim(name, ignored[name]))

    def _is_real(self, name: str, sample: Mapping[str, float], watched: Collection[str]) -> bool:
        if name in self.ignored:
            return False
        known, value = [*watched, *self.ignored], sample[name]
        is_due = self.newcomers.note(name, value, known, sample)
        if is_due or self.newcomers.reports(name) == CLEAR_REPORTS:
            return not self._ignores(name, value, [*known, *sample]) and is_due
        return False

    def _ignores(self, name: str, value: float, others: Collection[str]) -> bool:
        reason = housekeeping.left_out([*others, name], {name: [value]}).get(name)
        if reason and len(self.ignored) < MAX_FIELDS:
            self.ignored[name] = reason
            self.doubts.add(name, housekeeping.claim(name, reason), [value])
        return bool(reason)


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
    """Tells a field that comes late or seldom from a name that line noise has made."""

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
