"""Lays out a chart for `templates/chart.html`. It makes no markup, so names are escaped in one place.

Shapes are in a box of WIDTH by HEIGHT that is stretched to fit. Labels are placed in percent of it, so they
keep their size on any screen.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from agent.alerts.numbers import spaced
from agent.charting import Scale, columns
from agent.store.history.layout import DAY, MINUTE
from agent.store.history.reader import PastAlert, Point
from agent.web import switches
from agent.web.fields import Field
from agent.web.series import (
    LAG,
    Series,
    Span,
    merged,
    multiplied,
    split,
    thinned,
    widened,
    without_narrow_gaps,
)
from agent.web.wording import local, reading, time_ticks, value_ticks

WIDTH, HEIGHT = 2000, 500
# These bound a chart's weight, whatever the history holds.
COLUMNS, SMALL_COLUMNS, PROBES, MARKS = 400, 72, 40, 25
NARROW_TIMES = 4  # labels that fit under a chart on a phone
RESOLUTION = 1e-9  # of their size, by which readings must differ for labels to tell them apart
FAR = 4  # a limit more than this many ranges away would flatten the readings, and is only named
_GOOD_NEWS = "recovered", "resumed", "test"


@dataclass(frozen=True)
class Mark:
    x: float
    alert: PastAlert
    others: int  # at the same place


@dataclass(frozen=True)
class Chart:
    field: Field
    series: Series
    whole: Point  # all of its points as one
    line: str
    spread: str
    usual: str
    gaps: str
    limits: list[tuple[float, str]]
    latest: tuple[float, float] | None
    values: list[tuple[float, str]]
    times: list[tuple[float, str]]
    marks: list[Mark]
    probes: list[tuple[float, str]]  # what the pointer shows
    words: tuple[str, ...]  # of a switch

    @property
    def description(self) -> str:
        if self.words:
            return switches.describe(self.words, self.whole)
        low, mean, high = _figures(self.whole, self.whole.high - self.whole.low)
        unit = spaced(self.field.unit)
        return f"{low}{unit} throughout" if low == high else f"{low} to {high}{unit}, mean {mean}"

    @property
    def narrow_times(self) -> list[float]:
        """The places of the times that a narrow screen has room for: every other, and so that days stay."""
        if len(self.times) <= NARROW_TIMES:
            return [x for x, _ in self.times]
        first_day = next((index for index, (_, label) in enumerate(self.times) if ":" not in label), 0)
        return [x for x, _ in self.times[first_day % 2 :: 2]]

    @property
    def label_width(self) -> int:
        """In steps of two characters."""
        return min(8, (max((len(label) for _, label in self.values), default=0) + 1) // 2)


def is_good_news(alert: PastAlert) -> bool:
    return alert.message.get("kind") in _GOOD_NEWS


@dataclass(frozen=True)
class _Box:
    """Turns times and values into places: in percent, or in the box's own units if a size is given."""

    start: float
    stop: float
    scale: Scale

    def x(self, moment: float, size: int = 100) -> float:
        share = min(max((moment - self.start) / (self.stop - self.start), 0), 1)
        return round(size * share, 2 if size == 100 else None)

    def y(self, value: float, size: int = 100) -> float:
        low, high = self.scale.low, self.scale.high
        return round(size * (high - value) / (high - low), 2 if size == 100 else None)

    def path(self, corners: Iterable[tuple[float, float]]) -> str:
        return "M" + " ".join(f"{self.x(moment, WIDTH)} {self.y(value, HEIGHT)}" for moment, value in corners)

    def band(self, sections: Sequence[tuple[float, float, float]]) -> str:
        """The closed shape through each time's low and high."""
        upper = [(moment, high) for moment, _, high in sections]
        lower = [(moment, low) for moment, low, _ in reversed(sections)]
        return self.path(upper + lower) + "z"

    def stripe(self, span: Span) -> str:
        left, right = (self.x(moment, WIDTH) for moment in span)
        return f"M{left} 0H{right}V{HEIGHT}H{left}z"


def lay_out(field: Field, series: Series, alerts: Sequence[PastAlert], small: bool = False) -> Chart | None:
    """None if there is nothing to draw."""
    if not series.points:
        return None
    now = time.time()
    series = multiplied(series, field.factor)
    whole = merged(series.points)
    words = field.kind.words if {whole.low, whole.high} <= {0, 1} else ()
    values = [whole.low, whole.high, *(edge for point in series.usual for edge in point.usual or ())]
    latest = None
    if field.time and field.value is not None and max(series.start, now - LAG) <= field.time <= series.stop:
        latest = field.time, field.value
        values.append(field.value)
    scale = switches.SCALE if words else _scale(values, field.limits.values())
    box = _Box(series.start, series.stop, scale)
    # A switch's steps have two corners for each column.
    column = (series.stop - series.start) / (SMALL_COLUMNS if small else COLUMNS) * (2 if words else 1)
    runs, gaps = without_narrow_gaps(*split(series, now), column)
    if words and not field.kind.is_learned:  # a door speaks when it moves, so its pauses are no gaps
        runs, gaps = [list(series.points)], []
    runs = [thinned(run, column) for run in runs]
    runs = [switches.stepped(run, column) if words else widened(run) for run in runs]
    ticks = list(enumerate(map(switches.short, words))) or value_ticks(scale)
    limits = {} if words else field.limits
    return Chart(
        field,
        series,
        whole,
        line="".join(_line(box, run) for run in runs),
        spread="".join(_spread(box, run) for run in runs),
        usual="" if words else _usual(box, series.usual, column),
        gaps="".join(map(box.stripe, gaps)),
        limits=[(box.y(value), field.limit_text(side)) for side, value in limits.items() if value in scale],
        latest=latest and (box.x(latest[0]), box.y(latest[1])),
        values=[] if small else [(box.y(value), label) for value, label in ticks],
        times=[] if small else [(box.x(moment), label) for moment, label in time_ticks(box.start, box.stop)],
        marks=_marks(box, alerts),
        probes=[] if small else _probes(box, series.points, whole.high - whole.low, words),
        words=words,
    )


def _scale(values: Sequence[float], limits: Iterable[float]) -> Scale:
    low, high = min(values), max(values)
    reach = FAR * ((high - low) or abs(high) or 1)
    near = [limit for limit in limits if low - reach <= limit <= high + reach]
    return Scale.around(min([low, *near]), max([high, *near]), RESOLUTION)


def _line(box: _Box, run: Sequence[Point]) -> str:
    """It ends in a stroke of no length, which is drawn as a dot and shows a reading that stands alone."""
    return box.path((point.middle, point.mean) for point in run) + "h0"


def _spread(box: _Box, run: Sequence[Point]) -> str:
    if not any(point.low < point.high for point in run):
        return ""
    return box.band([(point.middle, point.low, point.high) for point in run])


def _usual(box: _Box, points: Sequence[Point], column: float) -> str:
    """A band in steps. It holds until the next is known, as a gap changes nothing that is usual."""
    steps = [(point.time, point.usual) for point in points if point.usual]
    steps = [near[0] for near in columns(steps, lambda step: step[0] // (4 * column))]
    steps = [next(same) for _, same in groupby(steps, lambda step: [box.y(edge, HEIGHT) for edge in step[1]])]
    if not steps:
        return ""
    stops = [*(start for start, _ in steps[1:]), box.stop]
    sections = []
    for (start, (low, high)), stop in zip(steps, stops, strict=True):
        sections += [(start, low, high), (stop, low, high)]
    return box.band(sections)


def _lightness(alert: PastAlert) -> tuple[bool, ...]:
    return is_good_news(alert), bool(alert.held), alert.message.get("kind") == "change"


def _marks(box: _Box, alerts: Sequence[PastAlert]) -> list[Mark]:
    """Of alerts that are too close to tell apart, the gravest stands for all."""
    places: dict[int, list[PastAlert]] = {}
    for alert in alerts:
        if box.start <= alert.time <= box.stop:
            places.setdefault(int(box.x(alert.time) * MARKS / 100), []).append(alert)
    chosen = ((min(near, key=_lightness), near) for near in places.values())
    return [Mark(box.x(alert.time), alert, len(near) - 1) for alert, near in chosen]


def _figures(point: Point, spread: float) -> list[str]:
    return [reading(value, spread) for value in (point.low, point.mean, point.high)]


def _probes(
    box: _Box, points: Sequence[Point], spread: float, words: Sequence[str]
) -> list[tuple[float, str]]:
    def probe_of(point: Point) -> float:
        return min(PROBES - 1, box.x(point.middle) * PROBES // 100)

    found = []
    for column in columns(points, probe_of):
        point = merged(column)
        if point.step >= 2 * DAY:
            when = local(point.time, "%-d %b")
        elif box.stop - box.start < PROBES * MINUTE:
            when = local(point.time, "%H:%M:%S")
        else:
            when = local(point.time)
        if words:
            text = switches.describe(words, point)
        else:
            low, mean, high = _figures(point, spread)
            text = mean if low == high else f"{mean} ({low} to {high})"
        found.append((probe_of(column[0]) * 100 / PROBES, f"{when}: {text}"))
    return found
