"""The whole picture: for each stream a title, labels, fields, score and, if asked for, the map."""

import warnings

import numpy as np
from matplotlib import rc_context, style

from agent.tools.plot.interval_map import colour_strip, map_panel, mappable
from agent.tools.plot.labels import label_changes, list_changes
from agent.tools.plot.outline import MOST_POINTS
from agent.tools.plot.page import FAINT, LEFT, LINE, RIGHT, STYLE, Page, shorten, wrap
from agent.tools.plot.panels import counted, field_panel, label_time, score_panel
from agent.tools.plot.story import Story
from agent.tools.plot.timeline import Timeline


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
        timeline, fields = Timeline(story.samples(), story.times()), story.shown_fields()
        _title(page, story, len(timeline.x), len(fields))
        label_changes(page, story, timeline)
        for name in fields:
            field_panel(page, story, timeline, name, min(2.0, max(0.8, 3.0 / len(fields))))
        last = score_panel(page, story, timeline)
        mapped = with_map and mappable(story)
        label_time(page, colour_strip(page, story, timeline) if mapped else last, timeline)
        if mapped:
            map_panel(page, story)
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
    if np.ptp(story.times()) > 86_400:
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
