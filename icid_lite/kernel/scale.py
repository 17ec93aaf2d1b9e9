"""Scaling of fields to [0, 1], in a way that one absurd reading cannot flatten."""

import numpy as np

from icid_lite._arrays import Floats, scratch

# A reading is wild if it lies this many times its field's range beyond the other readings...
WILD = 100.0
# ...where the others are all but this share at either end. More than that is a level, not a glitch.
WILD_SHARE = 0.01
_NARROWEST = 1e-200  # a smaller range could overflow a division


class Scale:
    """Takes the samples of `series` to [0, 1]. A wild one stops one range beyond that."""

    def __init__(self, series: Floats) -> None:
        low = np.minimum.reduce(series, axis=1)
        span = np.maximum.reduce(series, axis=1) - low
        spare = max(1, int(WILD_SHARE * series.shape[1]))
        self._clip = False
        if series.shape[1] > 8 * spare:
            # Trimming a part of the series as much as the whole leaves a range no wider than the whole's.
            # That clears most fields without sorting all their readings.
            part = series[:, : 3 * spare + 5].copy()
            part.sort()
            suspects = (span > WILD * (part[:, -1 - spare] - part[:, spare])).nonzero()[0]
            if len(suspects):
                self._clip = True
                room = scratch("narrow", (len(suspects), series.shape[1]), np.float64)
                ordered = series.take(suspects, 0, room, "clip")
                ordered.sort()
                low[suspects], span[suspects] = _without_wild(ordered, spare)
        span[span < _NARROWEST] = 1.0
        self._low, self._factor = low[:, None], np.reciprocal(span)[:, None]

    def apply(self, samples: Floats, out: Floats) -> Floats:
        np.subtract(samples, self._low, out=out)
        out *= self._factor
        if self._clip:
            np.maximum(np.minimum(out, 2.0, out=out), -1.0, out=out)
        return out


def _without_wild(ordered: Floats, spare: int) -> tuple[Floats, Floats]:
    lowest, highest = ordered[:, : spare + 1], ordered[:, -1 - spare :]
    inner_low, inner_high = lowest[:, -1:], highest[:, :1]
    reach = WILD * (inner_high - inner_low)
    reach[reach == 0] = np.inf  # a field that is otherwise constant has nothing to be flattened
    low = np.where(lowest >= inner_low - reach, lowest, inner_low).min(axis=1)
    high = np.where(highest <= inner_high + reach, highest, inner_high).max(axis=1)
    return low, high - low
