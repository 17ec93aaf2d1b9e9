"""The readings that a chart shows: taken from the history, split at gaps, and thinned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path

from agent.store.history import reader
from agent.store.history.layout import DAY, HOUR
from agent.store.history.reader import Point

LAG = 16 * 60  # seconds by which the history may be behind the daemon
GAP_PAUSES = 3  # a gap is this many of the sensor's ordinary pauses
FEW_DAYS = 60  # with no more than these, a year is drawn from its hours


@dataclass(frozen=True)
class Series:
    start: float
    stop: float
    points: Sequence[Point]
    usual: Sequence[Point]  # the hours or days that have a usual range
    is_first: bool = True  # nothing came before, so the time up to its first point is no gap


def load(folder: Path, stream: str, field: str, start: float, stop: float, most: int = 1500) -> Series:
    points = reader.series(folder, stream, field, start, stop, most)
    if points and points[-1].step == DAY and len(points) <= FEW_DAYS:
        points = reader.finest(folder, stream, field, start, stop, HOUR)
    found = with_usual(folder, stream, field, start, stop, points)
    if points and points[0].time > start:
        return replace(found, is_first=not began_before(folder, stream, field, start))
    return found


def began_before(folder: Path, stream: str, field: str, moment: float) -> bool:
    """Whether it has readings from before that hour."""
    earlier = (HOUR, moment - DAY, moment // HOUR * HOUR), (DAY, 0, moment // DAY * DAY)
    return any(reader.points(folder, stream, field, *each) for each in earlier)


def with_usual(
    folder: Path, stream: str, field: str, start: float, stop: float, points: Sequence[Point]
) -> Series:
    """Minutes and single readings have no usual range of their own."""
    coarse = points
    if any(point.step < HOUR for point in points):
        coarse = reader.finest(folder, stream, field, start, stop, HOUR)
    return Series(start, stop, points, [point for point in coarse if point.usual])


def longest_pauses(points: Sequence[Point]) -> dict[int, float]:
    """By step, how far apart two points may start with no gap between. A slow sensor skips most minutes."""
    found = {}
    for step in {point.step for point in points}:
        pauses = sorted(b.time - a.time for a, b in pairwise(points) if a.step == b.step == step)
        ordinary = pauses[int(0.8 * (len(pauses) - 1))] if pauses else step
        # In a row of full hours or days, one that is missing is a gap already.
        found[step] = step if ordinary == step >= HOUR else GAP_PAUSES * ordinary
    return found


def split(series: Series, now: float) -> tuple[list[list[Point]], list[tuple[float, float]]]:
    """The unbroken runs of points, and the spans that have no readings."""
    if not (points := series.points):
        return [], []
    longest, runs, gaps = longest_pauses(points), [[points[0]]], []
    if not series.is_first and points[0].time - series.start > longest[points[0].step]:
        gaps.append((series.start, points[0].time))
    for before, point in pairwise(points):
        if point.time - before.time > max(longest[before.step], longest[point.step]):
            gaps.append((before.time + before.step, point.time))
            runs.append([])
        runs[-1].append(point)
    last = points[-1]
    if min(series.stop, now - LAG) - (last.time + last.step) > longest[last.step]:
        gaps.append((last.time + last.step, series.stop))
    return runs, gaps


def thinned(points: Sequence[Point], seconds: float) -> list[Point]:
    """At most one point for so many seconds. The extremes stay, so no spike is lost."""
    return [merged(list(group)) for _, group in groupby(points, lambda point: point.time // seconds)]


def merged(points: Sequence[Point]) -> Point:
    first, last = points[0], points[-1]
    if len(points) == 1:
        return first
    count = sum(point.count for point in points)
    low, high = min(point.low for point in points), max(point.high for point in points)
    mean = min(max(sum(point.mean * (point.count / count) for point in points), low), high)
    return Point(first.time, round(last.time + last.step - first.time), count, low, mean, high)
