"""A small picture of the field that an alert names first, to be read at a phone's width."""

import contextlib
import io
import math
from datetime import datetime
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import dates
from matplotlib.figure import Figure

from agent.errors import Failure
from agent.formats.times import from_text
from agent.logs import printable
from agent.store.history import reader
from agent.store.history.layout import HOUR

LINE, TROUBLE, USUAL, GREY = "#1f6fb2", "#d1392c", "#d7ecd9", "#8a929a"
CONTEXT = 4  # the chart spans this many times what the alert does


def draw(alert: dict[str, Any], state_dir: Path) -> bytes:
    """A PNG. Without readings of the field, it shows the two levels that the alert holds."""
    field = alert["fields"][0]
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 11}):
        figure = Figure((5.4, 2.7), dpi=140, layout="constrained")
        axes: Any = figure.subplots()
        unit = f" ({field['unit']})" if "unit" in field else ""
        axes.set_title(printable(field["name"][:40] + unit[:12]), loc="left", fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(axis="y", useOffset=False)
        if len(points := _readings(alert, field["name"], state_dir)) > 2:
            _over_time(axes, points, from_text(alert["at"]["time"] or alert["time"]))
        else:
            levels = [field[side]["median"] for side in ("before", "after")]
            axes.plot(["before", "now"], levels, "o:", color=LINE, markersize=10)
            axes.margins(0.3)
        if limit := field.get("limit"):
            axes.axhline(limit["value"], color=TROUBLE, linestyle="--", label=f"limit {limit['value']:g}")
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="upper right", ncols=2, frameon=False, borderaxespad=0)
        figure.savefig(picture := io.BytesIO(), format="png")
    return picture.getvalue()


def _readings(alert: dict[str, Any], name: str, state_dir: Path) -> list[reader.Point]:
    """Single samples close to the alert, and summaries before them."""
    stop = from_text(alert["time"] or "")
    if stop is None:
        return []
    began = from_text(alert["start"]["time"] or "") or stop
    start = stop - max(CONTEXT * (stop - began), HOUR)
    samples = [reader.Point(time, 0, 1, value, value, value) for time, value in alert.get("trace", ())]
    older = []
    with contextlib.suppress(Failure):
        past = reader.PastAlert(alert["id"], alert["stream"], stop, None, alert)
        samples = samples or reader.samples_around(state_dir, past).get(name, [])
        older = reader.series(state_dir, alert["stream"], name, start, stop, most=600)
    edge = samples[0].time if samples else math.inf
    return [point for point in older if point.stop <= edge] + samples


def _over_time(axes: Any, points: list[reader.Point], at: float | None) -> None:
    times = [datetime.fromtimestamp(point.middle) for point in points]
    if any(point.usual for point in points):
        usual = zip(*(point.usual or (math.nan, math.nan) for point in points), strict=True)
        axes.fill_between(times, *usual, color=USUAL, linewidth=0, label="usual")
    lows, highs = [point.low for point in points], [point.high for point in points]
    axes.fill_between(times, lows, highs, color=LINE, alpha=0.2, linewidth=0)
    axes.plot(times, [point.mean for point in points], color=LINE, linewidth=1.6)
    if at is not None:
        axes.axvline(datetime.fromtimestamp(at), color=GREY, linewidth=1)
    ticks: Any = dates.AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
    seconds = (times[-1] - times[0]).total_seconds()
    shape = "%H:%M:%S" if seconds < 300 else "%H:%M" if seconds < 24 * HOUR else "%d %b\n%H:%M"
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(dates.DateFormatter(shape))  # type: ignore[no-untyped-call]
