"""The samples on either side of a change, freed of glitches and of what belongs to another regime."""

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
