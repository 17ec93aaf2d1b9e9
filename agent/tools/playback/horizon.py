"""The time up to which a capture has surely shown every message, so that a missing one is a silence."""

import math

from agent.streams.router import MAX_TOPICS


class Horizon:
    def __init__(self) -> None:
        self._last_times: dict[str, float] = {}
        self._last = -math.inf
        self._steps_back, self._longest_step = 0, 0.0

    def note(self, topic: str, time: float) -> None:
        if time != time:
            return
        if time < self._last:
            self._steps_back += 1
            self._longest_step = max(self._longest_step, self._last - time)
        self._last = time
        if topic in self._last_times or len(self._last_times) < MAX_TOPICS:
            self._last_times[topic] = time

    @property
    def so_far(self) -> float:
        """Once times have gone back, earlier messages may yet come."""
        return -math.inf if self._steps_back else self._last

    @property
    def at_end(self) -> float:
        """An export goes back once for each topic. More steps are devices whose clocks disagree."""
        disagreement = self._longest_step if self._steps_back >= len(self._last_times) else 0.0
        return max(self._last_times.values(), default=-math.inf) - disagreement
