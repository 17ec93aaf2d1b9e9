"""How well the changes that were found agree with the true ones. Both are given as sample numbers."""

from collections.abc import Iterable

import numpy as np

__all__ = ["covering", "f1"]


def f1(found: Iterable[int], true: Iterable[int], margin: float) -> float:
    """F1, where a found change and a true one at most `margin` apart may pair, and each pairs only once.

    It is 1 if there are none of either.

    >>> f1([98, 103, 400], [100, 200], margin=5)
    0.4
    """
    if not margin >= 0:
        raise ValueError(f"margin must be at least 0, not {margin!r}")
    guesses, truths = sorted(map(int, found)), sorted(map(int, true))
    # On a line, pairing each true change with the earliest guess that is left gives the most pairs.
    pairs = unused = 0
    for truth in truths:
        while unused < len(guesses) and guesses[unused] < truth - margin:
            unused += 1
        if unused < len(guesses) and guesses[unused] <= truth + margin:
            pairs, unused = pairs + 1, unused + 1
    return 2 * pairs / (len(guesses) + len(truths)) if guesses or truths else 1.0


def covering(found: Iterable[int], true: Iterable[int], length: int) -> float:
    """Each true segment's best Jaccard overlap with a found one, averaged over all `length` samples.

    Arbeláez et al. (2011), as van den Burg and Williams (2020) apply it to change points.

    >>> covering([], [50], length=100)
    0.5
    """
    if length < 1:
        raise ValueError(f"length must be at least 1, not {length!r}")
    ours, theirs = (np.unique(np.clip([0, *changes, length], 0, length)) for changes in (found, true))
    cuts = np.union1d(ours, theirs)  # between two of these lies the overlap of one segment of each
    i, j, overlap = ours.searchsorted(cuts[1:]) - 1, theirs.searchsorted(cuts[1:]) - 1, np.diff(cuts)
    best = np.zeros(len(theirs) - 1)
    np.maximum.at(best, j, overlap / (np.diff(ours)[i] + np.diff(theirs)[j] - overlap))
    return float(best @ np.diff(theirs) / length)
