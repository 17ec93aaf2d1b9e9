"""Each change's summary: above the panels if there are few, else a number there and a list below."""

import math

from matplotlib.collections import LineCollection

from agent.events import Alert
from agent.plot.page import CHANGE, FAINT, LEFT, LINE, RIGHT, Page, width_of, wrap
from agent.plot.story import Story
from agent.plot.timeline import Timeline

MOST_IN_PLACE = 6
MOST_NUMBERED = 60  # what fits side by side
WIDEST = 2.9
LEADER = 0.22


def label_changes(page: Page, story: Story, timeline: Timeline) -> None:
    changes = _labelled(story)
    if not changes:
        return
    if len(changes) <= MOST_IN_PLACE:
        gap, size, colour = 0.2, None, None
        width = min(WIDEST, (RIGHT - LEFT) / len(changes) - gap)
        labels = [wrap(_summary(change), width) for change in changes]
        widths = [max(map(width_of, lines)) + gap for lines in labels]
    else:
        size, colour = (9.0 if len(changes) <= 40 else 7.5), CHANGE
        labels = [[str(number)] for number in range(1, len(changes) + 1)]
        widths = [min(0.24, (RIGHT - LEFT) / len(changes))] * len(changes)
    targets = (LEFT + (RIGHT - LEFT) * timeline.share([change.at.sample for change in changes])).tolist()
    places = spread(targets, widths, LEFT, RIGHT)
    page.y += LINE * max(map(len, labels))
    for place, lines in zip(places, labels, strict=True):
        page.write(place, page.y, "\n".join(lines), ha="center", va="bottom", size=size, color=colour)
    top, bottom = page.y + 0.02, page.y + LEADER
    leaders = [[(p, top), (t, bottom), (t, bottom + 0.05)] for p, t in zip(places, targets, strict=True)]
    page.figure.add_artist(LineCollection(leaders, colors=CHANGE, linewidths=0.7, transform=page.inches))
    page.y = bottom


def list_changes(page: Page, story: Story, timeline: Timeline) -> None:
    """What the numbers stand for, in two columns."""
    changes = _labelled(story)
    if len(changes) <= MOST_IN_PLACE:
        return
    if len(changes) < len(story.changes):
        page.y += 1.5 * LINE
        note = f"The {len(changes)} changes that stand out most, of {len(story.changes):,}:"
        page.write(LEFT, page.y - 0.5 * LINE, note, color=FAINT)
    column, rows = (RIGHT - LEFT) / 2, math.ceil(len(changes) / 2)
    indent = 0.4 + max(width_of(timeline.when(change.at.sample)) for change in changes)
    ends = [page.y + LINE, page.y + LINE]
    for index, change in enumerate(changes):
        side = index // rows
        x = LEFT + side * column
        page.write(x + 0.17, ends[side], str(index + 1), ha="right", color=CHANGE)
        page.write(x + 0.28, ends[side], timeline.when(change.at.sample), color=FAINT)
        for line in wrap(_summary(change), column - indent - 0.15):
            page.write(x + indent, ends[side], line)
            ends[side] += LINE
    page.y = max(ends)


def spread(targets: list[float], widths: list[float], left: float, right: float) -> list[float]:
    """Centres for labels in a row: in order, not overlapping, and as near their targets as may be.

    Labels that collide join into a block, which lies at the mean of where its members want it.
    """
    blocks: list[tuple[float, int, float]] = []  # the sum of wished-for left edges, members, width

    def edge(wishes: float, members: int, width: float) -> float:
        return max(left, min(wishes / members, right - width))

    for target, width in zip(targets, widths, strict=True):
        block = (target - width / 2, 1, width)
        while blocks and edge(*blocks[-1]) + blocks[-1][2] > edge(*block):
            wishes, members, before = blocks.pop()
            block = (wishes + block[0] - block[1] * before, members + block[1], before + block[2])
        blocks.append(block)
    centres: list[float] = []
    for block in blocks:
        x = edge(*block)
        for width in widths[len(centres) : len(centres) + block[1]]:
            centres.append(x + width / 2)
            x += width
    return centres


def _labelled(story: Story) -> list[Alert]:
    def strength(change: Alert) -> float:
        return (change.score or 0.0) / change.threshold if change.threshold else math.inf

    strongest = sorted(story.changes, key=strength, reverse=True)[:MOST_NUMBERED]
    return sorted(strongest, key=lambda change: change.at.sample)


def _summary(change: Alert) -> str:
    return change.summary.removeprefix(f"{change.stream}: ") or "changed"
