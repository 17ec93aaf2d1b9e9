"""A spell beyond a limit, and what tells its end from a hover at the line."""

import math
from dataclasses import dataclass

from agent.checks.findings import Limit

# A reading is clearly back when it is inside by this many usual steps, within these shares of the limit.
STEPS, LEAST_BAND, MOST_BAND = 4.0, 0.05, 0.5
# It must stay there for this many usual pauses, so for two readings, but for no more seconds than this.
CLEAR_PAUSES, LONGEST_CLEAR = 1.5, 900.0
# One that is only just inside must stay for this many times `for`, and this many pauses up to an hour.
NEAR_FORS, NEAR_PAUSES, LONGEST_NEAR = 4.0, 30.0, 3600.0
# One that only peaks beyond the line has recovered too, or its spell would hide the next for ever. It must be
# beyond for less than this share of the time, in a mean over this many of those waits.
PEAKS, PEAK_WAITS = 0.25, 2.0
# The usual step and pause are means over about this many readings.
READINGS = 20


@dataclass
class Field:
    """What a field's readings are like, which tells a recovery from a hover."""

    value: float
    time: float
    count: int = 0
    root_step: float = 0.0  # the root keeps one large step from ruling the mean
    pause: float = 0.0
    is_switch: bool = True
    was_negative: bool = False
    last_pause: float = 0.0

    def note(self, value: float, now: float) -> None:
        if self.time < now:
            self.count, self.last_pause = min(self.count + 1, READINGS), now - self.time
            self.root_step += (math.sqrt(min(abs(value - self.value), 1e300)) - self.root_step) / self.count
            self.pause += (now - self.time - self.pause) / self.count
        self.value, self.time = value, now
        self.is_switch &= value in (0, 1)
        self.was_negative |= value < 0

    def near_wait(self, limit: Limit) -> float:
        return max(NEAR_FORS * limit.seconds, min(NEAR_PAUSES * self.pause, LONGEST_NEAR))


@dataclass
class Spell:
    """A field has passed a limit, and has not recovered."""

    since: float
    wall: float | None
    sample: int
    before: float
    worst: float
    reported: bool = False
    inside_since: float = math.inf
    clear_at: float = math.inf  # when it will have been clearly back for long enough
    not_before: float = -math.inf
    saved: bool = False  # a checkpoint has it, or has been asked for
    share: float = 1.0  # of the time that it has lately been beyond

    def weigh(self, field: Field, limit: Limit, now: float) -> None:
        """The field's reading has stood until `now`."""
        if self.reported and limit.seconds and field.time < now:
            weight = -math.expm1((field.time - now) / (PEAK_WAITS * field.near_wait(limit)))
            self.share += weight * ((beyond(limit, field.value) > 0) - self.share)

    def come_inside(self, field: Field, limit: Limit, value: float, now: float, is_rate: bool) -> None:
        """For a reading inside the limit, once the spell is reported."""
        self.inside_since = min(self.inside_since, now)
        wait = _wait_until_clear(field, limit, value)
        if self.share < PEAKS or (is_rate and now - field.time > wait):  # a rate has stood all of its pause
            wait = 0.0
        self.clear_at = min(self.clear_at, now + wait) if wait < math.inf else math.inf


def beyond(limit: Limit, value: float) -> float:
    return value - limit.value if limit.side == "above" else limit.value - value


def _wait_until_clear(field: Field, limit: Limit, value: float) -> float:
    """How long a reading inside the limit must stand to be a recovery. Infinite if it is only just inside."""
    is_off = value == 0 and not field.was_negative and not limit.value
    if is_off or (field.is_switch and value in (0, 1)):
        return 0.0
    size, steps = abs(limit.value), STEPS * field.root_step**2
    band = min(max(steps, LEAST_BAND * size), MOST_BAND * size) if size else steps
    return min(CLEAR_PAUSES * field.pause, LONGEST_CLEAR) if -beyond(limit, value) >= band else math.inf
