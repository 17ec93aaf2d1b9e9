"""A small, fixed memory of the ways in which a stream has behaved.

A regime is known by the fields that set it apart from its neighbour in time. Others may drift freely.
"""

from typing import ClassVar

import numpy as np

from icid_lite._arrays import Array, Floats
from icid_lite._results import Move
from icid_lite._state import Learner
from icid_lite.explain.evidence import log_ratio
from icid_lite.explain.moves import ranked
from icid_lite.explain.sides import GROUP, TINY, Side, correlations, sides

SLOTS = 8
LAGS = (1, 2, 4, 8, 16)
PARTNERS = 3  # the strongest correlations kept for each field; the rest count as 0
# The columns of a field's profile. Autocorrelations, partners and their correlations follow.
MEAN, ERROR, SD, WANDER, TAILS, MEMORY = range(6)
PARTNER = MEMORY + len(LAGS)
COUPLING = PARTNER + PARTNERS
# Standard errors by which two visits to one regime may differ.
TOLERANCE = 3.5
# No machine returns exactly: beside a switch, this share of its height is no difference.
SLACK = 0.08
# A move tells regimes apart if it is this share of the surest, or this many standard errors.
LEADING, CERTAIN = 0.25, 25.0


class Regimes(Learner):
    """The SLOTS regimes seen most recently, in a stream of `fields` columns."""

    STORED: ClassVar = {
        "profiles": "_profiles",
        "telling": "_telling",
        "samples": "_samples",
        "visits": "_visits",
    }

    def __init__(self, fields: int) -> None:
        self._profiles = np.zeros((SLOTS, fields, COUPLING + PARTNERS))
        self._telling = np.zeros((SLOTS, fields), np.bool_)
        self._samples = np.zeros(SLOTS, np.int64)  # behind each profile; 0 in a free slot
        self._visits = np.zeros(SLOTS, np.int64)  # higher is more recent

    def meet(self, before: Floats, after: Floats) -> tuple[tuple[Move, ...], bool]:
        """What moved, and whether `after` was seen earlier. Remembers both, each of shape (fields, n)."""
        a, b = sides(before, after)
        moves = ranked(a, b)
        leading = [move for move, sure in moves if sure >= min(LEADING * moves[0][1], CERTAIN)]
        old, new = _profile(a), _profile(b)
        left, entered = self._find(old, a.n, new, leading), self._find(new, b.n, old, leading)
        if entered is not None:
            self._visits[entered] = self._visits.max() + 1  # so that `before` cannot take its slot
        self._remember(left, old, a.n, leading)
        self._remember(entered, new, b.n, leading)
        return tuple(move for move, _ in moves), entered is not None

    def _find(self, own: Floats, n: int, other: Floats, moves: list[Move]) -> int | None:
        """The slot that fits `own`, and fits it better than it does the `other` side of the change."""
        found, slack = [], SLACK * np.abs(own[:, MEAN] - other[:, MEAN])
        for slot in np.flatnonzero(self._samples > 0).tolist():
            known, telling = self._profiles[slot], self._telling[slot].copy()
            telling[[move.field for move in moves]] = True
            against = known, own, (n, int(self._samples[slot])), slack, telling, moves
            if (near := _gaps(own, *against)).max() < TOLERANCE:
                found.append((float(near @ near), slot, against))
        for distance, slot, against in sorted(found):
            if distance < (far := _gaps(other, *against)) @ far:
                return slot
        return None

    def _remember(self, slot: int | None, profile: Floats, n: int, moves: list[Move]) -> None:
        if slot is None:
            slot = int(self._visits.argmin())
            self._samples[slot] = 0
        # Only a much longer look replaces a profile. Else it would follow a slow decline for ever.
        if n > 1.5 * self._samples[slot]:
            self._profiles[slot], self._samples[slot] = profile, n
            self._telling[slot] = False
            self._telling[slot, [move.field for move in moves]] = True
        self._visits[slot] = self._visits.max() + 1


def _profile(side: Side) -> Floats:
    profile = np.zeros((len(side.x), COUPLING + PARTNERS))
    profile[:, MEAN], profile[:, ERROR] = side.mean, side.mean_error
    profile[:, SD], profile[:, WANDER] = side.sd, side.wander
    profile[:, TAILS] = np.abs(side.unit).mean(axis=1)
    for column, lag in enumerate(LAGS, MEMORY):
        if lag < side.n:
            profile[:, column] = side.autocorrelation(lag)
    for start in range(0, len(profile), GROUP):
        matrix = correlations(side.unit[start : start + GROUP])
        best = np.argsort(-np.abs(matrix), axis=1, kind="stable")[:, :PARTNERS]
        rows, count = profile[start : start + GROUP], best.shape[1]
        rows[:, PARTNER : PARTNER + count] = best + start
        rows[:, COUPLING : COUPLING + count] = np.take_along_axis(matrix, best, axis=1)
    return profile


def _gaps(
    side: Floats,
    known: Floats,
    own: Floats,
    counts: tuple[int, int],
    slack: Floats,
    telling: Array,
    moves: list[Move],
) -> Floats:
    """How far `side` lies from `known` in each respect, in the standard errors of `own` against `known`."""
    variance = 1 / counts[0] + 1 / counts[1]
    couplings = [
        (_coupling(side, move.field, move.partner) - _coupling(known, move.field, move.partner))
        / np.sqrt(variance + 0.005)
        for move in moves
        if move.partner is not None
    ]
    side, known, own, slack = side[telling], known[telling], own[telling], slack[telling]
    error = np.hypot(np.hypot(own[:, ERROR], known[:, ERROR]), slack / TOLERANCE) + TINY
    doubt = variance + 0.1 * np.minimum(own[:, WANDER], known[:, WANDER])
    # Ripples far smaller than the switch do not make a regime.
    ripple = np.minimum(own[:, SD], known[:, SD])
    weight, floor, apart = ripple / (ripple + slack + TINY), slack / 3, (side - known).T
    lags = sum(3 * lag <= min(counts) for lag in LAGS)
    gaps = [
        np.minimum(np.abs(apart[MEAN]), 1e6 * error) / error,
        log_ratio(known[:, SD] + floor, side[:, SD] + floor) / np.sqrt(0.6 * doubt + 0.002),
        weight * apart[TAILS] / np.sqrt(0.1 * doubt + 0.0005),
        (weight * apart[MEMORY : MEMORY + lags] / np.sqrt(doubt + 0.002)).ravel(),
    ]
    result: Floats = np.abs(np.concatenate([*gaps, np.array(couplings)]))
    return result


def _coupling(profile: Floats, field: int, partner: int) -> float:
    """Fisher's transform of the correlation of two fields."""
    for one, other in ((field, partner), (partner, field)):
        for column in np.flatnonzero(profile[one, PARTNER:COUPLING] == other):
            return float(np.arctanh(np.clip(profile[one, COUPLING + column], -0.9, 0.9)))
    return 0.0
