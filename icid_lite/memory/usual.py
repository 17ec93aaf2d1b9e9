"""What earlier days make usual: for each test an edge, and the margin by which it must be passed."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from icid_lite._arrays import Floats, Ints
from icid_lite._results import Aspect, Departure, Level
from icid_lite.memory import constants as c
from icid_lite.memory import summaries as m
from icid_lite.memory.days import Days
from icid_lite.memory.slots import Known

UP, DOWN = 1, -1


class Test(NamedTuple):
    aspect: Aspect
    row: int  # of the summaries
    hours: int  # that the summary covers; 0 for a spell
    side: int

    @property
    def name(self) -> str:
        """As it is stored."""
        return f"{self.aspect}{'+' if self.side == UP else '-'}{self.hours}"


# Where several are passed at once, the first gives the words.
TESTS = (
    Test("rest", m.REST, 0, UP),
    Test("run", m.RUN, 0, UP),
    Test("still", m.STILL, 0, UP),
    *(Test("running", m.RUNNING, m.RUNNING_HOURS, side) for side in (UP, DOWN)),
    Test("duty", m.DUTY, 24, UP),
    *(Test("level", row, hours, side) for row, hours in m.MEANS for side in (UP, DOWN)),
    *(Test("time_of_day", m.MEAN_4, 4, side) for side in (UP, DOWN)),
    Test("peak", m.PEAK_4, 4, DOWN),
    Test("peak", m.PEAK_24, 24, DOWN),
    Test("base", m.BASE_24, 24, UP),
    Test("roughness", m.ROUGH_4, 4, UP),
    Test("roughness", m.ROUGH_24, 24, UP),
    *(Test("drift", m.MEAN_24, 24, side) for side in (UP, DOWN)),
)
# The tests by which a fault's size is told: up, down, rough and still.
SIZES = [
    next(number for number, test in enumerate(TESTS) if (test.aspect, test.side) == kind)
    for kind in (("level", UP), ("level", DOWN), ("roughness", UP), ("still", UP))
]
_ROWS, _SIDES = np.array([test.row for test in TESTS]), np.array([test.side for test in TESTS])
_BY_HOUR = [number for number, test in enumerate(TESTS) if test.aspect == "time_of_day"]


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


def _range(days: Floats, faults: Ints) -> _Range:
    """`days` is (days, 2, summaries). Those of a fault count only for as far as several faults went."""
    sound = np.concatenate((days[faults == 0], np.full((1, *days.shape[1:]), np.nan)))
    ordered, count = -np.sort(-sound, axis=0), (sound == sound).sum(axis=0)  # highest first, NaN last
    middle, inner = np.take_along_axis(ordered, np.array((count // 2, count // (2 * c.WEEK))), axis=0)
    edge = ordered[0].copy()
    if len(numbers := set(faults.tolist()) - {0}) >= c.REPEATS:
        worst = np.array([np.fmax.reduce(days[faults == number]) for number in numbers])
        edge = np.fmax(edge, -np.sort(-worst, axis=0)[c.REPEATS - 1])
    return _Range(edge, middle, inner, count)


class Usual:
    def __init__(self, days: Days, tick: float | None) -> None:
        """`tick` is a counter's least rise, if these are its rates."""
        whole, old = (
            _range(days.extremes, days.faults),
            _range(days.extremes[: -c.WEEK], days.faults[: -c.WEEK]),
        )
        (high, low), (self._middle_high, self._middle_low) = (
            x * [[1], [-1]] for x in (whole.edge, whole.middle)
        )
        self.levels = float(low[m.BOTTOM]), float(high[m.TOP])
        readings = float(low[m.LOW]), float(high[m.HIGH])
        self.least = c.STEPS * tick if tick else _least_margin(max(map(abs, readings)), float(low[m.FINEST]))

        rest, pause = float(self._middle_low[m.LOW]), float(self._middle_high[m.PAUSE])
        if math.isnan(height := float(self._middle_low[m.RUNNING]) - rest):
            # It has not been seen to run. Its peak may be a heater's, and the motor draw far less.
            height = (float(self._middle_high[m.PEAK_4]) - rest) / 2
        # Until a day has shown the pace, any of one an hour or more is expected.
        patience = min(max(c.SLOT, c.PATIENCE * (c.HOUR if math.isnan(pause) else pause)), 2 * c.DAY)
        self.known = Known(patience, *readings, off=rest + height / 4, on=rest + height / 2)
        # An appliance keeps to two levels and switches daily; twice daily, if few days are known.
        cycle, between = whole.inner[0, m.REST] + whole.inner[0, m.RUN], whole.inner[0, m.BETWEEN]
        switches = cycle < (c.DAY if len(days.faults) >= c.WEEK else c.DAY / 2)
        # Noise dips below the threshold now and then, which is no rest.
        noise, duty = c.NOISE * self._middle_high[m.ROUGH_24], self._middle_low[m.DUTY]
        switches &= not (height < noise and duty > 1 - c.BETWEEN)
        self._height = height if height > self.least and between < c.BETWEEN and switches else math.nan

        # (tests, 2): the usual range. (tests,): the margin at α = 3, or NaN for no judgement.
        self._ranges, self._margins = np.empty((len(TESTS), 2)), np.empty(len(TESTS))
        for number, test in enumerate(TESTS):
            among, place = old if test.aspect == "drift" else whole, (int(test.side == DOWN), test.row)
            self._ranges[number] = -among.edge[1, test.row], among.edge[0, test.row]
            self._margins[number] = _widened(self._margin(test, among), among, test)[place]

        # What happens at one hour may come an hour early or late.
        near = np.stack([np.roll(days.hours, shift, axis=1) for shift in (-1, 0, 1)])
        by_hour = _range(np.stack((np.fmax.reduce(near), np.fmax.reduce(-near)), axis=1), days.faults)
        self._hour_edges = by_hour.edge
        test = TESTS[_BY_HOUR[0]]
        self._hour_margins = _widened(self._margin(test, whole), by_hour, test)

    def _margin(self, test: Test, among: _Range) -> float:
        span = float(np.fmax(among.span(m.MEAN_1), self._height))
        top, if_appliance = float(among.edge[0, test.row]), 0 * self._height
        match test.aspect:
            case "level":
                return max((c.LEVEL if test.hours < 24 else c.SUSTAINED) * span, self.least)
            case "time_of_day" | "drift":
                return max(c.LOOSE * span, self.least)
            case "peak":
                return max(c.PEAK * span, self.least)
            case "base":  # by its own range, so that a small leak shows beside large daily use
                own = c.LEVEL * among.span(test.row) + c.SLIGHT * among.span(m.MEAN_1)
                return max(own, self.least if top else 1e-100)  # any flow differs from none
            case "running":
                return c.APPLIANCE * self._height
            case "duty":
                return c.APPLIANCE * max(top, c.APPLIANCE) + if_appliance
            case "roughness":
                return c.ROUGH * max(top, c.SLIGHT * span, self.least / c.NOISE)
            case "still":  # one that stands still for days is not stuck when it does so again
                return max(top, c.LEAST_SPELL) if top < c.DAY else math.nan
            case "rest" | "run":
                return max(float(among.middle[0, test.row]), c.LEAST_SPELL) + if_appliance

    def compare(self, summaries: Floats, hours: Ints) -> tuple[Floats, Floats, Floats]:
        """Each (tests, slots): the value, its edge, and by how many margins it lies beyond that.

        Values and edges of a low side are negated. An hour of -1 is not known.
        """
        values = summaries[_ROWS] * _SIDES[:, None]
        edges = np.where(_SIDES == UP, self._ranges[:, 1], -self._ranges[:, 0])[:, None].repeat(len(hours), 1)
        margins = self._margins[:, None].repeat(len(hours), axis=1)
        edges[_BY_HOUR] = np.where(hours < 0, np.nan, self._hour_edges[:, hours])
        margins[_BY_HOUR] = self._hour_margins[:, hours]
        return values, edges, (values - edges) / margins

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
            case "duty" | "roughness":
                old, new = middle[m.MEAN_24], summaries[m.MEAN_24 if test.hours == 24 else m.MEAN_4]
            case _:
                old, new = (low + high) / 2, value
        noise = (middle[m.ROUGH_4], value if test.aspect == "roughness" else summaries[m.ROUGH_4])
        before, after = (Level(*np.nan_to_num(pair).tolist()) for pair in zip((old, new), noise, strict=True))
        seconds = test.hours * c.HOUR or value
        largest = min(float(np.nanmax(excess)), 1e6)
        return Departure(field, test.aspect, seconds, value, low, high, largest, before, after, counter)


@cache
def nothing_known() -> Usual:
    return Usual(Days(), None)


def _widened(margin: float, among: _Range, test: Test) -> Floats:
    """A sensor whose days differ gets more room, and so does one of which few days are known."""
    least_days = c.WEEK if test.aspect in ("time_of_day", "drift", "base") else c.LEAST_DAYS
    # One long spell in the past has moved the edge already, and must not delay the alert twice.
    uneven = 0 if test.aspect in ("rest", "run") else c.UNEVEN
    youth = np.where(among.days < least_days, np.nan, 1 + c.YOUTH / np.maximum(among.days, 1))
    widened: Floats = (margin + uneven * (among.edge - among.middle)) * youth
    return widened


def _least_margin(size: float, step: float) -> float:
    """For a field whose readings reach `size`. A step that is half of that is a switch, and no last digit."""
    return max(1e-100, c.STEPS * step if step < size / 2 else c.FLAT * size)
