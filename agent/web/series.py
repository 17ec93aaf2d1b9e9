"""The readings of one chart: their runs and gaps, and how they are thinned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from agent.charting import columns
from agent.store.history.layout import HOUR, MINUTE
from agent.store.history.reader import Point

LAG = 16 * MINUTE  # by which the history may be behind the daemon
GAP_PAUSES = 3  # a gap is this many of the sensor's ordinary pauses
MOST_GAPS = 40  # with more, only those that are wide enough to see are drawn

Span = tuple[float, float]  # a start and a stop


@dataclass(frozen=True)
class Series:
    start: float
    stop: float
    points: Sequence[Point]
    usual: Sequence[Point]  # the hours or days that have a usual range
    is_first: bool = True  # nothing came before, so the time up to its first point is no gap


def multiplied(series: Series, factor: float) -> Series:
    def scaled(point: Point) -> Point:
        usual = point.usual and (point.usual[0] * factor, point.usual[1] * factor)
        figures = point.low * factor, point.mean * factor, point.high * factor
        return Point(point.time, point.step, point.count, *figures, usual)

    if factor == 1:
        return series
    return replace(series, points=list(map(scaled, series.points)), usual=list(map(scaled, series.usual)))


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


def without_narrow_gaps(
    runs: list[list[Point]], gaps: list[Span], column: float
) -> tuple[list[list[Point]], list[Span]]:
    """Hundreds of gaps that are too thin to see would cost more than the readings."""
    least = column if len(gaps) > MOST_GAPS else 0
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


def widened(run: list[Point]) -> list[Point]:
    """A minute or hour that stands alone is drawn over its whole length."""
    if len(run) > 1:
        return run
    return [replace(run[0], time=run[0].time + offset, step=0) for offset in (0, run[0].step)]
