"""Scaling of fields to [0, 1], in a way that one absurd reading cannot flatten."""

import numpy as np

from icid_lite._arrays import Floats

# A reading is wild if it lies this many times its field's range beyond the other readings...
WILD = 100.0
# ...where the others are all but this share at either end. More than that is a level, not a glitch.
WILD_SHARE = 0.01
_NARROWEST = 1e-200  # a smaller range could overflow a division


def bounds(series: Floats) -> tuple[Floats, Floats]:
    """Each field's lowest reading and range, wild readings aside, both of shape (fields, 1)."""
    low, high = series.min(axis=1), series.max(axis=1)
    spare = max(1, int(WILD_SHARE * series.shape[1]))
    if series.shape[1] > 8 * spare:
        # Trimming a part of the series as much as the whole leaves a range no wider than the whole's.
        # That clears most fields without sorting all their readings.
        part = np.sort(series[:, : 8 * spare], axis=1)
        suspects = np.flatnonzero(high - low > WILD * (part[:, -1 - spare] - part[:, spare]))
        if len(suspects):
            low[suspects], high[suspects] = _without_wild(np.sort(series[suspects], axis=1), spare)
    span = high - low
    span[span < _NARROWEST] = 1.0
    return low[:, None], span[:, None]


def _without_wild(ordered: Floats, spare: int) -> tuple[Floats, Floats]:
    lowest, highest = ordered[:, : spare + 1], ordered[:, -1 - spare :]
    inner_low, inner_high = lowest[:, -1:], highest[:, :1]
    reach = WILD * (inner_high - inner_low)
    reach[reach == 0] = np.inf  # a field that is otherwise constant has nothing to be flattened
    low = np.where(lowest >= inner_low - reach, lowest, inner_low).min(axis=1)
    high = np.where(highest <= inner_high + reach, highest, inner_high).max(axis=1)
    return low, high


def rescale(series: Floats, low: Floats, span: Floats, out: Floats) -> None:
    """Write the scaled `series` to `out`. Readings far outside the range stop one range beyond it."""
    np.subtract(series, low, out=out)
    out /= span
    np.minimum(out, 2.0, out=out)
    np.maximum(out, -1.0, out=out)
