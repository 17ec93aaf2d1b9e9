"""The siblings check, of the whole site: a field that parts from those that it has followed for weeks.

It sees each stream's hourly means and nothing else. A field's siblings are the two that it correlates with
best. Its last day's mean is held against each one's, and must leave the range of that comparison over the
earlier days, in the same direction for both.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from agent.blocks import Floats
from agent.checks.findings import Finding, Position
from agent.checks.hours import KEPT, LASTING, MOST_AHEAD, HourlyMeans
from icid_lite import Departure, Level, Move

EVERY = 6  # hours between comparisons
DAY = 24
# The latest hours are not yet usual, or a field that parts slowly would take its range along.
LAG = 2 * DAY
# Two fields must have this many hours in common, and correlate so well over them.
LEAST_HOURS, LEAST_CORRELATION = 12 * DAY, 0.88
LEAST_OF_DAY = 16  # hours that both have
# A field whose low readings are within this share of its span from zero is a yield, and is compared as a
# ratio. A day on which the sibling gave less than this share of its median day says too little.
NEAR_ZERO, DULL_DAY = 0.2, 0.25
# Margins at α = 3. A yield's is this share of its usual ratio.
OF_RATIO = 0.1
# Any other's is the comparison's own range, kept between these shares of the field's span.
LEAST_OF_SPAN, MOST_OF_SPAN = 0.05, 0.25
# A field that has parted n times in a year needs n margins, as rain or a season parts some again and again.
YEAR, MOST_PARTINGS = 392 * DAY, 6
# A field is tried with those of its own stream, and with at most this many of other streams.
MOST_OTHERS = 48


class Member(NamedTuple):
    field: str
    stream: str


@dataclass(frozen=True)
class Pair:
    """How a field usually stands to one sibling: a day's mean is `scale` times theirs plus `low` to `high`.

    For a yield, `scale` is 0, and `low` and `high` bound the ratio of the two.
    """

    sibling: Member
    counts: tuple[bool, bool]  # whether each is a counter, and so is taken by its rise
    scale: float
    low: float
    middle: float
    high: float
    margin: float
    dull: float  # the least mean of the sibling that tells a ratio


class Parting(NamedTuple):
    """Without a departure, the field is back with its siblings, or is taken as it now is."""

    member: Member
    hour: int
    kind: str  # "change", "over" or "settled"
    departure: Departure | None = None
    siblings: tuple[Member, ...] = ()

    def finding(self, now: float, wall: float, sample: int) -> Finding:
        """The arguments are the present on both clocks, and the number of the stream's next sample."""
        time, name = 3600.0 * self.hour, self.member.field
        moment = replace(Finding.at_moment(self.kind, now - (wall - time), time), fields=(name,))
        if not (found := self.departure):
            return moment
        start = Position(sample, time - found.seconds)
        return replace(
            moment,
            start=start,
            at=start,
            stop=Position(sample, time),
            score=found.excess,
            threshold=1.0,
            moves=(Move(0, "up" if found.value > found.high else "down", found.before, found.after),),
            departures=(found,),
            siblings=tuple((each.stream, each.field) for each in self.siblings),
            unusual=True,
        )


class Siblings:
    def __init__(self) -> None:
        self._pairs: dict[Member, tuple[int, list[Pair]]] = {}  # each with the day on which they were chosen
        self._round: Iterator[Parting | None] | None = None
        self._begun = math.nan  # the hour

    def is_due(self, wall: float) -> bool:
        return self._round is None and wall // 3600 != self._begun

    def begin(self, streams: dict[str, HourlyMeans], alphas: dict[str, float], wall: float) -> None:
        """Get ready to compare up to `wall`. `alphas` has each stream's α."""
        self._begun = wall // 3600
        self._round = self._compare_until(streams, alphas, int(self._begun))

    def go_on(self, steps: int | None) -> list[Parting]:
        """A step pairs or judges one field. None takes all that are left."""
        if self._round is None:
            return []
        found = list(islice(self._round, steps))
        if len(found) != steps:
            self._round = None
        return [parting for parting in found if parting]

    def _compare_until(
        self, streams: dict[str, HourlyMeans], alphas: dict[str, float], last: int
    ) -> Iterator[Parting | None]:
        compared = min([last, *(hours.compared for hours in streams.values())])
        for hour in range((int(max(compared, last - MOST_AHEAD)) // EVERY + 1) * EVERY, last + 1, EVERY):
            yield from self._compare_all(streams, alphas, hour)

    def _compare_all(
        self, streams: dict[str, HourlyMeans], alphas: dict[str, float], hour: int
    ) -> Iterator[Parting | None]:
        members = sorted(Member(field, name) for name, hours in streams.items() for field in hours.fields)
        self._pairs = {member: self._pairs[member] for member in members if member in self._pairs}
        due = [member for member in members if streams[member.stream].compared < hour]
        if len(members) == 1 and not streams[members[0].stream].parted:
            due = []
        for hours in streams.values():
            hours.compared = max(hours.compared, hour)
        for member in due:
            parted = streams[member.stream].parted.get(member.field)
            day = (parted or hour) // DAY
            if self._pairs.get(member, (None,))[0] != day:
                self._pairs[member] = day, _choose(member, members, streams, day * DAY - LAG)
                yield None
        # A field with two siblings can be told from them. A lone pair then knows which of the two has moved.
        for member in sorted(due, key=lambda member: -len(self._pairs[member][1])):
            pairs = self._pairs[member][1]
            if pairs or member.field in streams[member.stream].parted:
                yield _judge(member, pairs, streams, hour, max(alphas[member.stream] / 3, 1e-3))


def _choose(
    member: Member, members: list[Member], streams: Mapping[str, HourlyMeans], until: int
) -> list[Pair]:
    own, counts = _series(member, streams, until)
    if np.count_nonzero(own == own) < LEAST_HOURS or len(members) < 2:
        return []
    # Members are sorted by field, so those of the same name are the nearest.
    first = max(0, min(bisect_left(members, member) - MOST_OTHERS // 2, len(members) - MOST_OTHERS))
    beside = [Member(field, member.stream) for field in streams[member.stream].fields]
    others = [
        each for each in dict.fromkeys([*beside, *members[first : first + MOST_OTHERS]]) if each != member
    ]
    series = [_series(each, streams, until) for each in others]
    correlations = _correlations(own, np.array([values for values, _ in series]))
    best = [place for place in np.argsort(-correlations)[:2] if correlations[place] >= LEAST_CORRELATION]
    pairs = (_pair(own, series[place][0], others[place], (counts, series[place][1])) for place in best)
    return [pair for pair in pairs if pair]


def _series(member: Member, streams: Mapping[str, HourlyMeans], until: int) -> tuple[Floats, bool]:
    """Its means, or their rises if it is a counter; and whether it is."""
    means = streams[member.stream].before(member.field, until, KEPT)
    rises = means[1:] - means[:-1]
    if np.count_nonzero(rises > 0) > 100 * np.count_nonzero(rises < 0):
        return np.where(rises >= 0, rises, np.nan), True
    return means[1:], False


def _correlations(own: Floats, others: Floats) -> Floats:
    """(others,): each over the hours that both have. 0 where those are too few, or one never moves."""
    both = (own == own) & (others == others)
    count = np.maximum(both.sum(axis=1, keepdims=True), 1)
    x, y = np.where(both, own, 0.0), np.where(both, others, 0.0)
    x = (x - x.sum(axis=1, keepdims=True) / count) * both
    y = (y - y.sum(axis=1, keepdims=True) / count) * both
    spreads = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    is_known = (count[:, 0] >= LEAST_HOURS) & (spreads > 0)
    correlations: Floats = np.divide((x * y).sum(axis=1), spreads, out=np.zeros(len(others)), where=is_known)
    return correlations


def _pair(own: Floats, theirs: Floats, sibling: Member, counts: tuple[bool, bool]) -> Pair | None:
    both = (own == own) & (theirs == theirs)
    mine, others = _day_means(own, theirs)
    if len(mine) < LEAST_HOURS / 2:
        return None
    ends = [
        np.sort(each[both])[[both.sum() // 100, -1 - both.sum() // 100]].tolist() for each in (own, theirs)
    ]
    dull = DULL_DAY * float(np.median(others))
    if dull > 0 and all(abs(low) <= NEAR_ZERO * (high - low) for low, high in ends):
        scale, compared = 0.0, mine[others >= dull] / others[others >= dull]
        margin = OF_RATIO * float(np.median(compared))
    else:
        scale, span = float(own[both].std() / theirs[both].std()), ends[0][1] - ends[0][0]
        compared = mine - scale * others
        margin = min(float(np.ptp(compared)) + LEAST_OF_SPAN * span, MOST_OF_SPAN * span)
    low, high = float(compared.min()), float(compared.max())
    return (
        Pair(sibling, counts, scale, low, float(np.median(compared)), high, margin, dull)
        if margin > 0
        else None
    )


def _day_means(own: Floats, theirs: Floats) -> tuple[Floats, Floats]:
    """Of each, over every run of a day in which both have enough hours."""
    both = (own == own) & (theirs == theirs)
    sums = np.zeros((3, len(own) + 1))
    np.cumsum((both, np.where(both, own, 0.0), np.where(both, theirs, 0.0)), axis=1, out=sums[:, 1:])
    count, mine, others = sums[:, DAY:] - sums[:, :-DAY]
    enough = count >= LEAST_OF_DAY
    return mine[enough] / count[enough], others[enough] / count[enough]


def _recent(
    member: Member, pair: Pair, streams: Mapping[str, HourlyMeans], hour: int, count: int
) -> list[Floats]:
    """So many hours of both. The latest may not be complete yet, and is left out."""
    means = (streams[each.stream].before(each.field, hour - 1, count + 1) for each in (member, pair.sibling))
    return [np.diff(x).clip(0) if counts else x[1:] for x, counts in zip(means, pair.counts, strict=True)]


def _compare(member: Member, pair: Pair, streams: Mapping[str, HourlyMeans], hour: int) -> Departure | None:
    """The last day of the two. Its `excess` is in margins at α = 3, and is negative within the usual."""
    other = streams.get(pair.sibling.stream)
    if other is None or pair.sibling.field in other.parted or other.is_known(pair.sibling.field, hour):
        return None
    own, sibling = _recent(member, pair, streams, hour, DAY)
    mine, theirs = (each.tolist() for each in _day_means(own, sibling))
    if not mine or np.nanmin(sibling) == np.nanmax(sibling) or (not pair.scale and theirs[0] < pair.dull):
        return None
    # What the sibling leads one to expect.
    usual = pair.low, pair.middle, pair.high
    low, expected, high = (
        each + pair.scale * theirs[0] if pair.scale else each * theirs[0] for each in usual
    )
    excess = max(mine[0] - high, low - mine[0]) / (pair.margin if pair.scale else pair.margin * theirs[0])
    whole = 1.0 if pair.scale else expected
    return Departure(
        member.field,
        "offset" if pair.scale else "share",
        3600.0 * DAY,
        *(mine[0] / whole, low / whole, high / whole),
        excess,
        Level(expected, 0.0),
        Level(mine[0], 0.0),
        pair.counts[0],
    )


def _judge(
    member: Member, pairs: list[Pair], streams: Mapping[str, HourlyMeans], hour: int, strictness: float
) -> Parting | None:
    hours, field = streams[member.stream], member.field
    heard = [(pair, found) for pair in pairs if (found := _compare(member, pair, streams, hour))]
    if (parted := hours.parted.get(field)) is not None:
        is_back = bool(heard) and all(found.excess <= strictness / 2 for _, found in heard)
        if is_back or hour - parted >= LASTING:
            was_told = field in hours.told
            del hours.parted[field]
            hours.told.discard(field)
            if not is_back:
                hours.fine.pop(field, None)
            hours.forget(field, *((parted - LAG, hour - DAY) if is_back else (-math.inf, parted)))
            return Parting(member, hour, "over" if is_back else "settled") if was_told else None
    if not heard or field in hours.told:
        return None
    strictness *= max(1, sum(hour - each < YEAR for each in hours.partings.get(field, ())))
    is_apart = all(found.excess > strictness for _, found in heard)
    if not is_apart or len({found.value > found.high for _, found in heard}) > 1:
        return None
    if len(heard) == 1 and parted is None and not _is_the_one(member, *heard[0], streams, hour):
        return None
    hours.parted.setdefault(field, hour)
    if hours.is_known(field, hour) or hours.is_fine(field, heard[0][1].excess / strictness, hour):
        return None
    hours.told.add(field)
    hours.partings[field] = [*hours.partings.get(field, ()), hour][-MOST_PARTINGS:]
    departure = replace(heard[0][1], excess=min(heard[0][1].excess / strictness, 1e6))
    return Parting(member, hour, "change", departure, tuple(pair.sibling for pair, _ in heard))


def _is_the_one(
    member: Member, pair: Pair, found: Departure, streams: Mapping[str, HourlyMeans], hour: int
) -> bool:
    """Of a lone pair: the yield that fell short, or else the field that has moved more in the last days."""
    if not pair.scale:
        return found.value < found.low
    mine, theirs = _day_means(*_recent(member, pair, streams, hour, 7 * DAY))
    earlier = slice(0, max(1, len(mine) - LAG))
    return bool(abs(mine[-1] - mine[earlier].mean()) > pair.scale * abs(theirs[-1] - theirs[earlier].mean()))
