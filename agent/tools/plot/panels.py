"""The panels that run along the timeline: one per field, and one for the score."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from agent.alerts.alert import Alert
from agent.blocks import Bools, Floats
from agent.charting import Scale, columns
from agent.tools.plot.page import (
    BAND,
    CHANGE,
    FAINT,
    INK,
    LEFT,
    RIGHT,
    SHADE,
    SIGNAL,
    SILENCE,
    USUAL,
    Page,
    shorten,
)
from agent.tools.plot.story import Story, Timeline

COLUMNS = 700
MOST_POINTS = 4 * COLUMNS  # up to here every sample is drawn
# A reading is off the scale if it lies this many ranges beyond the others, which are all but a share
# at either end. It would leave them too little of the panel's height to see a change in.
FAR = 8.0
FAR_SHARE = 0.01
LARGEST = 1e150  # an axis must be able to compute with its limits
RESOLUTION = 1e-12  # of their size: readings that differ by less do so by rounding
MOST_VALUE_STEPS = 4
HEADING = 0.27
FEW = 25  # with more changes than this, finer marks would only be clutter
NARROWEST = 0.003  # of a shade, as a share of the width: one interval in a million samples must show
# For ticks that are years, months, days, hours, minutes or seconds apart; then for a round one of each.
_DATES = ["%Y", "%b", "%-d %b", "%H:%M", "%H:%M", "%S.%f"]
_ROUND_DATES = ["", "%Y", "%-d %b", "%-d %b", "%H:%M", "%H:%M:%S"]


@dataclass(frozen=True)
class Outline:
    """A NaN in `low`, `mean` and `high` lifts the pen."""

    x: Floats
    low: Floats
    mean: Floats
    high: Floats


def outline(x: Floats, values: Floats, gaps: Bools) -> Outline:
    """The range and mean of each column's samples. No column reaches across a gap; NaN is left out."""
    starts = np.arange(len(x))
    if len(x) > MOST_POINTS:
        edges = np.linspace(x[0], x[-1], COLUMNS, endpoint=False).tolist()
        found = columns(range(len(x)), lambda sample: bisect_right(edges, x.item(sample)))
        starts = np.union1d([column[0] for column in found], np.flatnonzero(gaps))
    lasts = np.append(starts[1:], len(x)) - 1
    middle = (x[starts] + x[lasts]) / 2
    known = ~np.isnan(values)
    counts = np.add.reduceat(known, starts, dtype=np.intp)
    totals = np.add.reduceat(np.where(known, values, 0.0), starts)
    mean = totals / np.where(counts, counts, np.nan)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    lifts = np.flatnonzero(gaps[starts])
    lifted = (np.insert(y, lifts, np.nan) for y in (low, mean, high))
    return Outline(np.insert(middle, lifts, middle[lifts]), *lifted)


def _shown_range(values: Floats, levels: Sequence[float]) -> tuple[float, float]:
    """The lowest and highest reading on the scale. `levels`, which alerts speak of, are always on it."""
    ordered = np.sort(values[~np.isnan(values)]).clip(-LARGEST, LARGEST)
    spare = max(1, int(FAR_SHARE * len(ordered))) if len(ordered) > 8 else 0
    inner = np.clip([ordered[spare], ordered[-1 - spare], *levels], -LARGEST, LARGEST)
    low, high = inner.min(), inner.max()
    reach = FAR * (high - low)
    if not reach:  # a field at rest: its few other readings are all there is to see
        moves = np.abs(ordered[ordered != low] - low)
        reach = FAR * np.sort(moves)[(len(moves) - 1) // 2] if len(moves) else 0.0
    kept = ordered[(ordered >= low - reach) & (ordered <= high + reach)]
    return float(kept[0]), float(kept[-1])


def field_panel(page: Page, story: Story, timeline: Timeline, name: str, height: float) -> None:
    values = story.values(name)
    moved = [change for change in story.changes if name in change.named]
    moves = [move for change in moved for move in change.moves if change.fields[move.field] == name]
    low, high = _shown_range(values, [level.median for move in moves for level in (move.before, move.after)])
    off = (values < low) | (values > high)
    note = ""
    if off.any():
        furthest = max(values[off].min(), values[off].max(), key=lambda value: abs(value - low))
        note = f"▲▼ {counted(int(off.sum()), 'reading')} off the scale, as far as {furthest:.4g}"
    axes = _panel(page, timeline, height, name, note)
    scale = Scale.around(low, high, RESOLUTION)
    axes.set_ylim(scale.low, scale.high)
    ticks = [low] if low == high else scale.ticks(MOST_VALUE_STEPS)
    axes.set_yticks(ticks, tick_labels(ticks))
    _shade_changes(axes, story, timeline, moved or [change for change in story.changes if not change.moves])
    if len(moved) <= FEW:
        places = timeline.place([change.at.sample for change in moved])
        axes.vlines(places, scale.low, scale.high, color=CHANGE, linewidth=0.6, zorder=1.5)
    _draw_usual(axes, timeline, story.usual_range(name))
    _draw_readings(axes, timeline, np.where(off, np.nan, values))
    for beyond, edge, marker in ((values > high, scale.high, "^"), (values < low, scale.low, "v")):
        x = timeline.x[beyond][_one_per_column(timeline, timeline.x[beyond])]
        if len(x):
            axes.plot(x, np.full(len(x), edge), marker, color=INK, markersize=4, clip_on=False, zorder=4)


def _draw_usual(axes: Axes, timeline: Timeline, usual: Floats) -> None:
    """A band in steps, with corners only where it turns."""
    if np.isnan(usual).all():
        return
    rises = np.diff(np.nan_to_num(usual), prepend=np.inf, append=np.inf)  # (2, samples + 1)
    turns = np.flatnonzero(rises.any(axis=0)).clip(max=len(timeline.x) - 1)
    low, high = usual[:, turns]
    axes.fill_between(timeline.x[turns], low, high, step="post", color=USUAL, linewidth=0, zorder=0.5)


def _draw_readings(axes: Axes, timeline: Timeline, values: Floats) -> None:
    line = outline(timeline.x, values, timeline.gaps)
    if len(values) > MOST_POINTS:
        axes.fill_between(line.x, line.low, line.high, color=BAND, linewidth=0.5, zorder=2)
    axes.plot(line.x, line.mean, color=SIGNAL, linewidth=0.8, zorder=3)
    lifted = np.isnan(np.pad(line.mean, 1, constant_values=np.nan))
    alone = lifted[:-2] & lifted[2:]  # a line would not show these
    axes.plot(line.x[alone], line.mean[alone], ".", color=SIGNAL, markersize=3, zorder=3)


def score_panel(page: Page, story: Story, timeline: Timeline) -> Axes:
    """The calibrated rule's score and threshold jump together between views, so it shows their ratio."""
    scores = np.array([score.score for score in story.scores], float)
    thresholds = np.array([score.threshold for score in story.scores], float)  # None becomes NaN
    judged = ~np.isnan(thresholds)
    relative = story.segments[-1].settings.detector.rule == "calibrated" and len(set(thresholds[judged])) > 1
    note = "● alert" if story.changes else ""
    axes = _panel(page, timeline, 1.25, "score ÷ threshold" if relative else "score", note, CHANGE)
    _shade_changes(axes, story, timeline, [])
    x = timeline.place([score.stop - 1 for score in story.scores])  # when it became known
    learned = x[judged][0] if judged.any() else timeline.right
    if learned - timeline.left > 0.06 * (timeline.right - timeline.left):
        words = "learning" if judged.any() else "still learning at the end; try a smaller --window"
        middle = (timeline.left + learned) / 2
        axes.text(middle, 0.75, words, ha="center", color=FAINT, transform=axes.get_xaxis_transform())
    if not judged.any():
        axes.set_yticks([])
        return axes

    raised = _raising_scores(story, timeline, x, scores)
    if relative:
        scores, thresholds = scores / thresholds, np.where(judged, 1.0, np.nan)
        _scale_ratios(axes, float(np.nanmax(scores)))
    else:
        axes.set_ylim(0, 1.12 * max(scores.max(), np.nanmax(thresholds)) or 1.0)
        axes.yaxis.set_major_locator(MaxNLocator(MOST_VALUE_STEPS, steps=[1, 2, 5, 10]))
        page.write(RIGHT - 0.7 * bool(note), page.y - 1.31, "– – threshold", ha="right", color=CHANGE)
    gaps = np.diff(timeline.x[timeline.gaps].searchsorted(x, "right"), prepend=0) > 0
    line, bar = outline(x, scores, gaps), outline(x, thresholds, np.zeros_like(gaps))
    axes.fill_between(line.x, 0, line.high, color=BAND, linewidth=0, zorder=2)
    axes.plot(line.x, line.high, color=SIGNAL, linewidth=0.8, zorder=3)
    axes.plot(bar.x, bar.low, "--", color=CHANGE, linewidth=1.1, zorder=4)
    if len(raised) <= FEW:  # each alert is tied back to its change, which came a little earlier
        ends = list(raised)
        axes.hlines(scores[ends], list(raised.values()), x[ends], color=CHANGE, linewidth=0.8, zorder=4)
    dots = np.array(sorted(raised, key=lambda index: -scores[index]), np.intp)
    dots = dots[_one_per_column(timeline, x[dots])]
    axes.plot(x[dots], scores[dots], "o", color=CHANGE, markersize=4.5, zorder=5, clip_on=False)
    return axes


def _raising_scores(story: Story, timeline: Timeline, x: Floats, scores: Floats) -> dict[int, float]:
    """By the index of each score that raised an alert, the place of its change.

    An alert carries its score. Of equal scores, the nearest to the change is the one that raised it.
    """
    found = {}
    places = timeline.place([change.at.sample for change in story.changes])
    for change, place in zip(story.changes, places, strict=True):
        equal = np.flatnonzero(scores == change.score)
        if len(equal):
            nearest = equal[np.abs(x[equal] - place).argmin()]
            found[int(nearest)] = place
    return found


def label_time(page: Page, axes: Axes, timeline: Timeline) -> None:
    """Tick labels below `axes`, which is the last panel on the page."""
    caption = timeline.caption
    if timeline.dated:
        calendar: Any = dates  # it has no annotations
        locator = calendar.AutoDateLocator(UTC, minticks=4, maxticks=11)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            calendar.ConciseDateFormatter(locator, UTC, _DATES, _ROUND_DATES, show_offset=False)
        )
        caption += f", from {timeline.when(-np.inf)} to {timeline.when(np.inf)}"
    else:
        axes.xaxis.set_major_locator(MaxNLocator(9, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda sample, _: _sample_label(timeline, sample)))
    page.y += 0.75 if timeline.timed and not timeline.dated else 0.42
    page.write((LEFT + RIGHT) / 2, page.y, caption, ha="center", color=FAINT)
    page.y += 0.12


def tick_labels(ticks: Sequence[float]) -> list[str]:
    """With the digits that tell them apart, and no factor or offset in a corner to overlook."""
    step = ticks[1] - ticks[0] if len(ticks) > 1 else abs(ticks[0]) * 1e-4
    rounded = [0.0 if abs(tick) < step / 1000 else tick for tick in ticks]
    least = 7 if max(map(abs, rounded)) < 1e7 else 1
    for digits in range(least, 17):
        labels = [f"{tick:.{digits}g}" for tick in rounded]
        if all(abs(float(label) - tick) <= step / 100 for label, tick in zip(labels, rounded, strict=True)):
            break
    return labels


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def _sample_label(timeline: Timeline, sample: float) -> str:
    return "\n".join([f"{sample:,.0f}", *(timeline.when(sample).split() if timeline.timed else ())])


def _scale_ratios(axes: Axes, highest: float) -> None:
    """Linear up to the threshold and logarithmic above, or one great change would hide the near misses."""
    top = max(2.4, 1.4 * highest)
    axes.set_yscale("symlog", linthresh=1, linscale=0.6 * max(1.0, np.log10(top)))
    axes.set_ylim(0, top)
    marks = [m for m in ((2, 5) if top < 10 else (3, 10) if top < 100 else (10, 100, 1000)) if m <= top]
    axes.set_yticks([0, 0.5, 1, *marks], ["0", "½", "threshold", *(f"{mark}×" for mark in marks)])
    axes.yaxis.set_minor_locator(NullLocator())
    axes.get_yticklabels()[2].set_color(CHANGE)


def _panel(page: Page, timeline: Timeline, height: float, name: str, note: str, colour: str = FAINT) -> Axes:
    page.y += HEADING
    page.write(LEFT, page.y - 0.06, shorten(name, 5.5), weight="bold")
    page.write(RIGHT, page.y - 0.06, note, ha="right", color=colour)
    axes = page.panel(height)
    axes.set_xlim(timeline.left, timeline.right)
    axes.set_xticks([])
    return axes


def _shade_changes(axes: Axes, story: Story, timeline: Timeline, strong: list[Alert]) -> None:
    _shade(axes, timeline, [(s.start.sample - 1, s.start.sample) for s in story.silences], SILENCE, 1.0)
    for changes, alpha in ((story.changes, 0.16), (strong, 0.5)):
        _shade(axes, timeline, [(c.start.sample, c.stop.sample) for c in changes], SHADE, alpha)


def _shade(axes: Axes, timeline: Timeline, spans: list[tuple[int, int]], colour: str, alpha: float) -> None:
    """Spans that touch are drawn as one, so their number is bounded by the width."""
    merged: list[list[float]] = []
    for start, stop in timeline.share(sorted(spans)).tolist():
        grow = max(0.0, NARROWEST - (stop - start)) / 2
        if merged and start - grow <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop + grow)
        else:
            merged.append([start - grow, stop + grow])
    boxes = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in merged]
    shades = PolyCollection(boxes, facecolors=colour, alpha=alpha, linewidths=0, transform=axes.transAxes)
    axes.add_collection(shades, autolim=False)


def _one_per_column(timeline: Timeline, x: Floats) -> list[int]:
    column = np.floor((x - timeline.left) / (timeline.right - timeline.left) * COLUMNS)
    return list(np.unique(column, return_index=True)[1])
