"""Lays out a chart for `templates/chart.html`. It makes no markup, so names are escaped in one place.

Shapes are in a box of WIDTH by HEIGHT that is stretched to fit. Labels are placed in percent of it, so they
keep their size on any screen.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from agent.alerts.numbers import spaced
from agent.store.history.layout import DAY
from agent.store.history.reader import PastAlert, Point
from agent.web.overview import Field
from agent.web.series import LAG, Series, merged, split, thinned
from agent.web.ticks import time_ticks, value_ticks
from agent.web.wording import exact, local, reading

WIDTH, HEIGHT = 2000, 500
# These bound a chart's weight, whatever the history holds.
COLUMNS, SMALL_COLUMNS, PROBES, MARKS = 400, 72, 40, 25
MARGIN = 0.08  # of the range, above and below it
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

    @property
    def label_width(self) -> int:
        """In steps of two characters."""
        return min(8, (max((len(label) for _, label in self.values), default=0) + 1) // 2)


def is_good_news(alert: PastAlert) -> bool:
    return alert.message.get("kind") in _GOOD_NEWS


class _Scale:
    def __init__(self, series: Series, values: Sequence[float], limits: Iterable[float]) -> None:
        self.start, self.stop = series.start, series.stop
        low, high = min(values), max(values)
        reach = FAR * ((high - low) or abs(high) or 1)
        near = [limit for limit in limits if low - reach <= limit <= high + reach]
        low, high = min([low, *near]), max([high, *near])
        flat = high - low <= max(1e-9 * abs(high), 1e-200)
        margin = max(0.05 * abs(high), abs(high) < 1e-200) if flat else MARGIN * (high - low)
        self.low, self.high = low - margin, high + margin

    def x(self, moment: float, size: int = 100) -> float:
        share = min(max((moment - self.start) / (self.stop - self.start), 0), 1)
        return round(size * share, 2 if size == 100 else None)

    def y(self, value: float, size: int = 100) -> float:
        return round(size * (self.high - value) / (self.high - self.low), 2 if size == 100 else None)

    def path(self, corners: Iterable[tuple[float, float]]) -> str:
        return "M" + " ".join(f"{self.x(t, WIDTH)} {self.y(value, HEIGHT)}" for t, value in corners)


def lay_out(field: Field, series: Series, alerts: Sequence[PastAlert], small: bool = False) -> Chart | None:
    """None if there is nothing to draw."""
    now, span = time.time(), series.stop - series.start
    if not series.points:
        return None
    whole = merged(series.points)
    values = [whole.low, whole.high, *(edge for point in series.usual for edge in point.usual or ())]
    latest = None
    if field.time and field.value is not None and max(series.start, now - LAG) <= field.time <= series.stop:
        latest = field.time, field.value
        values.append(field.value)
    scale = _Scale(series, values, field.limits.values())
    column = span / (SMALL_COLUMNS if small else COLUMNS)
    runs, gaps = _without_narrow_gaps(*split(series, now), column)
    runs = [_widened(thinned(run, column)) for run in runs]
    unit = spaced(field.unit)
    return Chart(
        field,
        series,
        whole,
        # A line of no length is drawn as a dot, which shows a reading that stands alone.
        line="".join(scale.path((_middle(p), p.mean) for p in run) + "h0" for run in runs),
        spread="".join(_spread(scale, run) for run in runs if any(p.low < p.high for p in run)),
        usual=_usual(scale, series.usual, column),
        gaps="".join(
            f"M{scale.x(a, WIDTH)} 0H{scale.x(b, WIDTH)}V{HEIGHT}H{scale.x(a, WIDTH)}z" for a, b in gaps
        ),
        limits=[
            (scale.y(value), f"{side} {exact(value)}{unit}")
            for side, value in field.limits.items()
            if scale.low <= value <= scale.high
        ],
        latest=latest and (scale.x(latest[0]), scale.y(latest[1])),
        values=[] if small else [(scale.y(v), label) for v, label in value_ticks(scale.low, scale.high)],
        times=[] if small else [(scale.x(t), label) for t, label in time_ticks(series.start, series.stop)],
        marks=_marks(scale, alerts),
        probes=[] if small else _probes(scale, series, whole.high - whole.low),
    )


def _middle(point: Point) -> float:
    return point.time + point.step / 2


def _widened(run: list[Point]) -> list[Point]:
    """A minute or hour that stands alone is drawn over its whole length."""
    if len(run) > 1:
        return run
    return [replace(run[0], time=run[0].time + offset, step=0) for offset in (0, run[0].step)]


def _without_narrow_gaps(
    runs: list[list[Point]], gaps: list[tuple[float, float]], column: float
) -> tuple[list[list[Point]], list[tuple[float, float]]]:
    """Hundreds of gaps that are too thin to see would cost more than the readings."""
    least = column if len(gaps) > PROBES else 0
    joined = runs[:1]
    for run in runs[1:]:
        if run[0].time - joined[-1][-1].time - joined[-1][-1].step < least:
            joined[-1] += run
        else:
            joined.append(run)
    return joined, [(a, b) for a, b in gaps if b - a >= least]


def _spread(scale: _Scale, run: Sequence[Point]) -> str:
    return scale.path([*((_middle(p), p.high) for p in run), *((_middle(p), p.low) for p in run[::-1])]) + "z"


def _usual(scale: _Scale, points: Sequence[Point], column: float) -> str:
    """A band in steps. It holds until the next is known, as a gap changes nothing that is usual."""
    steps = [(p.time, p.usual) for p in points if p.usual]
    steps = [next(same) for _, same in groupby(steps, lambda step: step[0] // (4 * column))]
    steps = [next(same) for _, same in groupby(steps, lambda step: [scale.y(v, HEIGHT) for v in step[1]])]
    if not steps:
        return ""
    ends = [*(start for start, _ in steps[1:]), scale.stop]
    corners = [(t, edges) for (start, edges), end in zip(steps, ends, strict=True) for t in (start, end)]
    return scale.path([*((t, e[1]) for t, e in corners), *((t, e[0]) for t, e in corners[::-1])]) + "z"


def _lightness(alert: PastAlert) -> tuple[bool, ...]:
    return is_good_news(alert), bool(alert.held), alert.message.get("kind") == "change"


def _marks(scale: _Scale, alerts: Sequence[PastAlert]) -> list[Mark]:
    """Of alerts that are too close to tell apart, the gravest stands for all."""
    places: dict[int, list[PastAlert]] = {}
    for alert in alerts:
        if scale.start <= alert.time <= scale.stop:
            places.setdefault(int(scale.x(alert.time) * MARKS / 100), []).append(alert)
    chosen = ((min(near, key=_lightness), near) for near in places.values())
    return [Mark(scale.x(alert.time), alert, len(near) - 1) for alert, near in chosen]


def _probes(scale: _Scale, series: Series, spread: float) -> list[tuple[float, str]]:
    found = []
    for place, group in groupby(
        series.points, lambda p: min(PROBES - 1, scale.x(_middle(p)) * PROBES // 100)
    ):
        point = merged(list(group))
        form = "%-d %b" if point.step >= 2 * DAY else "%H:%M:%S" if scale.stop - scale.start < 2400 else ""
        low, mean, high = (reading(value, spread) for value in (point.low, point.mean, point.high))
        text = f"{local(point.time, form)}: {mean}" + f" ({low} to {high})" * (low != high)
        found.append((place * 100 / PROBES, text))
    return found
