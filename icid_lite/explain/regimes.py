"""What a change was: which fields moved and how, and whether the stream has behaved that way before.

The ways in which it has behaved, its regimes, have a small, fixed memory. A regime is known by the fields
that set it apart from its neighbour in time. Others may drift freely.
"""

import math
from typing import ClassVar

import numpy as np

from icid_lite._arrays import Array, Floats
from icid_lite._results import How, Level, Move
from icid_lite._state import Learner
from icid_lite.explain import evidence
from icid_lite.explain.evidence import GROUP, TINY, Side, correlations, sides, standardised

MOST_MOVES = 8
# Standard errors beyond the most that chance gives among so many fields and respects.
BEYOND_CHANCE = 1.3
# An oscillation's autocorrelation dips below this at half its period.
DIP = -0.35
# Periods that differ by less than this factor are the same.
OTHER_PERIOD = 1.15


def ranked(a: Side, b: Side) -> list[tuple[Move, float]]:
    """The fields that moved, at least one and at most MOST_MOVES, and how sure each is in standard errors."""
    level, spread = evidence.level(a, b), evidence.spread(a, b)
    rhythm, shape = evidence.rhythm(a, b), evidence.shape(a, b)
    alone = np.max([level, np.abs(spread), rhythm, shape], axis=0)
    bar = math.sqrt(2 * math.log(5 * len(alone))) + BEYOND_CHANCE
    # A field that changed by itself also parts from its partners, and they are not to blame.
    paired, partners = evidence.pairs(a, b, np.flatnonzero(alone < bar))
    sure = np.maximum(alone, paired)
    moves: list[tuple[Move, float]] = []
    for i in np.argsort(-sure, kind="stable")[:MOST_MOVES].tolist():
        if moves and sure[i] < bar and not (i == moves[0][0].partner and paired[i] > alone[i]):
            continue
        partner = int(partners[i]) if paired[i] > alone[i] else None
        if partner is None:
            how = _how(a, b, i, level[i], spread[i], rhythm[i], min(bar, alone[i]))
        else:
            how = _how_paired(a, b, [i, partner])
        old, new = (Level(float(side.median[i]), float(side.spread[i])) for side in (a, b))
        moves.append((Move(i, how, old, new, partner), float(sure[i])))
    return moves


def _how(a: Side, b: Side, i: int, level: float, spread: float, rhythm: float, bar: float) -> How:
    """The plainest true description of field `i`, among the respects that reach `bar`."""
    shift = b.median[i] - a.median[i]
    # A coarse sensor also reads a constant when its machine merely goes quiet.
    if b.flat[i] and not a.flat[i] and b.n >= 4 and (a.moving[i] > 0.9 or abs(shift) <= 3 * a.sd[i]):
        return "stuck"
    if a.flat[i] and not b.flat[i] and abs(shift) <= 3 * b.sd[i]:
        return "unstuck"
    if shift and level >= bar and (abs(shift) > abs(b.sd[i] - a.sd[i]) or abs(spread) < bar):
        return "up" if shift > 0 else "down"
    return _how_at_same_level(a, b, i, spread, rhythm, bar)


def _how_at_same_level(a: Side, b: Side, i: int, spread: float, rhythm: float, bar: float) -> How:
    if max(abs(spread), rhythm) < bar or not bar:
        return "shape"
    old_period, old_dip = _quarter_period(a.unit[i])
    new_period, new_dip = _quarter_period(b.unit[i])
    widened = float(evidence.log_ratio(a.sd, b.sd)[i])
    slowed = math.log(new_period / old_period)
    oscillates = max(old_dip, new_dip) < DIP and rhythm > bar / 2  # short noise dips by chance
    if oscillates and abs(slowed) > max(math.log(OTHER_PERIOD), abs(widened)):
        return "slower" if slowed > 0 else "faster"
    sd_agrees = spread * widened > 0 and abs(widened) > 0.2
    if abs(spread) >= bar and (sd_agrees or rhythm < bar or spread > 0):
        return "noisier" if spread > 0 else "steadier"
    return "shape"


def _quarter_period(unit: Floats) -> tuple[float, float]:
    """The lag at which the autocorrelation first reaches zero, and the lowest that it gets."""
    n = len(unit)
    products = np.fft.irfft(np.abs(np.fft.rfft(unit, 2 * n)) ** 2)
    curve = products[: n // 2 + 1] / (n - np.arange(n // 2 + 1))
    lag = int((curve < 0).argmax())
    if not lag:
        return float(len(curve)), 0.0
    return float(lag + curve[lag] / (curve[lag - 1] - curve[lag])), float(curve.min())


def _how_paired(a: Side, b: Side, pair: list[int]) -> How:
    views = [
        [float(standardised(np.diff(side.unit[pair], order)).prod(axis=0).mean()) for side in (a, b)]
        for order in (0, 1)
    ]
    wanders = max(a.wander[pair].max(), b.wander[pair].max()) > 0.3  # then samples correlate by chance
    old, new = views[1] if wanders else views[0]
    if old * new < 0 and min(abs(old), abs(new)) > 0.5:
        return "reversed"
    return "coupled" if abs(new) > abs(old) else "uncoupled"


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
        evidence.log_ratio(known[:, SD] + floor, side[:, SD] + floor) / np.sqrt(0.6 * doubt + 0.002),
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
