"""What counts as flagged, and as found. Every table is scored by these rules."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.paper.recordings import Recording
from icid_lite._arrays import Floats

SEEDS = range(5)
ALPHAS = tuple(tenths / 10 for tenths in range(31))
DEFAULT_WINDOW, DEFAULT_ALPHA = 50, 3.0


def flagged(scores: Floats, alpha: float) -> list[int]:
    """The plain method: the intervals that score above μ + ασ. The first has no score to count."""
    return np.flatnonzero(scores > scores[1:].mean() + alpha * scores[1:].std()).tolist()


def loose_f1(found: Sequence[int], true: Sequence[int], margin: float) -> float:
    """F1 where any number of alerts may share a change, and any number of changes an alert."""
    near = np.abs(np.subtract.outer(found, true)) <= margin
    if not near.any():
        return 0.0
    precision, recall = near.any(axis=1).mean(), near.any(axis=0).mean()
    return float(2 * precision * recall / (precision + recall))


class Tally(NamedTuple):
    """Changes `found`, those of them that lie `inside` a flagged interval, and `false` flags."""

    found: int
    inside: int
    false: int


def tally(intervals: Sequence[int], window: int, recording: Recording) -> Tally:
    """A flag is right if a change lies within the two intervals that its score compares."""
    starts, first = window * np.array(intervals, int)[:, None], np.array(recording.changes)
    last = first + recording.duration
    compared = (starts - window < last) & (first < starts + window)
    inside = compared & (starts <= last)
    return Tally(int(compared.any(0).sum()), int(inside.any(0).sum()), int((~compared.any(1)).sum()))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    print(f"### {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
