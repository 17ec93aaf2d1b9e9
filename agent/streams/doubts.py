"""A name that leaves a field out makes a claim about its readings. Here the readings bear it out, or do not.

A field that refutes its claim is watched from then on. No check has learned it, so a fall from the level that
it had kept while it was left out is found here too. How samples are cut into blocks changes nothing.
"""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, replace
from enum import StrEnum
from itertools import pairwise
from typing import Any

from agent.blocks import Block
from agent.checks.findings import Finding, Position, known
from agent.formats import MAX_FIELDS
from icid_lite import Level, Move


class Claim(StrEnum):
    RISES = "rises"  # a total or a clock: it falls only when it is reset
    HOLDS = "holds"  # a setting: it seldom changes
    WHOLE = "whole"  # an id
    CHARGE = "charge"  # a sensor's battery, in per cent unless it reads like a cell
    SMALL = "small"  # the voltage of a few cells, which may run down as the per cent beside it does
    CELL = "cell"  # the voltage of a few cells, which does not sag


# A claim is refuted at this much evidence. A reading that fits forgives a little, so resets do not add up.
REFUTED, FORGIVEN = 8.0, 0.125
# What a reading weighs that no reset, rounding or adjustment explains: three of them refute.
STRONG = 3.0
LEAST_DIP = 0.001  # of a total; less may be rounding
# The usual level is the mean of the first readings. Then it follows slowly, as a battery runs down.
FIRST_READINGS, SLOW_READINGS = 32, 1000
# A sag is so many readings in a row that are below the usual level by this share, and by so many spreads.
SAG_READINGS, SAG_SHARE, SAG_SPREADS = 3, 0.1, 5.0
LEAST_EVIDENCE = 16


@dataclass(slots=True)
class Doubt:
    """
    >>> [Doubt.of(Claim.RISES, each).is_refuted for each in ([7, 8, 0, 1, 2], [53, 52, 53, 51, 50])]
    [False, True]
    """

    claim: Claim
    last: float = 0.0
    evidence: float = 0.0
    count: int = 0
    usual: float = 0.0
    spread: float = 0.0
    low_readings: int = 0
    joined_at: int = 0  # the count at which the claim was refuted

    @classmethod
    def of(cls, claim: Claim, values: Sequence[float]) -> "Doubt":
        doubt = cls(claim)
        for value in values:
            doubt.note(value)
        return doubt

    @property
    def is_refuted(self) -> bool:
        return self.joined_at > 0

    @property
    def has_sagged(self) -> bool:
        return self.low_readings >= SAG_READINGS

    @property
    def is_settled(self) -> bool:
        """Whether the field is now the checks' business alone."""
        return self.has_sagged or 0 < self.joined_at <= FIRST_READINGS

    def note(self, value: float) -> None:
        if value == 0 and is_epoch(self.last):  # "not yet", or "not now"
            return
        if not self.count:
            self.last = value
            if self.claim == Claim.CHARGE and (1000 < value <= 5000 or (0 < value < 5 and value % 0.5)):
                self.claim = Claim.CELL
        self.count += 1
        if not self.is_refuted:
            self.evidence = max(0.0, self.evidence + self._weight(value))
        if self.claim in (Claim.RISES, Claim.CELL):
            self._follow_level(value)
        if not self.is_refuted and (self.evidence >= REFUTED or self.has_sagged):
            self.joined_at = self.count
        self.last = value

    def _weight(self, value: float) -> float:
        last = self.last
        if self.claim == Claim.RISES:
            if value >= last:
                return -FORGIVEN * (value > last)
            if is_epoch(last) and value > last * 0.9999:  # a clock that is put back by up to two days
                return 0.0
            return STRONG if last / 2 < value < last * (1 - LEAST_DIP) else 1.0
        if self.claim == Claim.HOLDS:
            return 1.0 if value != last else -2 * FORGIVEN
        if self.claim == Claim.WHOLE:
            fits = value % 1 == 0
        elif self.claim == Claim.CHARGE:
            fits = -1 <= value <= 5000
        else:
            fits = value <= 10 or 1000 <= value <= 10_000  # volts or millivolts
        return -STRONG if fits else STRONG

    def _follow_level(self, value: float) -> None:
        drop = self.usual - value
        is_low = self.count > FIRST_READINGS and drop > max(SAG_SHARE * self.usual, SAG_SPREADS * self.spread)
        if (
            is_low and self.claim == Claim.RISES and not self.is_refuted
        ):  # not a reset, nor the climb after one
            is_low = value > self.usual / 2 and (value < self.last or self.low_readings > 0)
        self.low_readings = self.low_readings + 1 if is_low and self.usual > 0 else 0
        if not self.low_readings:
            share = 1 / (self.count if self.count <= FIRST_READINGS else SLOW_READINGS)
            self.usual -= share * drop
            self.spread += share * (abs(self.usual - value) - self.spread)


class Doubts:
    """Those of one stream, or of a topic that has none yet."""

    def __init__(self) -> None:
        self._open: dict[str, Doubt] = {}
        self.refuted: set[str] = set()
        self.sags: list[Finding] = []  # found since the caller last emptied this

    def __contains__(self, name: str) -> bool:
        return name in self._open or name in self.refuted

    @property
    def are_open(self) -> bool:
        return bool(self._open)

    def add(self, name: str, claim: Claim | None, values: Sequence[float] = ()) -> None:
        if claim and name not in self and len(self._open) + len(self.refuted) < MAX_FIELDS:
            self._open[name] = Doubt.of(claim, values)

    def follow(self, block: Block, first: int) -> dict[str, int]:
        """The fields that these samples show to be readings, each with the row that does.

        `first` is the stream's number for the first of them.
        """
        rows = {}
        for name in [name for name in block.fields if name in self._open]:
            doubt = self._open[name]
            for row, value in enumerate(block.values[:, block.fields.index(name)].tolist()):
                if value != value:
                    continue
                doubt.note(value)
                if doubt.is_refuted and name not in self.refuted:
                    self.refuted.add(name)
                    rows[name] = row
                if doubt.has_sagged:
                    self.sags.append(_sag(name, doubt, first + row, block[row : row + 1]))
                if doubt.is_settled:
                    del self._open[name]
                    break
        return rows

    def export(self) -> dict[str, Any]:
        return {
            "open": {name: astuple(each) for name, each in self._open.items()},
            "refuted": sorted(self.refuted),
        }

    @classmethod
    def restored(cls, facts: dict[str, Any]) -> "Doubts":
        made = cls()
        made.refuted = set(map(str, facts.get("refuted", ())))
        for name, (claim, last, evidence, count, usual, spread, low, at) in dict(
            facts.get("open", {})
        ).items():
            level = float(usual), float(spread)
            made._open[name] = Doubt(
                Claim(claim), float(last), float(evidence), int(count), *level, int(low), int(at)
            )
        return made


def _sag(name: str, doubt: Doubt, sample: int, row: Block) -> Finding:
    here = Position(sample, known(row.walls[0]))
    return Finding(
        kind="change",
        time=here.time,
        now=float(row.nows[0]),
        start=here,
        stop=Position(sample + 1, here.time),
        at=here,
        score=(1 - doubt.last / doubt.usual) / SAG_SHARE,
        threshold=1.0,
        fields=(name,),
        moves=(Move(0, "down", Level(doubt.usual, doubt.spread), Level(doubt.last, doubt.spread)),),
        unusual=True,
    )


def with_sags(findings: list[Finding], sags: list[Finding]) -> list[Finding]:
    """What else changes at the very sample of a sag is told with it, as probes fail with their supply."""
    for sag in sags:
        for other in findings:
            is_same = (other.kind, other.now, other.unusual) == ("change", sag.now, True)
            if (
                is_same
                and sag.fields[0] in other.fields
                and not any(each.counter for each in other.departures)
            ):
                move = replace(sag.moves[0], field=other.fields.index(sag.fields[0]))
                sag = replace(other, moves=(move, *other.moves), departures=())
                findings = [each for each in findings if each is not other]
                break
        findings = [*findings, sag]
    return findings


def refutes(claim: Claim | None, values: Sequence[float]) -> bool:
    """Whether a field's first readings are enough to."""
    if not claim or not values:
        return False
    if claim == Claim.RISES and keeps_falling(values) and not is_epoch(max(values)):
        return True
    return Doubt.of(claim, values).is_refuted


def is_epoch(value: float) -> bool:
    """Whether it could be a time from 2020 to 2039, in seconds or milliseconds since 1970."""
    return 1.58e9 < value < 2.2e9 or 1.58e12 < value < 2.2e12


def are_times(values: Iterable[float]) -> bool:
    """Whether successive readings tell when something last happened, with 0 for never."""
    times = [value for value in values if value]
    return bool(times) and all(map(is_epoch, times)) and times == sorted(times)


def keeps_falling(values: Sequence[float]) -> bool:
    """Whether successive readings fall too often for a counter that is reset now and then."""
    falls = sum(later < earlier for earlier, later in pairwise(values))
    return falls >= max(3, sum(later > earlier for earlier, later in pairwise(values)) / 5)


def counts_up(values: Sequence[float]) -> bool:
    """Whether successive readings look like a clock or a counter: always rising, and at an even pace."""
    steps = sorted(later - earlier for earlier, later in pairwise(values))
    if len(steps) < LEAST_EVIDENCE or steps[0] <= 0:
        return False
    low, high = steps[len(steps) // 4], steps[-1 - len(steps) // 4]
    return high < (3 if all(value.is_integer() for value in values) else 1.1) * low
