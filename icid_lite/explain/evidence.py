"""The two sides of a change, and how surely each field differs between them, in each respect.

A side is freed of glitches and of what belongs to another regime. Every measure is in standard errors, so
fields and respects can be ranked together. The errors allow for a field's own wandering and resolution:
what it did all along is no evidence.
"""

import math

import numpy as np

from icid_lite._arrays import Floats, Ints

# The share of a side's variance that one step must explain to be a switch. A ramp reaches 0.75.
SWITCH = 0.9
# Samples next to the change that are left out, as its place is known only so well.
MARGIN = 4
# Partners are sought within groups of this many columns, which keeps the cost linear.
GROUP = 128
TINY = 1e-150


class Side:
    """Cleaned samples in time order, and their moments per field."""

    def __init__(self, samples: Floats, leap: Floats) -> None:
        self.x = samples
        self.leap = leap  # how far each field moved right at the change
        self.n = n = samples.shape[1]
        self.ordered = np.sort(samples, axis=1)
        self.median = self.quantile(0.5)
        self.spread = (self.quantile(0.75) - self.quantile(0.25)) / 1.349
        self.flat = self.ordered[:, 0] == self.ordered[:, -1]
        shifted = samples - self.median[:, None]  # so that a constant has no rounding noise
        self.mean = self.median + shifted.mean(axis=1)
        self.sd = shifted.std(axis=1)
        self.unit = standardised(shifted)
        gaps = np.diff(self.ordered, axis=1)
        self.resolution = np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf)
        self.resolution[self.flat] = 0
        steps = np.abs(np.diff(samples, axis=1))
        self.step = steps.sum(axis=1) / max(1, n - 1)
        self.moving = (steps > 0).sum(axis=1) / max(1, n - 1)
        # The share of the variance that survives averaging: 0 for noise, near 1 for a drift.
        span = max(2, n // 6)
        sums = np.cumsum(self.unit, axis=1)
        slow = (((sums[:, span:] - sums[:, :-span]) / span) ** 2).sum(axis=1) / max(1, n - span)
        self.wander = np.clip((slow - 1.5 / span) * 1.5, 0, 1)
        self.mean_error = self.sd * np.sqrt(1 / n + self.wander)

    def quantile(self, share: float) -> Floats:
        low, part = divmod(share * (self.n - 1), 1)
        below, above = self.ordered[:, int(low)], self.ordered[:, min(int(low) + 1, self.n - 1)]
        result: Floats = below + part * (above - below)
        return result

    def autocorrelation(self, lag: int) -> Floats:
        """Per field; `lag` is below n."""
        result: Floats = (self.unit[:, lag:] * self.unit[:, : self.n - lag]).mean(axis=1)
        return result


def sides(before: Floats, after: Floats) -> tuple[Side, Side]:
    """Both sides of a change, from arrays of shape (fields, n)."""
    if before.ndim != 2 or before.shape[:-1] != after.shape[:-1] or not (before.size and after.size):
        raise ValueError(f"both sides need samples of the same fields, not {before.shape} and {after.shape}")
    before = before[:, ::-1]
    leap = np.abs(_edge(after) - _edge(before))
    return Side(_settled(before, leap)[:, ::-1], leap), Side(_settled(after, leap), leap)


def _edge(x: Floats) -> Floats:
    nearest = np.sort(x[:, : 3 * MARGIN + 1], axis=1).astype(np.float64)
    return nearest[:, nearest.shape[1] // 2]


def standardised(x: Floats) -> Floats:
    centred = x - x.mean(axis=1, keepdims=True)
    result: Floats = centred / (centred.std(axis=1, keepdims=True) + TINY)
    return result


def correlations(unit: Floats) -> Floats:
    """(fields, fields), of standardised rows, with 0 on the diagonal."""
    matrix: Floats = unit @ unit.T / unit.shape[1]
    np.fill_diagonal(matrix, 0)
    return matrix


def _settled(x: Floats, leap: Floats) -> Floats:
    """`x` runs away from the change. Keeps the regime that lies next to it."""
    x = np.asarray(x, dtype=np.float64)[:, min(MARGIN, x.shape[1] // 10) :]
    clean, n = _without_glitches(x), x.shape[1]
    if n < 8:
        return clean
    k = np.arange(1, n)
    explained = np.cumsum(standardised(clean - clean[:, :1]), axis=1)[:, :-1] ** 2 / (k * (n - k))
    cuts: Ints = explained.argmax(axis=1) + 1
    switched = explained.max(axis=1) > SWITCH
    # So early a switch is the change itself.
    start = int(cuts[switched & (cuts <= min(n // 4, 2 * MARGIN))].max(initial=0))
    # A coarse thermometer steps too. Only a field that also leapt at the change ends a regime.
    cuts = cuts[switched & (leap > clean.std(axis=1) / 2)]
    stop = int(cuts[cuts >= max(start + n // 4, n // 3, 8)].min(initial=n))
    return clean if stop - start == n else _without_glitches(x[:, start:stop])


def _without_glitches(x: Floats) -> Floats:
    """Values far outside the bulk give way to the last good one, which keeps a smooth signal smooth."""
    n = x.shape[1]
    if n < 3:
        return x
    ordered, tail = np.sort(x, axis=1), max(1 + (n >= 10), n // 10)
    low, high = ordered[:, tail, None], ordered[:, -1 - tail, None]
    reach = (high - low) * (0.75 + 10 / n)  # few samples tell less surely where the bulk ends
    good = (x >= low - reach) & (x <= high + reach)
    source = np.where(good, np.arange(n), good.argmax(axis=1)[:, None])
    return np.take_along_axis(x, np.maximum.accumulate(source, axis=1), axis=1)


# A sample is predicted from the means of this many before it.
SPANS = (1, 2, 3, 5, 8, 14, 24)
# Bounds the working memory of that prediction, whatever the window.
MOST_SAMPLES = 4096
# Points of a spectrum per cycle.
PADDING = 8


def level(a: Side, b: Side) -> Floats:
    shift = np.abs(b.mean - a.mean)
    step = np.maximum(a.resolution, b.resolution)
    # A short side cannot show the wandering that a long one does.
    wander = np.minimum(a.sd, b.sd) ** 2 * np.maximum(a.wander, b.wander)
    error = np.sqrt(a.mean_error**2 + b.mean_error**2 + wander + step**2 / 8)
    # Two constants have no noise to go by. Any step at the change counts, a relatively larger one more.
    relative = shift / (np.maximum(np.abs(a.mean), np.abs(b.mean)) + TINY)
    sure = np.where(
        a.flat & b.flat,
        (a.leap > 0) * (shift > 0) * (4 + 100 * np.maximum(relative - 0.02, 0)),
        shift / (error + TINY),
    )
    result: Floats = np.maximum(sure, _jump(a, b, step))
    return result


def _jump(a: Side, b: Side, step: Floats) -> Floats:
    """A wandering field can still jump: further across the change than between any other two blocks."""
    size = 8
    if a.n + b.n < 12 * size or min(a.n, b.n) < size:
        return np.zeros(len(a.x))
    left, right = a.n // size, b.n // size
    joined = np.concatenate((a.x[:, -left * size :], b.x[:, : right * size]), axis=1) - a.median[:, None]
    hops = np.diff(joined.reshape(len(joined), -1, size).mean(axis=2), axis=1)
    usual = np.sqrt((np.delete(hops, left - 1, axis=1) ** 2).mean(axis=1)) + step
    # The margins make this hop twice as long as the others.
    return np.where(usual > 0, np.abs(hops[:, left - 1]) / (2 * usual + TINY), 0)


def log_ratio(old: Floats, new: Floats) -> Floats:
    """log(new / old), bounded at about ±4 so that zero is allowed."""
    floor = 0.02 * np.maximum(old, new) + TINY
    result: Floats = np.log((new + floor) / (old + floor))
    return result


def _variance(a: Side, b: Side) -> Floats:
    """1/n + 1/m, counting only samples that differ from the last: a repeated reading says nothing new."""
    moving = (a.moving * a.n + b.moving * b.n) / (a.n + b.n)
    result: Floats = (1 / a.n + 1 / b.n) / (np.maximum(moving, a.moving) ** 1.5 + 1e-9)
    return result


def spread(a: Side, b: Side) -> Floats:
    """Positive where `b` is the wider. Spreads are taken over equal lengths, as a drift's grows with time."""
    size = min(a.n, b.n)

    def within(side: Side) -> Floats:
        blocks = side.unit[:, : side.n // size * size].reshape(len(side.x), -1, size)
        result: Floats = side.sd * np.sqrt(blocks.var(axis=2).mean(axis=1))
        return result

    variance = _variance(a, b)
    memory = np.maximum(a.autocorrelation(min(1, a.n - 1)), 0) ** 2
    wander = np.maximum(a.wander, b.wander)
    digit = np.maximum(a.resolution, b.resolution) / 3  # a last digit that flickers, or not, says little
    wide = log_ratio(within(a) + digit, within(b) + digit)
    wide /= np.sqrt((0.7 + 2 * memory) * variance + 0.3 * wander)
    rough = log_ratio(a.step + digit, b.step + digit) / np.sqrt(variance)
    return np.where(np.abs(wide) > np.abs(rough), wide, rough)


def rhythm(a: Side, b: Side) -> Floats:
    """Chow's test: how much worse one autoregression fits both sides than one for each."""
    spans = [span for span in SPANS if span <= min(a.n, b.n) // 4]
    if not spans or min(a.n, b.n) <= spans[-1] + len(spans) + 2:  # too short to leave a residual
        return np.zeros(len(a.x))
    first, second = _moments(a.unit[:, -MOST_SAMPLES:], spans), _moments(b.unit[:, :MOST_SAMPLES], spans)
    excess = _residual(first + second) - _residual(first) - _residual(second)
    sure: Floats = np.sqrt(np.maximum(0.8 * excess - len(spans), 0)) * np.minimum(a.moving, b.moving)
    return np.maximum(sure, _retuning(a, b))


def _retuning(a: Side, b: Side) -> Floats:
    """Where one tone rules each side, its pitch shows a change in fewer cycles than a regression needs."""
    pitches, tonal = [], np.ones(len(a.x), np.bool_)
    for unit in (a.unit[:, -MOST_SAMPLES:], b.unit[:, :MOST_SAMPLES]):
        n = unit.shape[1]
        power = np.abs(np.fft.rfft(unit, PADDING * n)) ** 2 * (2 / n**2)  # as shares of the variance
        cycles = power.argmax(axis=1) / PADDING
        tonal &= (power.max(axis=1) > 0.6) & (cycles >= 1.8)
        pitches.append(cycles / n)
    # A pitch is read to a fraction of a cycle, and real machines vary theirs by a few percent.
    error = 0.15 / min(a.n, b.n) + 0.03 * np.minimum(*pitches)
    return np.where(tonal, np.abs(pitches[1] - pitches[0]) / error, 0)


def _moments(unit: Floats, spans: list[int]) -> Floats:
    """(fields, 1 + spans, 1 + spans): products of a sample and its predictors, per unit of residual."""
    n, first = unit.shape[1], spans[-1]
    time = standardised(np.arange(n, dtype=np.float64)[None])
    x = unit - (unit * time).mean(axis=1, keepdims=True) * time
    sums = np.cumsum(x, axis=1) - x
    terms = np.empty((len(x), 1 + len(spans), n - first))
    terms[:, 0] = x[:, first:]
    for row, span in enumerate(spans, 1):
        terms[:, row] = (sums[:, first:] - sums[:, first - span : -span]) / span
    # The ridge stands for a little noise, without which a pure tone or ramp has no one best fit.
    moments = terms @ terms.transpose(0, 2, 1) + 1e-3 * n * np.eye(len(spans) + 1)
    result: Floats = moments * ((n - first - len(spans) - 2) / _residual(moments))[:, None, None]
    return result


def _residual(moments: Floats) -> Floats:
    result: Floats = 1 / np.linalg.inv(moments)[:, 0, 0]
    return result


def shape(a: Side, b: Side) -> Floats:
    """Tails and lopsidedness, at equal mean and spread."""
    tails = np.abs(np.abs(a.unit).mean(axis=1) - np.abs(b.unit).mean(axis=1)) / 0.3
    lean = np.abs((a.unit * np.abs(a.unit)).mean(axis=1) - (b.unit * np.abs(b.unit)).mean(axis=1)) / 0.9
    sure = np.maximum(tails, lean) / np.sqrt(_variance(a, b) + np.maximum(a.wander, b.wander))
    return np.where(a.flat | b.flat, 0, sure)


def pairs(a: Side, b: Side, free: Ints) -> tuple[Floats, Ints]:
    """Per field, the surest change of its correlation with another, and that other. Among `free` only."""
    sure, partner = np.zeros(len(a.x)), np.zeros(len(a.x), np.intp)
    if min(a.n, b.n) < 8:
        return sure, partner
    for start in range(0, len(a.x), GROUP):
        group = free[(free >= start) & (free < start + GROUP)]
        if len(group) < 2:
            continue
        old, new = a.unit[group], b.unit[group]
        # Steps show what wandering fields share; the samples themselves, what noisy ones do.
        steps = standardised(np.diff(old, axis=1)), standardised(np.diff(new, axis=1))
        moving = np.minimum(a.moving, b.moving)[group]
        matrix = np.maximum(_recoupling(old, new), _recoupling(*steps)) * np.sqrt(np.outer(moving, moving))
        partner[group] = group[matrix.argmax(axis=1)]
        # The best of many partners looks good by chance.
        sure[group] = np.sqrt(np.maximum(matrix.max(axis=1) ** 2 - 2 * math.log(len(group) - 1), 0))
    return sure, partner


def _recoupling(old: Floats, new: Floats) -> Floats:
    """Fisher's test, with Bartlett's allowance for the memory of both fields."""
    angles, variance = [], np.zeros((len(old), len(old)))
    for unit in (old, new):
        n = unit.shape[1]
        memory = np.clip((unit[:, 1:] * unit[:, :-1]).mean(axis=1), -0.99, 0.99)
        shared = np.abs(np.outer(memory, memory))
        variance += (1 + shared) / (1 - shared) / (n - 3)
        angles.append(np.arctanh(np.clip(correlations(unit), -0.95, 0.95)))
    result: Floats = np.abs(angles[1] - angles[0]) / np.sqrt(variance)
    return result
