"""The calibrated rule: do the latest intervals differ from those before by more than is usual here?

For each view, and each way to split the latest intervals into before and after:

    score      the distance across the split, less the distance within its sides
    ratio      the score over the view's noise, which is how far apart like intervals lie
    threshold  the ratio's usual value, plus α times its usual variation

Nothing that is learned depends on α, and alerts only keep a fixed distance from each other. So a
higher α never gives more alerts, and a new α applies as if it had always been set.
"""

import math
from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from icid_lite._arrays import Array, Floats
from icid_lite._results import Verdict
from icid_lite._state import Learner
from icid_lite.explain.locate import locate
from icid_lite.kernel.views import JOINT, LEVEL, ROUGHNESS, SHAPE, Views, rows_at_a_time

INTERVALS = 8  # compared at a time; centres are drawn from the same
AUTO_PSI = 16
WARM_UP = 5
# Intervals after the split, intervals left out as a passage, and the threshold's share. The first is
# the quickest, the second is for gradual change, and the third has the most evidence for a small one.
SPLITS = ((2, 0, 1.0), (2, 1, 1.0), (3, 0, 0.7))
# The share of the distance within that comes from the side after. A burst differs from its
# neighbour as much as from the past, and this cancels it.
AFTER_SHARE = 0.7
# What would alert at this α ends the old behaviour, which then serves for comparison no more.
CUT_ALPHA = 3.0
SPACING = 3  # the least number of intervals between alerts
MEMORY = 200  # intervals over which the usual is averaged
PRIOR = 16  # intervals after which a view's own history counts as much as the expectation
# A ratio enters the history as at most this many deviations. So a change cannot deafen the rule,
# while something that keeps coming back is learned in time.
CLIP = 2.0
# The threshold's rise per factor e in the number of fields, each of which is a chance to be wrong.
PER_FIELD = 0.09


@dataclass(frozen=True)
class Calibration:
    """Constants for one kind of view, at w = 50 and ψ = 16. docs/method.md says how they were set."""

    floor: float  # added to the noise, or a coarse or noiseless signal would have none
    least: float  # a lower score is no more than a few odd samples make
    local: float  # the weight of these intervals' noise against the long run's
    steady: float  # the least variation of the ratio that is believed
    expected: float  # its expected variation before there is a history...
    wander: float  # ...which grows with noise / floor to this power
    unit: float  # deviations per unit of α: ratios have far longer tails than a normal variable
    ceiling: float  # the most per unit of α, so that no history hides an overwhelming change
    shrink: float  # floor and least fall with w to this power


CALIBRATIONS = {
    LEVEL: Calibration(0.006, 0.03, 0.3, 0.04, 0.032, 1.7, 5.5, 10.0, 1.0),
    ROUGHNESS: Calibration(0.035, 0.04, 1.0, 0.045, 0.0, 0.0, 2.3, 1.2, 1.0),
    SHAPE: Calibration(0.11, 0.09, 1.0, 0.075, 0.0, 0.0, 2.6, 4.0, 0.6),
    JOINT: Calibration(0.02, 0.03, 0.4, 0.04, 0.1, 0.3, 3.4, 1.3, 0.5),
}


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
    kinds = np.array(Views.kinds(fields))
    table: Floats = np.array([astuple(CALIBRATIONS[kind]) for kind in sorted(CALIBRATIONS)])[kinds].T
    table[:2] *= (50 / window) ** table[-1]
    table[0, kinds == LEVEL] *= (cells - 1) / 3  # sampling noise goes with the number of cells
    table[[1, 6, 7]] *= 1 + PER_FIELD * math.log(fields)  # least, unit and ceiling
    floor, least, local, steady, expected, wander, unit, ceiling = table[:-1, :, None].repeat(len(SPLITS), 2)
    at_one = (expected / floor**wander) ** 2
    return _Constants(floor, least, local, steady**2, at_one, 2 * wander, unit * _SHARES, ceiling * _SHARES)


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
            (slice(before), before, 1 - AFTER_SHARE),
            (slice(-after, None), after, AFTER_SHARE),
        ):
            weights[side, side, 3, split] = -share / (size * (size - 1))
            weights[side, side, 4, split] = 1 / (size * (before + after - 2))
        shortness[split] = (1 / after + 1 / before) / (1 / after + 1 / (INTERVALS - after - passage))
    return weights.reshape(usable * usable, 5, -1).transpose(1, 0, 2).copy(), shortness


_SHARES = np.array([share for _, _, share in SPLITS])
_NEEDED = np.array([after + passage + 2 for after, passage, _ in SPLITS])


class CalibratedRule(Learner):
    LEARNED = ("_cut", "_kept", "_alerted", "_noises", "_usual", "_ratios", "_log_noise")
    keeps = INTERVALS
    warm_up = WARM_UP

    def __init__(self, window: int, psi: int | None, partitions: int, seed: int) -> None:
        self.psi = psi or AUTO_PSI
        self._window = window
        self._views = Views(window, self.psi, partitions, seed)
        self._cut = -INTERVALS  # the interval at which the old behaviour last ended
        self._kept = 0  # how many intervals up to that one were already wholly new
        self._alerted = -SPACING
        self._noises = 0  # how many are in the average

    def prepare(self, fields: int) -> None:
        views = len(Views.kinds(fields))
        self._constants = _constants(fields, self._window, self._views.psi[LEVEL])
        self._usual = np.zeros((2, views, len(SPLITS)))  # the ratio's mean and variance
        self._ratios = np.zeros(len(SPLITS))  # how many are in those
        self._log_noise = np.zeros((views, 1))

    def precompute(self, recent: Floats, coming: Floats) -> list[Floats]:
        """The distances that the next few intervals will need, last first. Together they cost half."""
        window, (fields, n) = self._window, recent.shape
        moments = min(coming.shape[1] // window, rows_at_a_time(n) // fields)
        if moments < 2:
            return []
        joined = np.concatenate((recent[:, window:], coming[:, : moments * window]), axis=1)
        stack = np.array([joined[:, at : at + n] for at in range(0, moments * window, window)])
        return list(self._views.distances(stack)[::-1])

    def judge(self, recent: Floats, number: int, alpha: float, precomputed: "Floats | None") -> Verdict:
        """The verdict on the last interval of `recent`, which is the stream's `number`th."""
        if number < _NEEDED[0]:
            return Verdict()
        since_cut = number - self._cut
        # For one interval more the old behaviour is kept, so that a high α sees the evidence at its peak.
        usable = min(
            number, INTERVALS, INTERVALS if since_cut == 1 else max(self._kept + since_cut, _NEEDED[0])
        )
        distances = self._views.distances(recent[None])[0] if precomputed is None else precomputed
        distances = distances[:, -usable:, -usable:]
        score, noise = self._compare(distances)

        _, least, _, steady, expected, wander, unit, most = self._constants
        trust = self._ratios / (self._ratios + PRIOR)
        prior = expected * np.exp(wander * self._log_noise)
        deviation = np.sqrt(prior + (self._usual[1] - prior) * trust + steady)
        usual = np.maximum(self._usual[0] * trust, 0.0)
        ratio, step, size = score / noise, unit * deviation, score / least
        # The highest α at which each view and split would alert. Scores too low to count come last.
        standing = np.maximum((ratio - usual) / step, ratio / most)
        standing = np.where(score > least, np.minimum(standing, CUT_ALPHA * size), size - 1.0)
        fits = usable >= _NEEDED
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
                self._cut, self._kept = number, 2 if split and apart < reported / 4 else 1
        if number - self._cut >= 2:
            self._learn_noise(distances)
        if number < WARM_UP:
            return Verdict(reported)
        if reported <= threshold or since_cut == 2 or number - self._alerted < SPACING:
            return Verdict(reported, threshold)
        self._alerted = number
        return self._change(recent[:, -usable * self._window :], view, reported, threshold)

    def _compare(self, distances: Floats) -> tuple[Floats, Floats]:
        """Score and noise, each of shape (views, splits)."""
        weights, shortness = _weights(distances.shape[1])
        parts = distances.reshape(len(distances), -1) @ weights
        score = np.minimum(np.minimum(parts[0], parts[1]), parts[2]) + parts[3]
        log_noise = np.log(parts[4] + self._constants.floor)
        if not self._noises:
            self._log_noise[:] = log_noise[:, :1]
        return score, np.exp(
            self._log_noise + self._constants.local * (log_noise - self._log_noise)
        ) * shortness

    def _learn(self, ratio: Floats, deviation: Floats, fits: Array) -> None:
        self._ratios += fits
        rate = fits / np.minimum(np.maximum(self._ratios, 1.0), MEMORY)
        mean, variance, reach = self._usual[0], self._usual[1], CLIP * deviation
        surprise = np.maximum(np.minimum(ratio - mean, reach), -reach)
        mean += rate * surprise
        variance += rate * (surprise * surprise - variance)

    def _learn_noise(self, distances: Floats) -> None:
        """The lesser of the last two distances between neighbours, as a change spoils only one."""
        self._noises = min(self._noises + 1, MEMORY)
        nearer = np.minimum(distances[:, -2, -1:], distances[:, -3, -2:-1])
        self._log_noise += (np.log(nearer + self._constants.floor[:, :1]) - self._log_noise) / self._noises

    def _change(self, usable: Floats, view: int, score: float, threshold: float) -> Verdict:
        window, (fields, n) = self._window, usable.shape
        views = {view, view % fields} if view < 3 * fields else {view}  # a field's level helps to place it
        points = [self._views.points(usable, each) for each in sorted(views)]
        after = n - locate(points, max(window, n - 5 * window), n - window, 2 * window)
        # The bounds are those of whole intervals, with room for the error in placing it.
        earliest, latest = -(-(after + window // 4) // window), (after - window // 4 - 1) // window
        return Verdict(score, threshold, (earliest * window, after, latest * window), n)
