"""How one field behaves in time: its period, its memory, and whether it switches on and off.

Correlations are taken within short stretches and then averaged, so that the changes in a recording
do not pass for a long memory.
"""

from dataclasses import dataclass

import numpy as np

from agent.blocks import Floats

STRETCHES = (512, 2048, 8192, 32768)
CYCLES = 4  # that a stretch must hold to show a period
LEAST_PEAK, LEAST_RISE = 0.2, 0.3  # of the correlation at a period, and of its rise from the trough before
LEAST_SPELLS = 6
LEAST_SPELL = 5  # samples; shorter spells are flicker
EVEN = 0.1  # the interquartile range of cycles that count as regular, as a share of their median


@dataclass(frozen=True)
class Spells:
    """The samples in a short spell on or off, and in a usual whole cycle; and whether cycles are alike."""

    short: int
    cycle: int
    regular: bool


@dataclass(frozen=True)
class Rhythm:
    """`memory` is the lag at which the correlation has fallen to 1/e. A constant has 0."""

    memory: int = 0
    period: float | None = None
    spells: Spells | None = None


def rhythm(values: Floats) -> Rhythm:
    """
    >>> round(rhythm(np.sin(np.arange(2000) * 2 * np.pi / 37)).period)
    37
    """
    if values.min() == values.max():
        return Rhythm()
    values = values / np.abs(values).max()  # so that no difference overflows
    low, high = np.quantile(values, [0.005, 0.995])
    if low == high:
        return Rhythm(1)
    unit = (np.clip(values, low, high) - low) / (high - low)  # a few wild readings would rule the rest
    sizes = sorted({min(size, len(unit)) for size in STRETCHES})
    curves = [_correlations(unit, size) for size in sizes]
    memory = int(np.append(curves[0] < 1 / np.e, True).argmax())
    period = next(filter(None, (_period(curve, len(unit)) for curve in curves)), None)
    spells = _spells(unit)
    # Uneven cycles also show a peak, but no window holds a whole number of them.
    return Rhythm(max(1, memory), None if spells and not spells.regular else period, spells)


def _correlations(values: Floats, size: int) -> Floats:
    """By lag, up to size / CYCLES: the mean over stretches of `size`, each less its trend."""
    starts = np.linspace(0, len(values) - size, -(-len(values) // size)).astype(np.intp)
    stretches = values[starts[:, None] + np.arange(size)]  # (stretches, size)
    stretches -= stretches.mean(axis=1, keepdims=True)
    time = np.arange(size) - (size - 1) / 2
    stretches -= np.outer(stretches @ time / (time @ time), time)
    lags = size // CYCLES + 2
    sums = np.fft.irfft(np.abs(np.fft.rfft(stretches, 2 * size)) ** 2)[:, :lags]
    sums = sums[sums[:, 0] > 1e-18 * size]
    if not len(sums):
        return np.ones(lags)
    curve: Floats = (sums / sums[:, :1]).mean(axis=0) * size / (size - np.arange(lags))
    return curve


def _period(curve: Floats, samples: int) -> float | None:
    """The first peak that is nearly the highest: later ones are its multiples."""
    lags = np.flatnonzero((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:])) + 1
    troughs = np.minimum.accumulate(curve)[lags]
    # Bartlett's error: a signal that wanders shows peaks by chance.
    fallen = int(np.append(curve < 0, True).argmax())
    chance = 3.5 * np.sqrt((2 * (curve[:fallen] ** 2).sum() - 1) / samples)
    heights = curve[lags]
    lags = lags[(heights > max(LEAST_PEAK, min(chance, 0.8))) & (heights - troughs > LEAST_RISE)]
    if not len(lags):
        return None
    lag = int(lags[curve[lags] >= 0.85 * curve[lags].max()][0])
    while lag + 2 < len(curve) and (near := curve[lag : min(lag + lag // 4 + 1, len(curve) - 1)]).argmax():
        lag += int(near.argmax())  # past the ripples that noise puts on a broad peak
    before, at, after = curve[lag - 1 : lag + 2]
    bend = before - 2 * at + after
    return lag + (float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0)


def _spells(unit: Floats) -> Spells | None:
    """If the field keeps to two levels, and goes to and fro between them."""
    on = unit > unit.mean()
    off_level, on_level = np.median(unit[~on]), np.median(unit[on])
    place = (unit - off_level) / (on_level - off_level)
    clear = np.abs(place - 0.5) > 0.25
    on = place > 0.5
    if (~clear).sum() > 0.1 * min(on.sum(), (~on).sum()):
        return None
    lengths = np.diff(np.flatnonzero(clear)[np.flatnonzero(np.diff(on[clear]))])
    lasting = lengths[lengths >= LEAST_SPELL]
    if len(lasting) < max(LEAST_SPELLS, 0.8 * len(lengths)):
        return None
    shorter, cycle, longer = np.quantile(lengths[1:] + lengths[:-1], [0.25, 0.5, 0.75])
    return Spells(int(np.quantile(lasting, 0.1)), int(cycle), bool(longer - shorter <= EVEN * cycle))
