"""How a recording's samples lie in time: their usual step, and the gaps between them."""

from dataclasses import dataclass

import numpy as np

from agent.alerts.words import spoken
from agent.blocks import Floats

GAP = 10  # usual steps


@dataclass(frozen=True)
class Pace:
    """`step` is in seconds, and None for a recording with no times."""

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
