"""How a chart draws a switch: in steps between its two words."""

from collections.abc import Sequence
from dataclasses import replace

from agent.charting import Scale
from agent.store.history.reader import Point

SCALE = Scale(-0.15, 1.15)
LONGEST_LABEL = 8  # characters


def short(word: str) -> str:
    """For an axis.

    >>> short("wet"), short("detecting carbon monoxide"), short("low on battery")
    ('wet', 'detected', 'low')
    """
    if len(word) <= LONGEST_LABEL:
        return word
    first, *_, last = word.split()
    return {"detecting": "detected", "low": "low"}.get(first, last)


def describe(words: Sequence[str], point: Point) -> str:
    if point.low == point.high:
        return words[int(point.low)]
    rarer = int(point.mean <= 0.5)
    share = point.mean if rarer else 1 - point.mean
    return f"{words[rarer]} in {max(1, round(share * point.count))} of {point.count} readings"


def stepped(run: Sequence[Point], column: float) -> list[Point]:
    """Corners for a line on which each state holds until the next reading."""
    corners: list[Point] = []
    state = run[0].low
    for point in run:
        if corners and point.time - corners[-1].time > column:
            corners += [Point(time, 0, 1, state, state, state) for time in (corners[-1].time, point.time)]
        corners += [replace(point, time=time, step=0) for time in (point.time, point.stop)]
        # The history keeps no order within a point. As many ons as offs most likely end where they began.
        if point.mean != 0.5:
            state = round(point.mean)
    return corners
