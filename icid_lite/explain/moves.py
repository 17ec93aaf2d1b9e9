"""What changed: the fields that moved, most surely first, and how."""

import math

import numpy as np

from icid_lite._arrays import Floats
from icid_lite._results import How, Level, Move
from icid_lite.explain import evidence
from icid_lite.explain.sides import Side, standardised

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
    """The plainest true description, among the respects that reach `bar`."""
    shift = b.median[i] - a.median[i]
    # A coarse sensor also reads a constant when its machine merely goes quiet.
    if b.flat[i] and not a.flat[i] and b.n >= 4 and (a.moving[i] > 0.9 or abs(shift) <= 3 * a.sd[i]):
        return "stuck"
    if a.flat[i] and not b.flat[i] and abs(shift) <= 3 * b.sd[i]:
        return "unstuck"
    if shift and level >= bar and (abs(shift) > abs(b.sd[i] - a.sd[i]) or abs(spread) < bar):
        return "up" if shift > 0 else "down"
    if max(abs(spread), rhythm) < bar or not bar:
        return "shape"
    (old, old_dip), (new, new_dip) = _quarter_period(a.unit[i]), _quarter_period(b.unit[i])
    widened = float(evidence.log_ratio(a.sd, b.sd)[i])
    slowed = math.log(new / old)
    oscillates = max(old_dip, new_dip) < DIP and rhythm > bar / 2  # short noise dips by chance
    if oscillates and abs(slowed) > max(math.log(OTHER_PERIOD), abs(widened)):
        return "slower" if slowed > 0 else "faster"
    if abs(spread) >= bar and ((spread * widened > 0 and abs(widened) > 0.2) or rhythm < bar or spread > 0):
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
