"""What a Detector's settings cost, in bytes and in arithmetic, known before it is made.

Each term stands for arrays that the named step holds at one time. Tests hold the sums to be upper bounds.
"""

from typing import NamedTuple

from icid_lite._arrays import BLOCK, SCRATCH
from icid_lite._calibration import AUTO_PSI, INTERVALS, JOINT, LEVEL, SHAPE, SHAPE_LENGTH, kernel_sizes
from icid_lite._paper import reference_intervals
from icid_lite.explain.evidence import GROUP
from icid_lite.explain.locate import PARTITIONS, PSI
from icid_lite.kernel.isolation import CANDIDATES, intervals_at_a_time, pool_size
from icid_lite.kernel.tables import bundle_picks
from icid_lite.kernel.views import rows_at_a_time
from icid_lite.kernel.voronoi import samples_at_a_time


class Cost(NamedTuple):
    samples: int  # that the detector holds; an interval costs the same once it has so many
    kept: int  # bytes
    working: int  # bytes
    steps: int


class _Bytes(NamedTuple):
    tables: int  # in caches
    scratch: int
    passing: int


def cost(window: int, psi: int | str, rule: str, partitions: int, fields: int) -> Cost:
    settings = window, psi, rule, partitions, fields
    return Cost(_sizes(window, psi, rule)[1], *memory_needed(*settings), steps_needed(*settings))


def memory_needed(window: int, psi: int | str, rule: str, partitions: int, fields: int) -> tuple[int, int]:
    """The most bytes that a detector keeps, and the most that it needs besides while it scores or alerts.

    Detectors on one thread take turns with the second part.

    >>> kept, working = memory_needed(50, "auto", "calibrated", 200, 1)
    >>> kept < 20_000 < working < 5_000_000
    True
    """
    cells, n = _sizes(window, psi, rule)
    kept = 8192 + fields * (8 * n + 2300)  # the samples, then the regimes and what is usual
    if rule == "paper":
        compared = 5 * window
        scored = n if psi == "auto" else 2 * window
        tables, scratch, passing = _kernel(n, scored, window, cells, partitions, fields)
    else:
        compared = n
        tables, scratch, passing = _views(window, cells, partitions, fields)
    located = 3 * window if rule == "paper" else n
    locating = _kernel(located, located, window, PSI, PARTITIONS, max(fields, SHAPE_LENGTH))
    explaining = fields * (110 * compared + 2000) + 100 * min(fields, GROUP) ** 2
    # The scratch that scoring leaves behind is still there during an alert, and locating uses it again.
    left = min(max(scratch, locating.scratch), sum(SCRATCH.values()))
    alerting = left + max(700_000 + 500 * located, explaining)
    return kept, 50_000 + tables + locating.tables + max(scratch + passing + locating.scratch, alerting)


def steps_needed(window: int, psi: int | str, rule: str, partitions: int, fields: int) -> int:
    """About how many array elements the costliest interval works through, an alert included."""
    cells, n = _sizes(window, psi, rule)
    steps = window * (10_000 + 3000 * fields) + 50 * cells * partitions
    scored = n
    if rule != "paper":
        views = kernel_sizes(cells, partitions)
        shapes = min(views[SHAPE].psi, n // 2) * views[SHAPE].partitions
        steps += fields * (2 * n * shapes + 20 * cells * partitions)
        cells, partitions = min(cells, n // 2), views[JOINT].partitions
    elif psi == "auto":
        cells = sum(CANDIDATES)
    else:
        scored = 2 * window
    if fields > 1:
        steps += scored * ((cells + 8) * partitions + pool_size(n, cells) * (2 + fields // 8))
    return steps


def _sizes(window: int, psi: int | str, rule: str) -> tuple[int, int]:
    """The largest ψ that is used, and the samples that are kept."""
    given = None if isinstance(psi, str) else psi
    if rule == "paper":
        return given or CANDIDATES[-1], reference_intervals(window, given) * window
    return given or AUTO_PSI, INTERVALS * window


def _kernel(n: int, scored: int, window: int, psi: int, partitions: int, fields: int) -> _Bytes:
    """What it takes to draw from `n` samples and count `scored`."""
    cells, pool = psi * partitions, max(psi, pool_size(n, psi))
    sizes = 1 + -(-pool // max(psi, window))  # that the pool takes as it grows, each with its tables
    intervals = min(scored // window, intervals_at_a_time(cells, window))
    counts = 16 * cells
    if fields == 1:
        edges = min(cells, pool * pool // 2)
        tables = (8 * cells + 16 * edges) * min(8, sizes + 2)
        scratch = counts + 16 * edges + 8 * (intervals + 1) * (cells + partitions)
        return _Bytes(150_000 + tables, scratch, 24 * n + 32 * cells + 16 * intervals * (cells + 3 * window))
    parts = len(bundle_picks(psi, 1, 1))
    step = min(scored, samples_at_a_time(pool, parts * partitions))
    labels, distances = 4 * partitions * step, 4 * pool * step
    tables = 150_000 + 8 * parts * partitions * min(16, sizes) + 8 * min(2 * BLOCK, labels)
    scratch = max(2 * distances, max(2, parts) * labels) + max(distances, labels) + distances
    scratch += counts + 8 * (fields + 2) * (pool + step)
    passing = 24 * n + 24 * intervals * cells + 4 * labels
    return _Bytes(tables, scratch, max(passing, 40 * fields * n))  # the second is for scaling


def _views(window: int, psi: int, partitions: int, fields: int) -> _Bytes:
    """The same for the calibrated rule's views."""
    n, views = INTERVALS * window, kernel_sizes(psi, partitions)
    block = rows_at_a_time(n)
    moments = max(1, block // fields)
    ranges = views[LEVEL].psi * views[LEVEL].partitions
    shapes = min(views[SHAPE].psi, n // 2) * views[SHAPE].partitions
    joint = min(psi, n // 2) * views[JOINT].partitions * (fields > 1)
    labels = max(block * views[SHAPE].partitions, moments * views[JOINT].partitions * (fields > 1)) * n
    centres = max(shapes, joint)
    cached = 280 * n + 40 * min(labels, max(n, BLOCK // 2)) + 60 * (ranges + shapes + joint)
    distances = 4 * min(BLOCK + centres, centres * n)
    alone = block * (120 * n + 100 * max(ranges, shapes))
    together = moments * (12 * fields * n + (40 + 4 * fields) * joint)
    passing = 24 * moments * fields * n + 60 * block * ranges + 64 * centres + 3000 * fields
    return _Bytes(cached, distances + 8 * labels + alone + together, passing)
