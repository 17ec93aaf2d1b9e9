"""A stream's mute. It ends by whichever clock says so first, so no wrong clock makes it last."""

import math


class Mute:
    def __init__(self, until: float | None = None, deadline: float = math.inf) -> None:
        self.until, self._deadline = until, deadline  # on the wall clock, and on the clock for durations

    @property
    def is_set(self) -> bool:
        """It stays so after `cancel`, until the stream has dealt with its end."""
        return self._deadline < math.inf

    def cancel(self, now: float) -> None:
        if self.is_set:
            self.until, self._deadline = None, now

    def is_over(self, now: float, wall: float) -> bool:
        return self.is_set and (self.until is None or now >= self._deadline or wall >= self.until)

    def export(self, now: float) -> tuple[float | None, float] | None:
        return (self.until, self._deadline - now) if self.is_set else None

    @classmethod
    def restored(cls, saved: tuple[float | None, float] | None, now: float) -> "Mute":
        if saved is None:
            return cls()
        until, left = saved
        return cls(None if until is None else float(until), now + left)
