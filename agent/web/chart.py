"""Lays out a chart for `templates/chart.html`. It makes no markup, so names are escaped in one place.

Shapes are in a box of WIDTH by HEIGHT that is stretched to fit. Labels are placed in percent of it, so they
keep their size on any screen.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from agent.alerts.numbers import spaced
from agent.charting import Scale, columns
from agent.store.history.layout import DAY, HOUR, MINUTE
from agent.store.history.reader import PastAlert, Point
from agent.web.overview import Field
from agent.web.wording import exact, local, reading, time_ticks, value_ticks

WIDTH, HEIGHT = 2000, 500
# These bound a chart's weight, whatever the history holds.
COLUMNS, SMALL_COLUMNS, PROBES, MARKS = 400, 72, 40, 25
RESOLUTION = 1e-9  # of their size, by which readings must differ for labels to tell them apart
FAR = 4  # a limit more than this many ranges away would flatten the readings, and is only named
LAG = 16 * MINUTE  # by which the history may be behind the daemon
GAP_PAUSES = 3  # a gap is this many of the sensor's ordinary pauses
_GOOD_NEWS = "recovered", "resumed", "test"

Span = tuple[float, float]  # a start and a stop


@dataclass(frozen=True)
class Series:
    start: float
    stop: float
    points: Sequence[Point]
    usual: Sequence[Point]  # the hours or days that have a usual range
    is_first: bool = True  # nothing came before, so the time up to its first point is no gap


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
    whole = merged(series.points)
    values = [whole.low, whole.high, *(edge for point in series.usual for edge in point.usual or ())]
    latest = None
    if field.time and field.value is not None and max(series.start, now - LAG) <= field.time <= series.stop:
        latest = field.time, field.value
        values.append(field.value)
    scale = _scale(values, field.limits.values())
    box = _Box(series.start, series.stop, scale)
    column = (series.stop - series.start) / (SMALL_COLUMNS if small else COLUMNS)
    runs, gaps = _without_narrow_gaps(*split(series, now), column)
    runs = [_widened(thinned(run, column)) for run in runs]
    unit = spaced(field.unit)
    return Chart(
        field,
        series,
        whole,
        line="".join(_line(box, run) for run in runs),
        spread="".join(_spread(box, run) for run in runs),
        usual=_usual(box, series.usual, column),
        gaps="".join(map(box.stripe, gaps)),
        limits=[
            (box.y(value), f"{side} {exact(value)}{unit}")
            for side, value in field.limits.items()
            if value in scale
        ],
        latest=latest and (box.x(latest[0]), box.y(latest[1])),
        values=[] if small else [(box.y(value), label) for value, label in value_ticks(scale)],
        times=[] if small else [(box.x(moment), label) for moment, label in time_ticks(box.start, box.stop)],
        marks=_marks(box, alerts),
        probes=[] if small else _probes(box, series.points, whole.high - whole.low),
    )


def _scale(values: Sequence[float], limits: Iterable[float]) -> Scale:
    low, high = min(values), max(values)
    reach = FAR * ((high - low) or abs(high) or 1)
    near = [limit for limit in limits if low - reach <= limit <= high + reach]
    return Scale.around(min([low, *near]), max([high, *near]), RESOLUTION)


def split(series: Series, now: float) -> tuple[list[list[Point]], list[Span]]:
    """The unbroken runs of points, and the spans that have no readings."""
    if not series.points:
        return [], []
    first, last = series.points[0], series.points[-1]
    longest = _longest_pauses(series.points)
    runs = [[first]]
    gaps = []
    if not series.is_first and first.time - series.start > longest[first.step]:
        gaps.append((series.start, first.time))
    for before, point in pairwise(series.points):
        if point.time - before.time > max(longest[before.step], longest[point.step]):
            gaps.append((before.stop, point.time))
            runs.append([])
        runs[-1].append(point)
    if min(series.stop, now - LAG) - last.stop > longest[last.step]:
        gaps.append((last.stop, series.stop))
    return runs, gaps


def _longest_pauses(points: Sequence[Point]) -> dict[int, float]:
    """By step, how far apart two points may start with no gap between. A slow sensor skips most minutes."""
    found = {}
    for step in {point.step for point in points}:
        pauses = sorted(b.time - a.time for a, b in pairwise(points) if a.step == b.step == step)
        ordinary = pauses[int(0.8 * (len(pauses) - 1))] if pauses else step
        # In a row of full hours or days, one that is missing is a gap already.
        found[step] = step if ordinary == step >= HOUR else GAP_PAUSES * ordinary
    return found


def _without_narrow_gaps(
    runs: list[list[Point]], gaps: list[Span], column: float
) -> tuple[list[list[Point]], list[Span]]:
    """Hundreds of gaps that are too thin to see would cost more than the readings."""
    least = column if len(gaps) > PROBES else 0
    joined = runs[:1]
    for run in runs[1:]:
        if run[0].time - joined[-1][-1].stop < least:
            joined[-1] += run
        else:
            joined.append(run)
    return joined, [(start, stop) for start, stop in gaps if stop - start >= least]


def thinned(points: Sequence[Point], seconds: float) -> list[Point]:
    """At most one point for so many seconds. The extremes stay, so no spike is lost."""
    return [merged(column) for column in columns(points, lambda point: point.time // seconds)]


def merged(points: Sequence[Point]) -> Point:
    first, last = points[0], points[-1]
    if len(points) == 1:
        return first
    count = sum(point.count for point in points)
    low = min(point.low for point in points)
    high = max(point.high for point in points)
    mean = sum(point.mean * (point.count / count) for point in points)
    mean = min(max(mean, low), high)  # rounding may have put it outside
    return Point(first.time, round(last.stop - first.time), count, low, mean, high)


def _widened(run: list[Point]) -> list[Point]:
    """A minute or hour that stands alone is drawn over its whole length."""
    if len(run) > 1:
        return run
    return [replace(run[0], time=run[0].time + offset, step=0) for offset in (0, run[0].step)]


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


def _probes(box: _Box, points: Sequence[Point], spread: float) -> list[tuple[float, str]]:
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
        low, mean, high = (reading(value, spread) for value in (point.low, point.mean, point.high))
        text = f"{when}: {mean}" if low == high else f"{when}: {mean} ({low} to {high})"
        found.append((probe_of(column[0]) * 100 / PROBES, text))
    return found
