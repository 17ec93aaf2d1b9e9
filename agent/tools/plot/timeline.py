"""Where each sample lies from left to right. Positions never decrease, whatever the clock did."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from agent.blocks import Floats

DAY = 86400.0
# A step is a gap if it is this many usual steps long, and wide enough to see.
GAP_STEPS = 5
VISIBLE = 0.002
# Samples are spaced evenly, with their times as mere labels, if gaps would take this share of the
# width, or if the clock was set back by this share of the recording.
MOSTLY_GAPS = 0.7
SET_BACK = 0.02
_YEARS_1000_TO_9000 = (-3e10, 2.2e11)  # what a date axis can label, with room for ticks beyond


class Timeline:
    """`x` is in days since 1970 if `dated`, and in sample numbers otherwise."""

    def __init__(self, samples: Floats, times: Floats) -> None:
        self._samples = samples
        known = (times > _YEARS_1000_TO_9000[0]) & (times < _YEARS_1000_TO_9000[1])
        self._times = np.interp(samples, samples[known], times[known]) if known.any() else None
        self.x, self.dated, self.caption = samples, False, "sample"
        self.gaps = np.zeros(len(samples), bool)  # whether one comes before each sample
        if self._times is not None:
            self._date(self._times)
        self.left, self.right = float(self.x[0]), float(max(self.x[-1], self.x[0] + (not self.dated)))

    def _date(self, times: Floats) -> None:
        forward = np.maximum.accumulate(times)
        span = forward[-1] - forward[0]
        if (forward - times).max() > SET_BACK * span:
            self.caption = "sample, and its time (UTC): the clock runs backwards in this recording"
            return
        if span < 0.01:
            self._times = None
            return
        firsts = np.flatnonzero(np.diff(forward, prepend=-np.inf))
        steps = np.diff(forward[firsts])
        usual = np.median(steps)
        gaps = steps > max(GAP_STEPS * usual, VISIBLE * span)
        if steps[gaps].sum() > MOSTLY_GAPS * span:
            self.caption = "sample, and its time (UTC): the long gaps in this recording are closed up"
            return
        # Samples that share a time stamp share out the step that follows it.
        counts = np.diff(firsts, append=len(times))
        each = np.minimum(np.append(steps, usual), usual) / counts
        within = np.arange(len(times)) - np.repeat(firsts, counts)
        self.x = (forward + within * np.repeat(each, counts)) / DAY
        self.dated, self.caption = True, "time (UTC)"
        self.gaps[firsts[1:][gaps]] = True

    @property
    def timed(self) -> bool:
        return self._times is not None

    def place(self, samples: Any) -> Floats:
        return np.asarray(np.interp(samples, self._samples, self.x))

    def share(self, samples: Any) -> Floats:
        """From 0 at the left edge to 1 at the right."""
        return (self.place(samples) - self.left) / (self.right - self.left)

    def when(self, sample: float) -> str:
        if self._times is None:
            return f"sample {sample:,.0f}"
        time = self._times[min(int(self._samples.searchsorted(sample)), len(self._times) - 1)]
        return (datetime(1970, 1, 1) + timedelta(seconds=float(time))).isoformat(" ", "seconds")
