"""The calibrated rule: do the latest intervals differ from those before by more than is usual here?

For each view, and each way to split the latest intervals into before and after:

    score      the distance across the split, less the distance within its sides
    ratio      the score over the view's noise, which is how far apart like intervals lie
    threshold  the ratio's usual value, plus α times its usual variation

Nothing that is learned depends on α, and alerts only keep a fixed distance from each other. So a
higher α never gives more alerts, and a new α applies as if it had always been set.
"""

import math
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

import icid_lite._calibration as tuned
from icid_lite._arrays import Array, Floats
from icid_lite._calibration import CUT_ALPHA, INTERVALS, LEVEL, SPACING, SPLITS, WARM_UP
from icid_lite._results import Verdict
from icid_lite._state import Learner
from icid_lite.explain.locate import locate
from icid_lite.kernel.views import Views, rows_at_a_time, view_kinds


class _Constants(NamedTuple):
    """Calibrations for one stream. Each is (views, splits), as arrays of one shape combine quickest."""

    floor: Floats
    least: Floats
    local: Floats
    steady: Floats  # as a variance
    expected: Floats  # as a variance, where the noise is 1
    wander: Floats  # the power for that variance
    unit: Floats
    ceiling: Floats


@lru_cache(maxsize=16)
def _constants(fields: int, window: int, cells: int) -> _Constants:
    """At this window and these cells per field."""
    kinds = np.array(view_kinds(fields))
    table = np.array([tuned.CALIBRATIONS[kind] for kind in kinds]).T[:, :, None]  # (numbers, views, 1)
    floor, least, local, steady, expected, wander, unit, ceiling, shrink = table
    shrunk = (tuned.TUNED_WINDOW / window) ** shrink
    floor, least = floor * shrunk, least * shrunk
    floor[kinds == LEVEL] *= (cells - 1) / (tuned.TUNED_LEVEL_CELLS - 1)  # sampling noise goes with the cells
    penalty = 1 + tuned.PER_FIELD * math.log(fields)
    least, unit, ceiling = least * penalty, unit * penalty, ceiling * penalty
    at_one, shares = (expected / floor**wander) ** 2, np.array([split.share for split in SPLITS])
    constants = floor, least, local, steady**2, at_one, 2 * wander, unit * shares, ceiling * shares
    return _Constants(*(each * np.ones(len(SPLITS)) for each in constants))


@lru_cache(maxsize=INTERVALS)
def _weights(usable: int) -> tuple[Floats, Floats]:
    """What each split needs of the distances between `usable` intervals, as one matrix product.

    Returns weights of shape (5, usable², splits). The first three give half the mean distance to the side
    before, of three intervals after. Then come the rest of the score, and the noise. Also, per split, the
    factor by which a short side before raises the noise. A split that does not fit repeats the first.
    """
    weights = np.zeros((usable, usable, 5, len(SPLITS)))
    shortness = np.ones(len(SPLITS))
    for split, (after, passage, _) in enumerate(SPLITS):
        if usable - after - passage < 2:
            after, passage, _ = SPLITS[0]
        before = usable - after - passage
        # Half of the weight is on the interval that stands out least, so that all have to.
        for row in range(3):
            weights[-1 - min(row, after - 1), :before, row, split] = 0.5 / before
        weights[-after:, :before, 3, split] = 0.5 / (after * before)
        for side, size, share in (
            (slice(before), before, 1 - tuned.AFTER_SHARE),
            (slice(-after, None), after, tuned.AFTER_SHARE),
        ):
            weights[side, side, 3, split] = -share / (size * (size - 1))
            weights[side, side, 4, split] = 1 / (size * (before + after - 2))
        shortness[split] = (1 / after + 1 / before) / (1 / after + 1 / (INTERVALS - after - passage))
    return weights.reshape(usable * usable, 5, -1).transpose(1, 0, 2).copy(), shortness


# The intervals that each split needs, and which splits fit each number of them.
_NEEDED = [split.after + split.passage + 2 for split in SPLITS]
_FITS = [np.less_equal(_NEEDED, usable) for usable in range(INTERVALS + 1)]


class Comparison(NamedTuple):
    """What the distances between the usable intervals show, whatever has been learned."""

    distances: Floats  # (views, usable, usable)
    score: Floats  # (views, splits)
    log_noise: Floats  # (views, splits), within the sides
    log_nearer: Floats  # (views, 1), the lesser of the last two distances, as a change spoils only one


class CalibratedRule(Learner):
    STORED: ClassVar = {
        "cut": "_cut",
        "kept": "_kept",
        "alerted": "_alerted",
        "noises": "_noises",
        "usual": "_usual",
        "ratios": "_ratios",
        "log_noise": "_log_noise",
    }
    keeps = INTERVALS
    warm_up = WARM_UP

    def __init__(self, window: int, psi: int | None, partitions: int, seed: int) -> None:
        self.psi = psi or tuned.AUTO_PSI
        self._window = window
        self._views = Views(window, self.psi, partitions, seed)
        self._cut = -INTERVALS  # the interval at which the old behaviour last ended
        self._kept = 0  # how many intervals up to that one were already wholly new
        self._alerted = -SPACING
        self._noises = 0  # how many are in the average

    def prepare(self, fields: int) -> None:
        self._constants = _constants(fields, self._window, self._views.sizes[LEVEL].psi)
        views = len(self._constants.floor)
        self._usual = np.zeros((2, views, len(SPLITS)))  # the ratio's mean and variance
        self._ratios = np.zeros(len(SPLITS))  # how many are in those
        self._log_noise = np.zeros((views, 1))

    def precompute(self, recent: Floats, coming: Floats) -> list[Comparison]:
        """The comparisons that the next few intervals will need, last first. Together they cost half."""
        window, (fields, n) = self._window, recent.shape
        moments = min(coming.shape[1] // window, rows_at_a_time(n) // fields)
        if moments < 2:
            return []
        joined = np.concatenate((recent[:, window:], coming[:, : moments * window]), axis=1)
        stack = np.array([joined[:, at : at + n] for at in range(0, moments * window, window)])
        return list(map(Comparison, *self._compare(self._views.distances(stack))))[::-1]

    def judge(self, recent: Floats, number: int, alpha: float, precomputed: Comparison | None) -> Verdict:
        """The verdict on the last interval of `recent`, which is the stream's `number`th."""
        if number < _NEEDED[0]:
            return Verdict()
        since_cut = number - self._cut
        # For one interval more the old behaviour is kept, so that a high α sees the evidence at its peak.
        usable = min(
            number, INTERVALS, INTERVALS if since_cut == 1 else max(self._kept + since_cut, _NEEDED[0])
        )
        if precomputed is None or usable < INTERVALS:
            whole = precomputed.distances if precomputed else self._views.distances(recent[None])[0]
            precomputed = self._compare(whole[:, -usable:, -usable:])
        distances, score, log_noise, log_nearer = precomputed

        _, least, local, steady, expected, wander, unit, most = self._constants
        if not self._noises:
            self._log_noise[:] = log_noise[:, :1]
        noise = np.exp(self._log_noise + local * (log_noise - self._log_noise))
        if usable < INTERVALS:
            noise *= _weights(usable)[1]
        trust = self._ratios / (self._ratios + tuned.PRIOR)
        prior = expected * np.exp(wander * self._log_noise)
        deviation = np.sqrt(prior + (self._usual[1] - prior) * trust + steady)
        usual = np.maximum(self._usual[0] * trust, 0.0)
        ratio, step, size = score / noise, unit * deviation, score / least
        # The highest α at which each view and split would alert. Scores too low to count come last.
        standing = np.maximum((ratio - usual) / step, ratio / most)
        standing = np.where(score > least, np.minimum(standing, CUT_ALPHA * size), size - 1.0)
        fits = _FITS[usable]
        if usable < INTERVALS:
            standing[:, ~fits] = -np.inf
        view, split = best = divmod(int(standing.argmax()), len(SPLITS))
        bar = min(usual[best] + alpha * step[best], alpha * most[best]) * noise[best]
        reported = max(float(score[best]), 0.0)
        threshold = float(max(bar, least[view, 0] * max(1.0, alpha / CUT_ALPHA)))

        if since_cut >= SPACING:
            self._learn(ratio, deviation, fits)
            if standing[best] > CUT_ALPHA and number >= WARM_UP:
                # The interval before the last is wholly new only if it is much like the last.
                apart = distances[view, -1, -2] - math.exp(self._log_noise[view, 0])
                self._cut, self._kept = number, 2 if split and apart < tuned.ALIKE * reported else 1
        if number - self._cut >= 2:
            self._noises = min(self._noises + 1, tuned.MEMORY)
            self._log_noise += (log_nearer - self._log_noise) / self._noises
        if number < WARM_UP:
            return Verdict(reported)
        if reported <= threshold or since_cut == 2 or number - self._alerted < SPACING:
            return Verdict(reported, threshold)
        self._alerted = number
        return self._change(recent[:, -usable * self._window :], view, reported, threshold)

    def _compare(self, distances: Floats) -> Comparison:
        """Of one moment. Several may be stacked along a first axis, which each result then has too."""
        weights, floor = _weights(distances.shape[-1])[0], self._constants.floor
        parts = distances.reshape(*distances.shape[:-3], 1, len(floor), -1) @ weights
        first, second, third, rest, noise = parts.swapaxes(0, -3)
        score = np.minimum(np.minimum(first, second), third) + rest
        nearer = np.minimum(distances[..., -2, -1:], distances[..., -3, -2:-1])
        return Comparison(distances, score, np.log(noise + floor), np.log(nearer + floor[:, :1]))

    def _learn(self, ratio: Floats, deviation: Floats, fits: Array) -> None:
        self._ratios += fits
        rate = fits / np.minimum(np.maximum(self._ratios, 1.0), tuned.MEMORY)
        mean, variance, reach = self._usual[0], self._usual[1], tuned.CLIP * deviation
        surprise = np.maximum(np.minimum(ratio - mean, reach), -reach)
        mean += rate * surprise
        variance += rate * (surprise * surprise - variance)

    def _change(self, usable: Floats, view: int, score: float, threshold: float) -> Verdict:
        window, (fields, n) = self._window, usable.shape
        views = {view, view % fields} if view < 3 * fields else {view}  # a field's level helps to place it
        points = [self._views.points(usable, each) for each in sorted(views)]
        after = n - locate(points, max(window, n - 5 * window), n - window, 2 * window)
        # The bounds are those of whole intervals, with room for the error in placing it.
        earliest, latest = -(-(after + window // 4) // window), (after - window // 4 - 1) // window
        return Verdict(score, threshold, (earliest * window, after, latest * window), n)
