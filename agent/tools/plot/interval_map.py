"""The paper's map of intervals, and the strip of colours that ties its dots to the timeline."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from agent.blocks import Floats
from agent.logs import log
from agent.tools.plot.page import FAINT, LEFT, LINE, RIGHT, Page, wrap
from agent.tools.plot.story import Story
from agent.tools.plot.timeline import Timeline
from agent.tools.row_recorder import Segment
from icid_lite import map_intervals

DISTINCT = 10  # colours that can be told apart
SHADES = 64
WIDTH, HEIGHT = 6.4, 3.8


def mappable(story: Story) -> bool:
    segment = _longest(story)
    enough = len(segment.times) >= 3 * segment.settings.detector.window
    if not enough:
        log.warning("%s: too few samples for a map; try a smaller --window", story.name)
    return enough


def colour_strip(page: Page, story: Story, timeline: Timeline) -> Axes:
    page.y += 0.06
    axes = page.panel(0.12)
    edges, colours = _stretches(story)
    x = timeline.place(edges)
    axes.bar(x[:-1], 1, np.diff(x), align="edge", color=colours)
    axes.set(xlim=(timeline.left, timeline.right), ylim=(0, 1), yticks=[])
    axes.set_ylabel("map colours", rotation=0, ha="right", va="center", color=FAINT, size=8)
    return axes


def map_panel(page: Page, story: Story) -> None:
    segment = _longest(story)
    window, psi = segment.settings.detector.window, story.segments[-1].psi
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
    x = LEFT + WIDTH + 0.3
    lines = [line for paragraph in paragraphs for line in (*wrap(paragraph, RIGHT - x), "")]
    for row, line in enumerate(lines, 1):
        page.write(x, page.y + row * LINE, line, color=FAINT)

    axes = page.panel(HEIGHT, WIDTH)
    axes.scatter(points[:, 0], points[:, 1], s=26, c=colours[stretch], edgecolors="white", linewidths=0.4)
    # One scale for both directions, and no zooming in on rounding errors when all intervals are alike.
    middle = (points.max(axis=0) + points.min(axis=0)) / 2
    reach = max(0.55 * (np.ptp(points, axis=0) / (WIDTH, HEIGHT)).max(), 0.01) * np.array((WIDTH, HEIGHT))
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
