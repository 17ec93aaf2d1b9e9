"""Each change's summary: above the panels if there are few, else a number there and a list below."""

import math

from matplotlib.collections import LineCollection

from agent.alerts.alert import Alert
from agent.tools.plot.page import CHANGE, FAINT, LEFT, LINE, RIGHT, Page, width_of, wrap
from agent.tools.plot.story import Story, Timeline

MOST_IN_PLACE = 6
MOST_NUMBERED = 100  # a longer list would not be read
MOST_ROWS = 4
# In inches: the widths that a summary is tried at, the space between two, and a number's width.
WIDTHS = (2.9, 2.0, 1.55)
SPACE = 0.2
NUMBER = 0.24
LIST_LEFT = 0.3  # the list needs no margin for tick labels


def label_changes(page: Page, story: Story, timeline: Timeline) -> None:
    changes = _labelled(story)
    if not changes:
        return
    targets = (LEFT + (RIGHT - LEFT) * timeline.share([change.at.sample for change in changes])).tolist()
    if len(changes) <= MOST_IN_PLACE:
        feet = _write_summaries(page, changes, targets)
    else:
        feet = _write_numbers(page, targets)
    page.y += 0.17
    leaders = [[foot, (x, page.y), (x, page.y + 0.07)] for foot, x in zip(feet, targets, strict=True)]
    page.figure.add_artist(LineCollection(leaders, colors=CHANGE, linewidths=0.6, transform=page.inches))


def _write_summaries(page: Page, changes: list[Alert], targets: list[float]) -> list[tuple[float, float]]:
    """As wide as lets each stay above its change. Returns the foot of each."""
    for width in WIDTHS:
        labels = [_wrap_evenly(_summary(change), width) for change in changes]
        widths = [max(map(width_of, lines)) + SPACE for lines in labels]
        places = spread(targets, widths)
        if sum(widths) <= RIGHT - LEFT and _straying(places, targets) < width / 2:
            break
    page.y += LINE * max(map(len, labels))
    for place, lines in zip(places, labels, strict=True):
        page.write(place, page.y, "\n".join(lines), ha="center", va="bottom")
    return [(place, page.y + 0.02) for place in places]


def _write_numbers(page: Page, targets: list[float]) -> list[tuple[float, float]]:
    """Dealt out over as few rows as let each stay above its change. Returns the foot of each."""
    places = list(targets)
    for rows in range(1, MOST_ROWS + 1):
        for row in range(rows):
            places[row::rows] = spread(targets[row::rows], [NUMBER] * len(targets[row::rows]))
        if _straying(places, targets) < NUMBER:
            break
    feet = [(place, page.y + LINE * (1 + index % rows)) for index, place in enumerate(places)]
    backing = {"facecolor": "white", "linewidth": 0, "pad": 0.5}  # leaders pass behind
    for number, (x, y) in enumerate(feet, 1):
        page.write(x, y, str(number), ha="center", va="bottom", size=7.5, color=CHANGE, bbox=backing)
    page.y += LINE * rows
    return feet


def list_changes(page: Page, story: Story, timeline: Timeline) -> None:
    """What the numbers stand for, in two columns."""
    changes = _labelled(story)
    if len(changes) <= MOST_IN_PLACE:
        return
    if len(changes) < len(story.changes):
        page.y += 1.5 * LINE
        note = f"The {len(changes)} changes that stand out most, of {len(story.changes):,}:"
        page.write(LIST_LEFT, page.y - 0.5 * LINE, note, color=FAINT)
    column, rows = (RIGHT - LIST_LEFT) / 2, math.ceil(len(changes) / 2)
    indent = 0.4 + max(width_of(timeline.when(change.at.sample)) for change in changes)
    ends = [page.y + LINE, page.y + LINE]
    for index, change in enumerate(changes):
        side = index // rows
        x = LIST_LEFT + side * column
        page.write(x + 0.17, ends[side], str(index + 1), ha="right", color=CHANGE)
        page.write(x + 0.28, ends[side], timeline.when(change.at.sample), color=FAINT)
        for line in wrap(_summary(change), column - indent - 0.1):
            page.write(x + indent, ends[side], line)
            ends[side] += LINE
    page.y = max(ends)


def spread(targets: list[float], widths: list[float]) -> list[float]:
    """Centres for labels in a row: in order, not overlapping, and as near their targets as may be.

    Labels that collide join into a block, which lies at the mean of where its members want it.
    """
    blocks: list[tuple[float, int, float]] = []  # the sum of wished-for left edges, members, width

    def edge(wishes: float, members: int, width: float) -> float:
        return max(LEFT, min(wishes / members, RIGHT - width))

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


def _straying(places: list[float], targets: list[float]) -> float:
    return max(abs(place - target) for place, target in zip(places, targets, strict=True))


def _wrap_evenly(text: str, width: float) -> list[str]:
    """As narrow as it gets without a further line, or a word cut short."""
    lines = wrap(text, width)
    for share in (0.6, 0.7, 0.8, 0.9):
        narrower = wrap(text, share * width)
        if len(narrower) == len(lines) and " ".join(narrower) == " ".join(lines):
            return narrower
    return lines


def _labelled(story: Story) -> list[Alert]:
    def strength(change: Alert) -> float:
        return (change.score or 0.0) / change.threshold if change.threshold else math.inf

    strongest = sorted(story.changes, key=strength, reverse=True)[:MOST_NUMBERED]
    return sorted(strongest, key=lambda change: change.at.sample)


def _summary(change: Alert) -> str:
    return change.summary.removeprefix(f"{change.stream}: ") or "changed"
