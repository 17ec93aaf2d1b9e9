"""How a recording behaves in time, the window that suits that, and the reason in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from agent.alerts.words import spoken
from agent.blocks import Floats
from agent.config import DetectorSettings

GAP = 10  # a step this many times the median is a gap


@dataclass(frozen=True)
class Pace:
    """A recording's usual step and its gaps. `step` is in seconds, and None if it has no times."""

    step: float | None = None
    gaps: int = 0
    longest_gap: float = 0.0

    def span(self, samples: float) -> str:
        """
        >>> Pace(10.0).span(60), Pace().span(1500)
        ('60 samples (10 min)', '1,500 samples')
        """
        return f"{round(samples):,} samples" + (f" ({duration(samples * self.step)})" if self.step else "")


def duration(seconds: float) -> str:
    return spoken(seconds) if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def pace(times: Floats) -> Pace:
    steps = np.diff(times[~np.isnan(times)])
    if not (steps > 0).any():
        return Pace()
    gaps = steps > GAP * np.median(steps[steps > 0])
    # A mean, since a clock that is coarser than the samples gives many steps of 0.
    step = float(steps[~gaps & (steps >= 0)].mean())
    return Pace(step, int(gaps.sum()), float(steps[gaps].max(initial=0)))


STRETCHES = (512, 2048, 8192, 32768)
CYCLES_IN_STRETCH = 4  # the fewest that show a period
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
    """How one field behaves in time: its period, its memory, and whether it switches on and off.

    Correlations are taken within short stretches and then averaged, so that the changes in a recording
    do not pass for a long memory.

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
    """By lag, up to size / CYCLES_IN_STRETCH: the mean over stretches of `size`, each less its trend."""
    starts = np.linspace(0, len(values) - size, -(-len(values) // size)).astype(np.intp)
    stretches = values[starts[:, None] + np.arange(size)]  # (stretches, size)
    stretches -= stretches.mean(axis=1, keepdims=True)
    time = np.arange(size) - (size - 1) / 2
    stretches -= np.outer(stretches @ time / (time @ time), time)
    lags = size // CYCLES_IN_STRETCH + 2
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


USUAL_WINDOW = DetectorSettings.window
LEAST_WINDOW = 20  # with fewer samples only large changes show
LONGEST_WINDOW = 1000  # a slower cycle is a swing of the level, which the rule learns
# On simulated waveforms each further cycle found more changes, but each also delays the alert.
CYCLES_IN_WINDOW = 4
DAILY = 12 * 3600  # seconds; one cycle this long is delay enough
MEMORIES_IN_WINDOW = 4  # so that it holds a few fresh readings
# Windows that the recording should hold, and must. The rule learns for the first five.
AMPLE_WINDOWS, FEWEST_WINDOWS = 20, 10


@dataclass(frozen=True)
class Window:
    """`switching` is true if it is meant to see each switch of a machine that goes on and off."""

    samples: int
    reason: str
    switching: bool = False

    def cut_to(self, samples: int, why: str) -> "Window":
        return Window(samples, f"{self.reason} That asks for {self.samples}, {why}.", self.switching)


def window_for(fields: Sequence[str], rhythms: Sequence[Rhythm], samples: int, pace: Pace) -> Window:
    """Cycles come first, since a window that shows part of one takes each next part for a change."""
    moving = [(name, each) for name, each in zip(fields, rhythms, strict=True) if each.memory]
    most = samples // FEWEST_WINDOWS
    cycles = [(r.period, name) for name, r in moving if r.period and r.period <= min(LONGEST_WINDOW, most)]
    spells = [(r.spells.short, r.spells.cycle, name) for name, r in moving if r.spells]
    swings = [(r.period, name) for name, r in moving if r.period]
    if cycles:
        period, name = max(cycles)
        window = _whole_cycles(f"{name} repeats every {pace.span(period)}", period, samples, pace)
    elif spells:
        short, cycle, name = min(spells)
        if short >= 4 * LEAST_WINDOW:
            reason = (
                f"{name} switches between two levels, and its shorter spells last {pace.span(short)}. "
                "Four windows or more fit in a spell, so each level is seen on its own."
            )
            window = Window(min(short // 4, USUAL_WINDOW), reason, switching=True)
        else:
            # Cycles of uneven length take more of them to look alike.
            size = max(USUAL_WINDOW, min(2 * CYCLES_IN_WINDOW * cycle, LONGEST_WINDOW))
            reason = (
                f"{name} switches on and off about every {pace.span(cycle)}, too quickly to watch each "
                "spell. A window holds several, so what is watched is the switching itself."
            )
            window = Window(size, reason)
    elif swings:
        period, name = max(swings)
        reason = (
            f"{name} swings slowly, once in {pace.span(period)}. The usual window follows such a swing. "
            f"To watch the shape of the swing itself, try window {round(period)} on a dozen swings or more."
        )
        window = Window(USUAL_WINDOW, reason)
    else:
        window = _by_memory(moving, samples, pace)
    if window.samples <= most:
        return window
    return window.cut_to(most, "which this recording is too short to try; record for longer")


def between(window: Window, changes: Sequence[int]) -> Window:
    """Shortened so that four fit between most of these sorted changes, as one alert needs."""
    gaps = sorted(later - earlier for earlier, later in pairwise(changes))
    if not gaps or window.samples <= (most := max(LEAST_WINDOW, gaps[len(gaps) // 2] // 4)):
        return window
    return window.cut_to(most, "but four windows must fit between your changes")


def _whole_cycles(fact: str, period: float, samples: int, pace: Pace) -> Window:
    wanted = 1 if period * (pace.step or 0) >= DAILY else min(CYCLES_IN_WINDOW, int(LONGEST_WINDOW / period))
    count = max(min(wanted, int(samples / AMPLE_WINDOWS / period)), math.ceil(0.9 * USUAL_WINDOW / period))
    held = "one whole cycle" if count == 1 else f"{count} whole cycles"
    reason = f"{fact}. A window holds {held}, so healthy windows look alike wherever they start."
    if count < wanted:
        reason += " A longer recording would allow more cycles, which show smaller changes."
    return Window(round(count * period), reason)


def _by_memory(moving: list[tuple[str, Rhythm]], samples: int, pace: Pace) -> Window:
    """By the middle field, so that one sluggish thermometer does not delay every alert."""
    memory, name = sorted((each.memory, name) for name, each in moving)[(len(moving) - 1) // 2]
    if MEMORIES_IN_WINDOW * memory <= USUAL_WINDOW:
        who = name if len(moving) == 1 else "a typical field"
        reason = f"Nothing repeats, and {who} does not wander for long, so a short window will do."
        return Window(USUAL_WINDOW, reason)
    size = max(USUAL_WINDOW, min(MEMORIES_IN_WINDOW * memory, samples // AMPLE_WINDOWS))
    reason = (
        f"Nothing repeats, but {name} wanders: its readings stay alike for {pace.span(memory)} or so. "
        "A window should span several times that, or the wandering looks like a change."
    )
    if size < MEMORIES_IN_WINDOW * memory:
        reason += " A longer recording would allow a longer window."
    return Window(size, reason)
