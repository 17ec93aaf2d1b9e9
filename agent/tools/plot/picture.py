"""The whole picture: for each stream a title, labels, fields, score and, if asked for, the map."""

import warnings

import numpy as np
from matplotlib import colormaps, rc_context, style
from matplotlib.axes import Axes

from agent.blocks import Floats
from agent.logs import log
from agent.tools.plot.labels import label_changes, list_changes
from agent.tools.plot.page import FAINT, LEFT, LINE, RIGHT, STYLE, Page, shorten, wrap
from agent.tools.plot.panels import MOST_POINTS, counted, field_panel, label_time, score_panel
from agent.tools.plot.story import DAY, Story, Timeline
from agent.tools.row_recorder import Segment
from icid_lite import map_intervals

DISTINCT = 10  # colours that can be told apart
SHADES = 64
MAP_WIDTH, MAP_HEIGHT = 6.4, 3.8


def render(stories: list[Story], kind: str, with_map: bool) -> bytes:
    """A "png" or an "svg". The user's matplotlibrc has no say, as the layout counts on its own sizes."""
    with style.context("default"), rc_context(STYLE), warnings.catch_warnings():
        # The page says this once, not once per letter.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        return compose(stories, with_map).save(kind)


def compose(stories: list[Story], with_map: bool) -> Page:
    page = Page()
    for index, story in enumerate(stories):
        page.y += 0.4 if index else 0.0
        timeline = Timeline(story.samples(), story.times())
        fields = story.shown_fields()
        _title(page, story, len(timeline.x), len(fields))
        label_changes(page, story, timeline)
        for name in fields:
            field_panel(page, story, timeline, name, min(2.0, max(0.8, 3.0 / len(fields))))
        last = score_panel(page, story, timeline)
        mapped = with_map and _is_mappable(story)
        label_time(page, _colour_strip(page, story, timeline) if mapped else last, timeline)
        if mapped:
            _map_panel(page, story)
        list_changes(page, story, timeline)
    return page


def _title(page: Page, story: Story, samples: int, shown: int) -> None:
    changes = counted(len(story.changes), "change") if story.changes else "no change found"
    if all(score.threshold is None for score in story.scores):
        changes = "too short to judge"
    page.y += 0.2
    page.write(LEFT, page.y, f"{shorten(story.name, 4.0)}: {changes}", size=13, weight="bold")
    settings = story.segments[-1].settings.detector
    alpha = story.changes[-1].alpha if story.changes else settings.alpha
    facts = f"{counted(samples, 'sample')}, window {settings.window}, alpha {alpha:g}"
    page.write(RIGHT, page.y, facts, ha="right", color=FAINT)
    notes = []
    if story.changes:
        notes.append("Orange marks a change" + (", darker in the fields that moved." if shown > 1 else "."))
    if np.ptp(story.times()) > DAY:
        notes.append("Green is the usual range, as it was known then.")
    if story.silences:
        notes.append("Grey marks a silence.")
    if samples > MOST_POINTS:
        notes.append("The blue band spans the readings, and the line is their mean.")
    if shown < len(story.fields):
        which = ", with those that moved most" if story.changes else ""
        notes.append(f"These are {shown} of {len(story.fields)} fields{which}.")
    page.y += 0.05
    for line in wrap(" ".join(notes), RIGHT - LEFT) if notes else ():
        page.y += LINE
        page.write(LEFT, page.y, line, color=FAINT)
    page.y += 0.12


def _is_mappable(story: Story) -> bool:
    segment = _longest(story)
    enough = len(segment.times) >= 3 * segment.settings.detector.window
    if not enough:
        log.warning("%s: too few samples for a map; try a smaller --window", story.name)
    return enough


def _colour_strip(page: Page, story: Story, timeline: Timeline) -> Axes:
    """It ties the dots of the map to the timeline."""
    page.y += 0.06
    axes = page.panel(0.12)
    edges, colours = _stretches(story)
    x = timeline.place(edges)
    axes.bar(x[:-1], 1, np.diff(x), align="edge", color=colours)
    axes.set(xlim=(timeline.left, timeline.right), ylim=(0, 1), yticks=[])
    axes.set_ylabel("map colours", rotation=0, ha="right", va="center", color=FAINT, size=8)
    return axes


def _map_panel(page: Page, story: Story) -> None:
    """The paper's map of intervals."""
    segment = _longest(story)
    window = segment.settings.detector.window
    psi = story.segments[-1].psi
    starts, points = map_intervals(segment.rows, window, psi, segment.settings.detector.seed)
    edges, colours = _stretches(story)
    stretch = edges[1:-1].searchsorted(segment.first + starts + window / 2)

    page.y += 0.35
    page.write(LEFT, page.y - 0.06, "map of intervals", weight="bold")
    paragraphs = [
        f"Each dot is an interval of {window} samples. Dots that lie close together had like readings. "
        "The directions mean nothing.",
        "The colour says when, as in the strip above. "
        + ("Each change starts a new colour." if len(story.changes) < DISTINCT else ""),
        "Separate clouds are separate behaviours. Colours that share a cloud are a behaviour that came "
        "back, or differ only in rhythm, which the map does not see.",
    ]
    if len(starts) < (whole := len(story.times()) // window):
        paragraphs.append(f"It shows {len(starts)} of {whole:,} intervals.")
    x = LEFT + MAP_WIDTH + 0.3
    lines = [line for paragraph in paragraphs for line in (*wrap(paragraph, RIGHT - x), "")]
    for row, line in enumerate(lines, 1):
        page.write(x, page.y + row * LINE, line, color=FAINT)

    axes = page.panel(MAP_HEIGHT, MAP_WIDTH)
    axes.scatter(points[:, 0], points[:, 1], s=26, c=colours[stretch], edgecolors="white", linewidths=0.4)
    # One scale for both directions, and no zooming in on rounding errors when all intervals are alike.
    middle = (points.max(axis=0) + points.min(axis=0)) / 2
    inches = np.array((MAP_WIDTH, MAP_HEIGHT))
    per_inch = (np.ptp(points, axis=0) / inches).max()
    reach = max(0.55 * per_inch, 0.01) * inches
    xlim, ylim = zip(middle - reach, middle + reach, strict=True)
    axes.set(xlim=xlim, ylim=ylim, xticks=[], yticks=[])
    axes.spines[:].set_visible(True)
    page.y += 0.1


def _longest(story: Story) -> Segment:
    """Intervals with different fields cannot be compared."""
    return max(story.segments, key=lambda segment: len(segment.times))


def _stretches(story: Story) -> tuple[Floats, Floats]:
    """The sample numbers that bound each colour, and the colours as (stretches, 4)."""
    first, last = story.segments[0].first, story.segments[-1].samples.stop
    if len(story.changes) < DISTINCT:
        edges = np.array([first, *(change.at.sample for change in story.changes), last], float)
        return edges, colormaps["tab10"](np.arange(len(edges) - 1))
    return np.linspace(first, last, SHADES + 1), colormaps["turbo"](np.linspace(0.05, 0.95, SHADES))
