"""The paper's methods for a whole recording: offline iCID (Algorithm 1), iCPD, and the map of intervals.

The online detector imports none of them.

The paper leaves these open. A flagged interval is placed by iCPD, and two neighbours that point at the same
place are one change. iCPD takes its ψ from `detect`. The other kernels see fields scaled to [0, 1] and
average over them; 1/ψ is the bandwidth of those that have one, so ψ is every kernel's sharpness.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from icid_lite._arrays import (
    Floats,
    Ints,
    as_series,
    checked_alpha,
    checked_psi,
    checked_seed,
    one_of,
    whole_number,
)
from icid_lite._results import Change
from icid_lite.explain.locate import locate
from icid_lite.explain.regimes import Regimes
from icid_lite.kernel.isolation import (
    CRITERIA,
    Kernel,
    adjacent_products,
    choose_psi,
    dissimilarity,
    partition,
)
from icid_lite.kernel.voronoi import Scale

_PAIRS = 1 << 16  # of points, worked on at a time

# The kernels that the paper compares with. None adapts to the data, and their cost goes with w².
# What one field adds for a pair of points, and the kernel as a function of its mean over fields, and of ψ.
_OTHER_KERNELS: dict[str, tuple[Callable[[Floats, Floats], Floats], Callable[[Floats, int], Floats]]] = {
    "gaussian": (lambda x, y: (x - y) ** 2, lambda mean, psi: _decay(mean * (psi * psi / 2))),
    "laplacian": (lambda x, y: np.abs(x - y), lambda mean, psi: _decay(mean * psi)),
    "chi2": (lambda x, y: (x - y) ** 2 / (x + y + 1e-300), lambda mean, psi: _decay(mean * (psi * psi / 2))),
    "polynomial": (np.multiply, lambda mean, _: (mean + 1) ** 2 * (mean + 1)),
    "sigmoid": (np.multiply, lambda mean, _: np.tanh(mean + 1)),
}


def _decay(distance: Floats) -> Floats:
    """exp(-distance), short of the underflow that makes exp slow."""
    result: Floats = np.exp(-np.minimum(distance, 100.0))
    return result


def _other_products(series: Floats, window: int, kernel: str, psi: int) -> tuple[Floats, Floats]:
    """The distributional kernel of each interval with itself, and with the next."""
    scaled = Scale(series).apply(series, np.empty(series.shape))
    whole = scaled.clip(0.0, 1.0)[:, : series.shape[1] // window * window].reshape(len(series), -1, window)
    return _mean_kernel(whole, whole, kernel, psi), _mean_kernel(whole[:, :-1], whole[:, 1:], kernel, psi)


def _mean_kernel(first: Floats, second: Floats, kernel: str, psi: int) -> Floats:
    """(intervals,) from two arrays of shape (fields, intervals, window)."""
    term, finish = _OTHER_KERNELS[kernel]
    fields, intervals, window = first.shape
    total = np.zeros(intervals)
    together, rows = max(1, _PAIRS // window**2), max(1, _PAIRS // window)
    for start in range(0, intervals, together):
        some = slice(start, start + together)
        for row in range(0, window, rows):
            xs, ys = first[:, some, row : row + rows, None], second[:, some, None]
            terms = term(xs[0], ys[0])
            for x, y in zip(xs[1:], ys[1:], strict=True):
                terms += term(x, y)
            total[some] += finish(terms / fields, psi).sum(axis=(1, 2))
    total /= window**2
    return total


KERNELS = ("isolation", *_OTHER_KERNELS)
MEASURES = ("cosine", "mmd")
# Intervals on either side of a change that say what it was, unless another change is nearer.
CONTEXT = 4

Span: TypeAlias = tuple[int, int, int]  # a change's start, stop and best single sample


@dataclass(frozen=True, eq=False)
class Detection:
    """`scores`, the `psi` that gave them, their `threshold` of μ + ασ, and the `changes` above it."""

    scores: Floats
    psi: int
    threshold: float
    _find: Callable[[], list[Change]] = field(repr=False)

    @cached_property
    def changes(self) -> list[Change]:
        """In order. Placing and explaining them is left until they are asked for."""
        return self._find()


def detect(
    samples: object,
    window: int = 50,
    psi: int | str = "auto",
    alpha: float = 3.0,
    seed: int = 0,
    *,
    partitions: int = 200,
    criterion: str = "entropy",
    kernel: str = "isolation",
    measure: str = "cosine",
) -> Detection:
    """Offline iCID: one score per whole interval, against the one before. The first is 0.

    Args:
        samples: of shape (n,) or (n, fields), at least two windows of them.
        criterion: what psi="auto" makes least: the scores' approximate "entropy", "variance" or "gini".
        kernel: "isolation", or for comparison "gaussian", "laplacian", "chi2", "polynomial" or "sigmoid".
        measure: "cosine" for 1 - cosine of two embeddings, or "mmd" for the distance between them.

    The others are as in `Detector`.

    >>> samples = np.random.default_rng(0).normal(size=2000)
    >>> samples[1220:] += 9
    >>> [(change.start, change.at, change.stop) for change in detect(samples).changes]
    [(1200, 1220, 1250)]
    """
    alpha = checked_alpha(alpha)
    recording = _Recording(samples, window, seed, partitions)
    under = partial(recording.scores, one_of("kernel", kernel, KERNELS), one_of("measure", measure, MEASURES))
    chosen, scores = recording.choose(psi, criterion, under)
    scores = under(chosen) if scores is None else scores
    threshold = _threshold(scores, alpha)
    padded = np.concatenate(([0.0], scores))
    flagged = np.flatnonzero(padded > threshold).tolist()
    w = recording.window

    def changes() -> list[Change]:
        found = located(recording.series, w, flagged)
        return recording.described([(min(first * w, at), (last + 1) * w, at) for first, last, at in found])

    return Detection(padded, chosen, threshold, changes)


def detect_points(
    samples: object,
    window: int = 50,
    psi: int | str = "auto",
    alpha: float = 3.0,
    seed: int = 0,
    *,
    partitions: int = 200,
    criterion: str = "entropy",
) -> Detection:
    """iCPD: one score per sample, of the `window` samples before it against those after it.

    Scores are 0 where those do not fit. A change is a score above the threshold that is the highest
    within a window. The arguments are those of `detect`, which also chooses ψ.

    >>> samples = np.random.default_rng(0).normal(size=2000)
    >>> samples[1220:] += 9
    >>> [change.at for change in detect_points(samples).changes]
    [1220]
    """
    alpha = checked_alpha(alpha)
    recording = _Recording(samples, window, seed, partitions, spare=1)
    chosen, _ = recording.choose(psi, criterion, partial(recording.scores, "isolation", "cosine"))
    series, w = recording.series, recording.window
    scores = point_scores(partition(series, chosen, recording.partitions, recording.key), series, w)
    threshold = _threshold(scores[w:-w], alpha)
    found = peaks(scores, threshold, w)

    def changes() -> list[Change]:
        # A score leaves its own sample out, so the samples on both sides of a step tie. Each side decides.
        near = [(at, max(at - 2 * w, 0)) for at in found]
        exact = [low + locate([series[:, low : at + 2 * w]], at - low, at - low + 1, w) for at, low in near]
        return recording.described([(at - w // 4, at + w // 4 + 1, at) for at in exact])

    return Detection(scores, chosen, threshold, changes)


class _Recording:
    def __init__(self, samples: object, window: int, seed: int, partitions: int, spare: int = 0) -> None:
        self.window = whole_number("window", window, 2)
        self.partitions = whole_number("partitions", partitions, 1)
        self.key = f"{checked_seed(seed)}/offline"
        self.series = as_series(samples).copy()  # the caller's array may change before `changes` is read
        if (n := self.series.shape[1]) < (least := 2 * self.window + spare):
            raise ValueError(f"a window of {window} needs at least {least} samples, and there are {n}")

    def scores(self, kernel: str, measure: str, psi: int) -> Floats:
        """From the second interval on."""
        series, window = self.series, self.window
        if kernel == "isolation":
            own, shared = adjacent_products(partition(series, psi, self.partitions, self.key), series, window)
            unit = self.partitions * window**2
        else:
            own, shared = _other_products(series, window, kernel, psi)
            unit = 1
        if measure == "cosine":
            return dissimilarity(own[:-1], own[1:], shared)
        distance: Floats = np.sqrt(np.maximum(own[:-1] + own[1:] - 2 * shared, 0.0) / unit)
        return distance

    def choose(
        self, psi: object, criterion: str, under: Callable[[int], Floats]
    ) -> tuple[int, "Floats | None"]:
        """ψ, and its scores if choosing it has given them."""
        criterion, n = one_of("criterion", criterion, CRITERIA), self.series.shape[1]
        if (given := checked_psi(psi)) is None:
            return choose_psi(under, n, criterion)
        if given > n:
            raise ValueError(f"psi {given} needs at least as many samples, and there are {n}")
        return given, None

    def described(self, spans: list[Span]) -> list[Change]:
        series, reach = self.series, CONTEXT * self.window
        regimes, changes = Regimes(len(series)), []
        edges = [0, *(at for _, _, at in spans), series.shape[1]]
        for (start, stop, at), earlier, later in zip(spans, edges, edges[2:], strict=False):
            before = series[:, max(0, at - min(reach, max(at - earlier, self.window))) : at]
            after = series[:, at : at + min(reach, max(later - at, self.window))]
            moves, seen = regimes.meet(before, after)
            fields = tuple(move.field for move in moves)
            changes.append(Change(start, stop, at, fields, moves, seen))
        return changes


def _threshold(scores: Floats, alpha: float) -> float:
    """μ + ασ, and a hair more, so that rounding never lifts one of equal scores above the rest."""
    return float(scores.mean() + alpha * scores.std()) + 1e-12


def located(series: Floats, window: int, flagged: Iterable[int]) -> list[tuple[int, int, int]]:
    """The first and last flagged interval of each change, and its best single sample.

    A change in mid-interval raises two scores. Neighbours that point at the same place are one change.
    """

    def place(first: int, last: int) -> int:
        low, slack = max(0, (first - 2) * window), 3 * window // 4
        part = series[:, low : (last + 2) * window]
        latest = min(last * window + slack - low, part.shape[1] - 2)
        return low + locate([part], max(2, first * window - slack - low), latest, window)

    found: list[tuple[int, int, int]] = []
    for number in flagged:
        at = place(number, number)
        if found and found[-1][:2] == (number - 1, number - 1) and at - found[-1][2] <= window // 2:
            found[-1] = number - 1, number, place(number - 1, number)
        else:
            found.append((number, number, at))
    return sorted(found, key=lambda change: change[2])


def peaks(scores: Floats, threshold: float, apart: int) -> list[int]:
    """The scores above the threshold that are the first highest within `apart` on either side."""
    inner = scores[1:-1]
    tops = 1 + np.flatnonzero((inner > threshold) & (inner > scores[:-2]) & (inner >= scores[2:]))
    return [
        at for at in tops.tolist() if scores[max(0, at - apart) : at + apart + 1].argmax() == min(at, apart)
    ]


LANES = 16
# The least number of pairs of sample and partitioning that are labelled at a time.
_STRETCH = 1 << 23
# A cell's two counts share one integer, so that one look-up and one sum serve both.
_LEFT, _RIGHT = 1, 1 << 32


def point_scores(kernel: Kernel, series: Floats, window: int) -> Floats:
    """(n,): each sample's score, or 0 where a whole window does not fit on both sides.

    The score needs only three sums over cells: L·L, R·R and L·R, for the counts on the left and the right.
    One step moves three samples in, across and out, and each move changes those sums by what one cell per
    partitioning holds. So a step costs the same whatever w and ψ are. Steps cannot be vectorised along time,
    so several lanes, each at another place in the series, take theirs together.
    """
    n = series.shape[1]
    scores = np.zeros(n)
    step = max(_STRETCH // kernel.partitions, 8 * window)
    for start in range(window, n - window, step):
        stop = min(start + step, n - window)
        labels = np.ascontiguousarray(kernel.labels(series[:, start - window : stop + window]).T)
        scores[start:stop] = _slide(labels, kernel.psi, window)
    return scores


def _slide(labels: Ints, psi: int, window: int) -> Floats:
    """The scores of all but `window` samples at either end, from labels of shape (n, partitions)."""
    count, partitions = len(labels) - 2 * window, labels.shape[1]
    # Filling a lane's first counts costs 2w labels, so a lane is at least w long.
    lanes = max(1, min(LANES, count // window))
    length, cells = -(-count // lanes), psi * partitions
    starts = np.minimum(np.arange(lanes) * length, count - length)  # the last lane may overlap
    first_cell = np.arange(0, lanes * cells, psi).reshape(lanes, partitions)

    table, sums = np.empty((lanes, cells), np.int64), np.empty((3, length, lanes), np.int64)
    for lane, start in enumerate(starts):
        # The sample that is scored counts on the right, until its score is worked out.
        left, right = (
            np.bincount((side + first_cell[0]).ravel(), minlength=cells).astype(np.int64)
            for side in np.split(labels[start : start + 2 * window + 1], [window])
        )
        table[lane] = left * _LEFT + right * _RIGHT
        sums[:, 0, lane] = left @ left, right @ right, left @ right

    # Which sample moves, counted from the left window's start, and what that adds to its cells.
    movers = np.array([window, 0, 2 * window + 1])
    additions = (_LEFT - _RIGHT, -_LEFT, _RIGHT)
    rows = starts + movers[:, None]
    flat = table.reshape(-1)
    found = np.empty((length, 3, lanes), np.int64)  # what those cells held, summed
    places, held = np.empty((3, lanes, partitions), np.intp), np.empty((3, lanes, partitions), np.int64)
    parts = list(zip(places.reshape(3, -1), held.reshape(3, -1), additions, strict=True))
    for step in range(length):
        places[:] = labels[step:].take(rows, axis=0, mode="clip")  # only the very last move is clipped
        places += first_cell
        for place, before, change in parts:
            flat[place] = flat.take(place, out=before, mode="clip") + change
        np.add.reduce(held, axis=2, out=found[step])

    # A count that goes from c to c ± 1 changes its square by 1 ± 2c.
    left, right = found % _RIGHT, found // _RIGHT
    sums[0, 1:] = 2 * (left[:-1, 0] - left[:-1, 1] + partitions)
    sums[1, 1:] = 2 * (right[:-1, 2] - right[:-1, 0] + partitions)
    sums[2, 1:] = right[:-1, 0] - left[:-1, 0] - partitions - right[:-1, 1] + left[:-1, 2]
    own_left, own_right, shared = sums.cumsum(axis=1).astype(np.float64)
    own_right += partitions - 2 * right[:, 0]
    shared -= left[:, 0]
    scores = np.empty(count)
    scores[starts + np.arange(length)[:, None]] = 1.0 - shared / np.sqrt(own_left * own_right)
    return np.maximum(scores, 0.0)


MOST_MAPPED = 500  # the cost is cubic in these, and more would only hide each other
MAP_PARTITIONS = 200
MOST_CELLS = 1 << 13  # a high ψ gets fewer partitionings, so that the embeddings stay within 33 MB


def map_intervals(samples: object, window: int, psi: int, seed: int = 0) -> tuple[Ints, Floats]:
    """The first sample of each interval shown, and its place in the plane, of shape (intervals, 2).

    This is the paper's map: classical multidimensional scaling of the intervals' IDK dissimilarities.
    A long series is shown by evenly spaced intervals.
    """
    series = as_series(samples)
    whole = series.shape[1] // window
    if whole < 3:
        raise ValueError(f"a map needs 3 intervals of {window} samples, and there are {whole}")
    starts = np.linspace(0, whole - 1, min(whole, MOST_MAPPED)).round().astype(np.intp) * window
    shown = series[:, (starts[:, None] + np.arange(window)).ravel()]
    psi = min(psi, shown.shape[1])
    kernel = partition(shown, psi, max(1, min(MAP_PARTITIONS, MOST_CELLS // psi)), f"{seed}/map")
    return starts, classical_mds(kernel.counts(shown, np.empty((len(starts), psi * kernel.partitions))))


def classical_mds(embeddings: Floats) -> Floats:
    """(n, 2): points whose squared distances are as near as may be to twice the dissimilarities.

    For unit vectors, |a - b|² = 2 (1 - cosine). So the doubly centred matrix that MDS takes apart is
    the Gram matrix of the centred unit embeddings.
    """
    unit = embeddings / np.linalg.norm(embeddings, axis=1, keepdims=True)
    unit -= unit.mean(axis=0)
    values, vectors = np.linalg.eigh(unit @ unit.T)
    points: Floats = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0.0))
    # An eigenvector's sign is arbitrary. This one makes the series start at the lower left.
    points[:, points[0] > 0] *= -1
    return points
