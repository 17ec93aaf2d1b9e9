"""Which charts each page has, and the readings from the history that they show."""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from agent.errors import Failure
from agent.formats.times import from_text
from agent.store.history import reader
from agent.store.history.layout import DAY, HOUR, MINUTE
from agent.store.history.reader import PastAlert, Point
from agent.web.chart import Chart, lay_out
from agent.web.fields import Field
from agent.web.overview import StreamView, named_fields
from agent.web.series import Series

FEW_STREAMS = 12  # with more, small charts are drawn from hours, which are 60 times less to read
FEW_DAYS = 60  # with no more than these, a year is drawn from its hours
ALERT_FIELDS = 3


def small_charts(folder: Path, streams: Sequence[StreamView]) -> dict[str, Chart]:
    """By stream, the last day of its first field, or as much of it as there is. A word needs no chart."""
    now = time.time()
    found = {}
    for stream in streams:
        if not stream.fields or (field := stream.fields[0]).kind.words:
            continue
        points = reader.points(folder, stream.name, field.name, HOUR, now - DAY, now)
        is_new = not any(point.usual for point in points)
        if len(streams) <= FEW_STREAMS or len(points) <= 3:
            points = reader.points(folder, stream.name, field.name, MINUTE, now - DAY, now)
        if len(points) < 2:
            continue
        start = now - DAY
        if is_new:
            start = max(start, min(points[0].time, now - 10 * MINUTE))
        if chart := lay_out(replace(field, limits={}), Series(start, now, points, []), [], small=True):
            found[stream.name] = chart
    return found


def first_span(folder: Path, stream: StreamView) -> str:
    """In a day's chart, a new stream's readings would be a sliver."""
    with contextlib.suppress(Failure):
        for field in stream.fields[:1]:
            if not _began_before(folder, stream.name, field.name, time.time() - HOUR):
                return "hour"
    return "day"


def span_chart(
    folder: Path, stream: str, field: Field, start: float, stop: float, alerts: Sequence[PastAlert]
) -> Chart | None:
    own = [alert for alert in alerts if field.name in (named_fields(alert) or [field.name])]
    return lay_out(field, load_series(folder, stream, field.name, start, stop), own)


def began(alert: PastAlert) -> float:
    """When what it reports most likely started."""
    at = alert.message.get("at")
    stamp = at.get("time") if isinstance(at, dict) else None
    return min(alert.time, from_text(stamp or "") or math.inf)


def alert_charts(folder: Path, alert: PastAlert, fields: Sequence[Field]) -> list[tuple[str, Chart]]:
    """For each field that it names, a close view and a wide one, with their titles."""
    known = {field.name: field for field in fields}
    samples = reader.samples_around(folder, alert)
    found = []
    for name in (named_fields(alert) or list(known or samples))[:ALERT_FIELDS]:
        field = known.get(name) or Field(name, "", None, None, {}, False)
        single = sorted(samples.get(name, ()), key=lambda point: point.time)
        views = {"Each reading around the alert": _close_view(folder, alert, name, single)}
        if not single or single[-1].time - single[0].time < HOUR:
            minutes = reader.minutes_around(folder, alert, name)
            if not single or len(minutes) > 10:
                views["The hour on either side"] = _close_view(folder, alert, name, minutes)
        start = max(began(alert) - 3 * DAY, alert.time - 30 * DAY)
        stop = max(alert.time, min(alert.time + DAY, time.time()))
        wide = load_series(folder, alert.stream, name, start, stop)
        if len(wide.points) > 2:
            views["The days around it"] = wide
        for title, view in views.items():
            if view and (chart := lay_out(field, view, [alert])):
                found.append((title, chart))
    return found


def leading_first(alert: PastAlert, charts: list[tuple[str, Chart]]) -> list[tuple[str, Chart]]:
    """First the closest view of the first field that shows how the fault began, or else its widest."""
    own = [each for each in charts if each[1].field.name == charts[0][1].field.name]
    lead = [each for each in own if each[1].series.start < began(alert)][:1] or own[-1:]
    return lead + [each for each in charts if each is not lead[0]]


def _close_view(folder: Path, alert: PastAlert, field: str, points: Sequence[Point]) -> Series | None:
    if not points:
        return None
    start = min(points[0].time, alert.time)
    stop = max(points[-1].stop, alert.time)
    return _with_usual(folder, alert.stream, field, start, max(stop, start + 1), points)


def load_series(folder: Path, stream: str, field: str, start: float, stop: float) -> Series:
    points = reader.series(folder, stream, field, start, stop)
    if points and points[-1].step == DAY and len(points) <= FEW_DAYS:
        points = reader.finest(folder, stream, field, start, stop, HOUR)
    found = _with_usual(folder, stream, field, start, stop, points)
    if points and points[0].time > start:
        return replace(found, is_first=not _began_before(folder, stream, field, start))
    return found


def _began_before(folder: Path, stream: str, field: str, moment: float) -> bool:
    """Whether it has readings from before that hour."""
    earlier = (HOUR, moment - DAY, moment // HOUR * HOUR), (DAY, 0, moment // DAY * DAY)
    return any(reader.points(folder, stream, field, *each) for each in earlier)


def _with_usual(
    folder: Path, stream: str, field: str, start: float, stop: float, points: Sequence[Point]
) -> Series:
    """Minutes and single readings have no usual range of their own."""
    coarse = points
    if any(point.step < HOUR for point in points):
        coarse = reader.finest(folder, stream, field, start, stop, HOUR)
    return Series(start, stop, points, [point for point in coarse if point.usual])
