"""What a Detector's settings cost, in bytes and in arithmetic, known before it is made.

Each term stands for arrays that the named step holds at one time. Tests hold the sums to be upper bounds.
"""

from icid_lite._calibrated import AUTO_PSI, INTERVALS
from icid_lite._draw import POOL, POOL_PER_CENTRE
from icid_lite._kernel import _PAIRS
from icid_lite._locate import PARTITIONS, PSI
from icid_lite._paper import PaperRule
from icid_lite._psi import CANDIDATES
from icid_lite._sides import GROUP
from icid_lite._views import _BLOCK, LEVEL, SHAPE, SHAPE_LENGTH, Views


def memory_needed(window: int, psi: int | str, rule: str, partitions: int, fields: int) -> tuple[int, int]:
    """The most bytes that a detector keeps, and the most that it needs besides while it scores or alerts.

    Detectors on one thread take turns with the second part.

    >>> kept, working = memory_needed(50, "auto", "calibrated", 200, 1)
    >>> kept < 20_000 < working < 5_000_000
    True
    """
    cells, n = _sizes(window, psi, rule)
    kept = 8192 + fields * (8 * n + 1500)  # the samples, then the regimes and what is usual
    if rule == "paper":
        compared = 5 * window
        scored = n if psi == "auto" else 2 * window
        held, scoring = _kernel(n, scored, window, cells, partitions, fields)
    else:
        compared = n
        held, scoring = _views(window, cells, partitions, fields)
        if fields > 1:
            joint = _kernel(n, n, window, min(cells, n // 2), -(-partitions // 8), fields)
            held, scoring = held + joint[0], max(scoring, joint[1])
    located = 3 * window if rule == "paper" else n
    held += _kernel(located, located, window, PSI, PARTITIONS, max(fields, SHAPE_LENGTH))[0]
    explaining = fields * (110 * compared + 2000) + 100 * min(fields, GROUP) ** 2
    return kept, 200_000 + held + max(scoring, 900 * located, explaining)


def steps_needed(window: int, psi: int | str, rule: str, partitions: int, fields: int) -> int:
    """About how many array elements the costliest interval works through, an alert included."""
    cells, n = _sizes(window, psi, rule)
    steps = window * (10_000 + 3000 * fields) + 50 * cells * partitions
    scored = n
    if rule != "paper":
        shapes = min(4 * cells, n // 2) * -(-partitions // 50)
        steps += fields * (2 * n * shapes + 20 * cells * partitions)
        cells, partitions = min(cells, n // 2), -(-partitions // 8)
    elif psi == "auto":
        cells = sum(CANDIDATES)
    else:
        scored = 2 * window
    if fields > 1:
        steps += scored * ((cells + 8) * partitions + _pool(n, cells) * (2 + fields // 8))
    return steps


def _sizes(window: int, psi: int | str, rule: str) -> tuple[int, int]:
    """The largest ψ that is used, and the samples that are kept."""
    given = None if isinstance(psi, str) else psi
    if rule == "paper":
        return given or CANDIDATES[-1], PaperRule(window, given, 1, 0).keeps * window
    return given or AUTO_PSI, INTERVALS * window


def _pool(n: int, psi: int) -> int:
    return min(n, max(POOL, POOL_PER_CENTRE * psi))


def _kernel(n: int, scored: int, window: int, psi: int, partitions: int, fields: int) -> tuple[int, int]:
    """Bytes in caches and scratch, and passing bytes, to draw from `n` samples and count `scored`."""
    cells, pool = psi * partitions, _pool(n, psi)
    cached = 8 * (cells + pool) * min(16, 1 + -(-pool // max(psi, window)))  # picks, as the pool grows
    intervals = min(scored // window, max(INTERVALS, _PAIRS // cells + 1))
    passing = 24 * n + cells * (24 + (20 if fields == 1 else 12) * intervals) + 8 * scored
    if fields == 1:
        return cached, passing
    labelled = min(scored, max(window, 4 * _PAIRS // cells))
    points = min(scored, 2 * _PAIRS // pool)
    scratch = 12 * min(_PAIRS, pool * scored) + 4 * min(_PAIRS, cells * scored) + 8 * (fields + 2) * points
    passing += 8 * partitions * (labelled + window) + 24 * (fields + 2) * pool
    return cached + scratch, max(passing, 40 * fields * n)  # the second is for scaling


def _views(window: int, psi: int, partitions: int, fields: int) -> tuple[int, int]:
    """The same two for the views of single fields."""
    n, views = INTERVALS * window, Views(window, psi, partitions, 0)
    ranges = views.psi[LEVEL] * views._partitions
    shapes = min(views.psi[SHAPE], n // 2) * views._shape_partitions
    labels = views._shape_partitions * n
    block = min(fields, max(1, _BLOCK // (2 * SHAPE_LENGTH * n)))
    cached = 240 * n + 16 * labels + 40 * (ranges + shapes) + 4 * min(max(_BLOCK, shapes), shapes * n)
    counting = block * (150 * n + 4 * labels + max(200 * ranges, 100 * shapes)) + 8 * labels + 80 * shapes
    return cached, counting + 6000 * fields
