"""`every`: readings that come at any time, as one sample per step of a regular clock."""

from collections.abc import Iterator

from agent.formats import MAX_FIELDS, Reading

# Steps filled in at one go. A longer gap is a pause in a recording, or a stalled machine.
MAX_FILL = 10_000


class Resampler:
    def __init__(self, every: float) -> None:
        self._every = every
        self._start: float | None = None  # None while it is stopped
        self._steps = 0
        self._means: dict[str, tuple[float, int]] = {}

    def add(self, reading: Reading, now: float) -> None:
        """Count a reading in the current step. It starts a stopped clock."""
        if self._start is None:
            self._start, self._steps = now, 0
        for name, value in reading.items():
            mean, count = self._means.get(name, (value, 0))
            if count or len(self._means) < MAX_FIELDS:
                # A running mean of equal values is exactly that value, which a sum over a count is not.
                self._means[name] = mean + (value / (count + 1) - mean / (count + 1)), count + 1

    def due(self, now: float) -> Iterator[tuple[Reading, float]]:
        """Each step that has ended by `now`: the mean of each field that reported in it, and its end."""
        if self._start is None:
            return
        # The margin keeps a reading that is exactly on a step's start out of the step before.
        ended = int((now - self._start) / self._every + 1e-4)
        for step in range(self._steps + 1, min(ended, self._steps + MAX_FILL) + 1):
            means, self._means = self._means, {}
            yield {name: mean for name, (mean, _) in means.items()}, self._start + step * self._every
        self._steps = max(self._steps, ended)

    def stop(self) -> None:
        """Fill in nothing until the next reading."""
        self._start = None
