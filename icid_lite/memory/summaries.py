"""The few numbers that describe a field after each slot, all from the last day of slots."""

import numpy as np

from icid_lite._arrays import Floats
from icid_lite.memory import constants as c
from icid_lite.memory import slots as s

PER_HOUR = c.HOUR // c.SLOT
# The rows, each NaN where there were too few readings. A number is the hours that one covers.
MEAN_1, MEAN_4, MEAN_24 = range(3)
PEAK_4, PEAK_24, BASE_24 = range(3, 6)  # the highest and lowest slot
ROUGH_4, ROUGH_24 = range(6, 8)  # the usual step from one reading to the next
RUNNING, DUTY, BETWEEN = range(8, 11)  # the level while on, the share of time on, the time between off and on
HIGH, LOW, FINEST, PAUSE, STILL, REST, RUN = range(11, 18)  # of the latest slot alone, as in `slots`
TOP, BOTTOM = range(18, 20)  # its `levels`
JUMP = 20  # the last hour less the last day
NAMES = """mean_1 mean_4 mean_24 peak_4 peak_24 base_24 rough_4 rough_24 running duty between high low finest
    pause still rest run top bottom jump""".split()  # as they are stored
ROWS = len(NAMES)
PACED = [ROUGH_4, ROUGH_24, FINEST, PAUSE, STILL]  # these depend on how often the field is read
RUNNING_HOURS = 8
MEANS = (MEAN_1, 1), (MEAN_4, 4), (MEAN_24, 24)


def summarise(earlier: Floats, latest: Floats) -> Floats:
    """(ROWS, slots) for the `latest` slots. `earlier` has the day before them, less one slot."""
    n, slots = latest.shape[1], np.concatenate((earlier[: s.HIGH], latest[: s.HIGH]), axis=1)
    out = np.empty((ROWS, n))
    with np.errstate(invalid="ignore", divide="ignore"):
        means = slots[s.TOTAL] / slots[s.SECONDS]
        per_second = {}
        for row, hours in MEANS:
            sums = _windows(slots, hours, n).sum(axis=2)
            covered = sums[s.SECONDS] >= c.COVERED * hours * c.HOUR
            per_second[hours] = np.where(covered, sums / sums[s.SECONDS], np.nan)
            out[row] = per_second[hours][s.TOTAL]
        for row, hours, extreme in ((PEAK_4, 4, np.fmax), (PEAK_24, 24, np.fmax), (BASE_24, 24, np.fmin)):
            out[row] = extreme.reduce(_windows(means, hours, n), axis=1) * per_second[hours][s.SECONDS]
        # The root keeps a few large steps, such as a switch makes, from ruling the mean.
        out[ROUGH_4], out[ROUGH_24] = (per_second[hours][s.ROOT_STEPS] ** 2 for hours in (4, 24))
        out[DUTY] = per_second[24][s.ON_SECONDS]
        out[BETWEEN] = per_second[24][s.BETWEEN] / out[DUTY]
        # A median, so that a defrost heater or a start's surge does not count.
        running = np.sort(_windows(slots[s.ON_TOTAL] / slots[s.ON_SECONDS], RUNNING_HOURS, n), axis=1)
        count = (running == running).sum(axis=1)
        out[RUNNING] = np.where(count > PER_HOUR, running[np.arange(n), count // 2], np.nan)
    out[HIGH:TOP], out[TOP:JUMP] = latest[s.HIGH :], levels(latest)
    out[JUMP] = out[MEAN_1] - out[MEAN_24]
    out[[LOW, FINEST]] *= -1
    out[np.isinf(out)] = np.nan
    return out


def levels(slots: Floats) -> Floats:
    """(2, slots): the highest and lowest level in each slot, which are its extremes less their noise."""
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, noise = (
            slots[s.TOTAL] / slots[s.SECONDS],
            c.NOISE * (slots[s.ROOT_STEPS] / slots[s.SECONDS]) ** 2,
        )
        return np.array((np.maximum(mean, slots[s.HIGH] - noise), np.minimum(mean, noise - slots[s.LOW])))


def latest_mean(slots: Floats) -> float:
    return float(slots[s.TOTAL, -1] / slots[s.SECONDS, -1]) if slots[s.SECONDS, -1:].any() else np.nan


def _windows(slots: Floats, hours: int, n: int) -> Floats:
    """(..., n, slots in so many hours): the run of slots that ends with each of the last n."""
    size = hours * PER_HOUR
    windows: Floats = slots.take(
        slots.shape[-1] - n - size + 1 + np.arange(n)[:, None] + np.arange(size), axis=-1
    )
    return windows
