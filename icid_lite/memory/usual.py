"""What earlier days make usual: for each test an edge, and the margin by which it must be passed."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from icid_lite._arrays import Array, Floats, Ints
from icid_lite._results import Aspect, Departure, Level
from icid_lite.memory import constants as c
from icid_lite.memory import summaries as m
from icid_lite.memory.days import FORMER, USUAL, Days
from icid_lite.memory.records import Records
from icid_lite.memory.slots import Known

UP, DOWN = 1, -1


class Test(NamedTuple):
    aspect: Aspect
    row: int  # of the summaries
    hours: int  # that the summary covers; 0 for a spell
    side: int
    share: float  # its margin: of the field's span, or of its own edge if it is no level
    uneven: float = c.UNEVEN

    @property
    def name(self) -> str:
        """As it is stored."""
        return f"{self.aspect}{'+' if self.side == UP else '-'}{self.hours}"


# Where several are passed at once, the first gives the words.
# One long spell in the past has moved the edge already, and must not delay the alert twice.
TESTS = (
    Test("rest", m.REST, 0, UP, c.LOOSE, uneven=0),
    Test("run", m.RUN, 0, UP, c.LOOSE, uneven=0),
    Test("still", m.STILL, 0, UP, c.STILL),
    *(Test("running", m.RUNNING, m.RUNNING_HOURS, side, c.SUSTAINED) for side in (UP, DOWN)),
    Test("duty", m.DUTY, 24, UP, c.SUSTAINED),
    *(Test("level", m.MEAN_1, 1, side, c.LEVEL) for side in (UP, DOWN)),
    *(Test("level", m.MEAN_24, 24, side, c.SUSTAINED) for side in (UP, DOWN)),
    *(Test("time_of_day", m.MEAN_4, 4, side, c.LOOSE) for side in (UP, DOWN)),
    Test("peak", m.PEAK_24, 24, DOWN, c.LEVEL),
    Test("base", m.BASE_24, 24, UP, c.SLIGHT, uneven=c.UNEVEN_BASE),
    Test("roughness", m.ROUGH_4, 4, UP, c.ROUGH),
    Test("roughness", m.ROUGH_24, 24, UP, c.LOOSE),
    *(Test("drift", m.MEAN_24, 24, side, c.LOOSE) for side in (UP, DOWN)),
    *(Test("jump", m.JUMP, 1, side, c.JUMP) for side in (UP, DOWN)),
)
# The tests by which a fault's size is told: up, down, rough and still.
SIZES = [
    next(number for number, test in enumerate(TESTS) if (test.aspect, test.side) == kind)
    for kind in (("level", UP), ("level", DOWN), ("roughness", UP), ("still", UP))
]
WEEK_HOURS = 24 * c.WEEK


def tests_of(*aspects: Aspect) -> Array:
    return np.array([test.aspect in aspects for test in TESTS])


_ROWS, _SIDES = np.array([test.row for test in TESTS]), np.array([test.side for test in TESTS])
_PLACES = (_SIDES == DOWN).astype(np.intp), _ROWS  # of each test, in a day's extremes
_SHARES, _UNEVEN = np.array([(test.share, test.uneven) for test in TESTS]).T
_BY_HOUR, _DRIFT, _BASE = tests_of("time_of_day"), tests_of("drift"), tests_of("base")
_SPELLS, _STILL, _ROUGHNESS, _DUTY = (
    tests_of("rest", "run", "still"),
    tests_of("still"),
    tests_of("roughness"),
    tests_of("duty"),
)
_OF_APPLIANCES = tests_of("rest", "run", "running", "duty")
_LEAST_DAYS = np.where(tests_of("time_of_day", "drift", "base", "jump"), c.WEEK, c.LEAST_DAYS)
_JUMP, _HAS_TAIL = tests_of("jump"), ~(_SPELLS | _OF_APPLIANCES | _BASE | _DRIFT)


def number_of(departure: Departure) -> int:
    """The number of the test that found it."""
    side = UP if departure.value > departure.high else DOWN
    same = [number for number, test in enumerate(TESTS) if test.aspect == departure.aspect]
    return max(same, key=lambda n: (TESTS[n].hours * c.HOUR == departure.seconds, TESTS[n].side == side))


class _Range(NamedTuple):
    """Of some summaries, over days. Each is (2, summaries): the high side, and the low side negated."""

    edge: Floats  # the most that is usual
    middle: Floats  # of the median day
    inner: Floats  # the most, but for one day in two weeks
    days: Floats

    def span(self, row: int) -> float:
        return float(self.inner[0, row] + self.inner[1, row])


def _range(days: Floats, usual: Array, counted: Array) -> _Range:
    """`days` is (days, 2, summaries). The `usual` ones tell its shape, and all `counted` ones its edge."""
    own = np.concatenate((days[usual], np.full((1, *days.shape[1:]), np.nan)))
    ordered, count = -np.sort(-own, axis=0), (own == own).sum(axis=0)  # highest first, NaN last
    middle, inner = np.take_along_axis(ordered, np.array((count // 2, count // (2 * c.WEEK))), axis=0)
    edge = np.fmax.reduce(days[counted], initial=np.nan)
    return _Range(edge, np.where(count, middle, edge), inner, (~np.isnan(days[counted])).sum(axis=0))


class Usual:
    def __init__(self, days: Days, records: Records, tick: float | None, kind: int = USUAL) -> None:
        """From the days of that kind. `tick` is a counter's least rise, if these are its rates."""
        usual = counted = days.kinds == kind
        if usual.sum() < c.DAYS:  # a repair is no news while the new usual is young
            counted = usual | (days.kinds == FORMER)
        whole = _range(days.extremes, usual, counted)
        if (counted != usual).any():
            whole.edge[:, m.JUMP] = np.fmax.reduce(whole.edge[:, m.JUMP])  # nor is the jump back
        old = _range(days.extremes[: -c.WEEK], usual[: -c.WEEK], counted[: -c.WEEK])
        high, low = whole.edge[0], -whole.edge[1]
        self._middle_high, self._middle_low = whole.middle[0].copy(), -whole.middle[1]
        self.levels = float(low[m.BOTTOM]), float(high[m.TOP])
        readings = float(low[m.LOW]), float(high[m.HIGH])
        size, step = max(map(abs, readings)), float(low[m.FINEST])
        self.is_switch = not step < size / 2  # such a step is no last digit
        self.least = (
            c.STEPS * tick if tick else max(1e-100, c.FLAT * size if self.is_switch else c.STEPS * step)
        )
        height = self._learn_levels(whole, readings, days.count)

        # Each is (2, tests). A drift is held against the days until a week ago.
        edges, middles, counts = (
            np.where(_DRIFT, before[:, _ROWS], each[:, _ROWS])
            for each, before in ((whole.edge, old.edge), (whole.middle, old.middle), (whole.days, old.days))
        )
        self._ranges = np.column_stack((-edges[1], edges[0]))
        own = _PLACES[0], np.arange(len(TESTS))
        self._edges = edges[own]
        span = float(np.fmax(whole.span(m.MEAN_1), height))
        spans = np.where(_DRIFT, np.fmax(old.span(m.MEAN_1), height), span)
        scales = np.where(_SPELLS | _ROUGHNESS | _DUTY, self._edges, spans)
        room = np.maximum(_SHARES * scales, self._floors(span))
        room[_OF_APPLIANCES if math.isnan(height) else _JUMP] = np.nan  # to jump is an appliance's job
        room[_BASE & (self._edges == 0)] = 1e-100  # any flow differs from none
        room[_STILL & (self._edges >= c.DAY)] = np.nan  # one that stands still for days is not stuck
        # Where most of the range lies on one side of the median day, as with rain, more is to come there.
        with np.errstate(all="ignore"):
            lopsided = np.nan_to_num((self._edges - middles[own]) / (edges[0] + edges[1])).clip(0, 1)
        uneven = _UNEVEN + _HAS_TAIL * lopsided**3

        # From here on each is (tests, hours of the week).
        edge, middle, count, room = (
            each[:, None].repeat(WEEK_HOURS, axis=1)
            for each in (self._edges, middles[own], counts[own], room)
        )
        edge[_BY_HOUR], middle[_BY_HOUR], count[_BY_HOUR], is_busy = _by_hour(days, usual, counted, span)
        room[np.ix_(_BY_HOUR & (_SIDES == DOWN), is_busy)] *= c.LEVEL / c.LOOSE  # a timetable does not shift
        youth = np.where(count < _LEAST_DAYS[:, None], np.nan, 1 + c.YOUTH / np.maximum(count, 1))
        youth[_SPELLS] **= 0.5  # a day holds many of them
        margins = (room + uneven[:, None] * (edge - middle)) * youth
        margins = np.maximum(margins, records.margins(pressing=_SPELLS)[:, None])
        self.margins = margins[:, 0].copy()  # at α = 3, or NaN for no judgement
        self._hour_edges = edge[_BY_HOUR]
        # What is too little for the level at any time is too little at one time.
        self._hour_margins = np.maximum(margins[_BY_HOUR], margins[SIZES[:2]])

    def _learn_levels(self, whole: _Range, readings: tuple[float, float], days: int) -> float:
        """Sets `known`. Returns the step from off to on, or NaN if the field is no appliance."""
        rest, pause = float(self._middle_low[m.LOW]), float(self._middle_high[m.PAUSE])
        if math.isnan(height := float(self._middle_low[m.RUNNING]) - rest):
            # It has not been seen to run. Its peak may be a heater's, and the motor draw far less.
            height = (float(self._middle_high[m.PEAK_4]) - rest) / 2
        # Until a day has shown the pace, any of one an hour or more is expected.
        patience = min(max(c.SLOT, c.GAP_PAUSES * (c.HOUR if math.isnan(pause) else pause)), 2 * c.DAY)
        self.known = Known(patience, *readings, off=rest + height / 4, on=rest + height / 2)
        # An appliance keeps to two levels and switches daily; twice daily, if few days are known.
        cycle, between = whole.inner[0, m.REST] + whole.inner[0, m.RUN], whole.inner[0, m.BETWEEN]
        switches = cycle < (c.DAY if days >= c.WEEK else c.DAY / 2)
        # Noise dips below the threshold now and then, which is no rest.
        noise, duty = c.NOISE * self._middle_high[m.ROUGH_24], self._middle_low[m.DUTY]
        switches &= not (height < noise and duty > 1 - c.DIPS)
        return height if height > self.least and between < c.BETWEEN and switches else math.nan

    def _floors(self, span: float) -> Floats:
        """(tests,): the least that matters, each in its own unit."""
        floors = np.full(len(TESTS), self.least)
        floors[_SPELLS] = c.SETTLE
        floors[_DUTY] = c.SLIGHT
        floors[_ROUGHNESS] = max(c.SLIGHT * span, self.least / c.NOISE)
        return floors

    def compare(self, summaries: Floats, hours: Ints) -> tuple[Floats, Floats, Floats]:
        """Each (tests, slots): the value, its edge, and by how many margins it lies beyond that.

        Values and edges of a low side are negated. `hours` are of the week, or -1 if that is not known.
        """
        values = summaries[_ROWS] * _SIDES[:, None]
        edges, margins = (each[:, None].repeat(len(hours), axis=1) for each in (self._edges, self.margins))
        edges[_BY_HOUR] = np.where(hours < 0, np.nan, self._hour_edges[:, hours])
        margins[_BY_HOUR] = self._hour_margins[:, hours]
        return values, edges, (values - edges) / margins

    def overshoots(self, days: Days, which: Array) -> Floats:
        """(days, tests): by how much each passed its edges, in each test's unit, as far as that counts."""
        beyond: Floats = days.extremes[which][:, *_PLACES] - self._edges
        # One outrage counts as no more than a few margins. A field that has never moved has none to speak of.
        beyond = np.minimum(
            beyond, np.where(self.margins < 1e-90, beyond / c.GROWTH, c.GROWTH * self.margins)
        )
        hours, means = days.hours_of_week[which], days.hours[which]
        hourly = np.array((means, -means)) - np.where(hours < 0, np.nan, self._hour_edges[:, hours])
        beyond[:, _BY_HOUR] = np.fmax.reduce(
            np.minimum(hourly, c.GROWTH * self._hour_margins[:, hours]), axis=2
        ).T
        return beyond

    def passed_on(self, days: Days, strictness: float, switching: bool = True) -> Array:
        """(days,): whether each is unusual, its times apart. `switching`: by an appliance's tests too."""
        passed = days.extremes[:, *_PLACES] - self._edges > strictness * self.margins
        unusual: Array = passed[:, ~_BY_HOUR & (switching | ~_OF_APPLIANCES)].any(axis=1)
        return unusual

    def departure(self, field: str, counter: bool, excess: Floats, summaries: Floats, hour: int) -> Departure:
        """The first test that one slot has passed."""
        number = int((excess > 1).argmax())
        test, (low, high) = TESTS[number], self._ranges[number].tolist()
        value = float(summaries[test.row])
        if test.aspect == "time_of_day":
            low, high = -float(self._hour_edges[1, hour]), float(self._hour_edges[0, hour])
        middle = (self._middle_high + self._middle_low) / 2
        match test.aspect:
            case "rest":
                old, new = middle[m.RUNNING], summaries[m.BOTTOM]
            case "run":
                old, new = middle[m.MEAN_24], np.fmax(summaries[m.RUNNING], summaries[m.BOTTOM])
            case "still":
                old, new = middle[m.MEAN_24], summaries[m.HIGH]
            case "jump":
                old, new = summaries[m.MEAN_24], summaries[m.MEAN_1]
            case "duty" | "roughness":
                old, new = middle[m.MEAN_24], summaries[m.MEAN_24 if test.hours == 24 else m.MEAN_4]
            case _:
                old, new = (low + high) / 2, value
        noise = (middle[m.ROUGH_4], value if test.aspect == "roughness" else summaries[m.ROUGH_4])
        before, after = (Level(*np.nan_to_num(pair).tolist()) for pair in zip((old, new), noise, strict=True))
        seconds = test.hours * c.HOUR or value
        largest = min(float(np.nanmax(excess)), 1e6)
        return Departure(field, test.aspect, seconds, value, low, high, largest, before, after, counter)


def _by_hour(days: Days, usual: Array, counted: Array, span: float) -> tuple[Floats, Floats, Floats, Array]:
    """Of the mean over 4 hours, at each hour of the week: edge, middle and days as in `_Range`, and whether
    the field is always busy then. What happens at one hour may come an hour off.
    """
    near = np.array([days.hours[:, (np.arange(24) + shift) % 24] for shift in (-1, 0, 1)])
    daily = _range(np.stack((np.fmax.reduce(near), np.fmax.reduce(-near)), axis=1), usual, counted)
    edge, middle, _, count = (np.tile(each, c.WEEK) for each in daily)

    # Weekdays that are always busy at an hour, while others are not, get a low edge of their own.
    hours, means = days.hours_of_week[counted], days.hours[counted]
    there = (hours >= 0) & (means == means)
    lows = np.full(WEEK_HOURS, np.nan)
    np.fmin.at(lows, hours[there], means[there])
    lows = np.fmin.reduce([lows[(np.arange(WEEK_HOURS) + shift) % WEEK_HOURS] for shift in (-1, 0, 1)])
    lows = lows.reshape(c.WEEK, 24)
    # On 32 bits, bincount refuses int64.
    seen = np.bincount(hours[there].astype(np.intp), minlength=WEEK_HOURS).reshape(c.WEEK, 24)
    idle = -daily.edge[1]
    is_busy = lows > (np.fmax.reduce(lows) + idle) / 2
    busy = np.fmin.reduce(np.where(is_busy, lows, np.nan))
    is_busy &= (busy - idle > c.LOOSE * span) & ((seen * is_busy).sum(axis=0) > c.WEEK)
    edge[1] = np.where(is_busy, -busy, -idle).ravel()
    return edge, np.minimum(middle, edge), count, is_busy.ravel()


@cache
def nothing_known() -> Usual:
    return Usual(Days(), Records(len(TESTS)), None)
