"""One field beside one of its limits: from passing it, through short lapses, to having recovered."""

import math
from dataclasses import dataclass

from agent.checks.findings import Limit

# A spell lasts towards its `for` while no more than this share of its time has been inside the limit.
LAPSES = 0.2
# A reading is clearly back when it is inside by this many usual steps, within these shares of the limit.
STEPS, LEAST_BAND, MOST_BAND = 4.0, 0.05, 0.5
# It must stay there for this many usual pauses, so for two readings, but for no more seconds than this.
CLEAR_PAUSES, LONGEST_CLEAR = 1.5, 900.0
# It must also stay for this many times the spell's longest lapse.
CLEAR_LAPSES = 3.0
# One that is only just inside must stay for this many times `for`, and this many pauses up to an hour.
NEAR_FORS, NEAR_PAUSES, LONGEST_NEAR = 4.0, 30.0, 3600.0
# One that only peaks beyond the line has recovered too, or its spell would hide the next for ever. It must be
# beyond for less than this share of the time, in a mean over this many of those waits.
PEAKS, PEAK_WAITS = 0.25, 2.0
# A spell that begins within CALM seconds of the last one's end is a relapse. At the second relapse in a row
# the field flickers, and must stay inside for that long.
CALM, FLICKER = 900.0, 2
# The usual step and pause are means over about this many readings.
READINGS = 20
# A meter that says nothing for this many times its last pause is at rest. One message may be lost.
REST_PAUSES = 2.5
# Under a limit of 0, a meter's count may stand for this share of `for` while it still flows.
REST_FORS = 0.25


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
    relapses: int = 0  # in a row
    recovered_at: float = -math.inf

    def note(self, value: float, now: float) -> None:
        if self.time < now:
            self.count = min(self.count + 1, READINGS)
            self.last_pause = now - self.time
            self.root_step += (math.sqrt(min(abs(value - self.value), 1e300)) - self.root_step) / self.count
            self.pause += (self.last_pause - self.pause) / self.count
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
    lapsed: float = 0.0  # the seconds inside the limit before it was reported, less the present lapse
    longest_lapse: float = 0.0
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

    def go_beyond(self, limit: Limit, value: float, now: float) -> None:
        if beyond(limit, value) > beyond(limit, self.worst):
            self.worst = value
        if self.inside_since < now and not self.reported:
            self.lapsed += now - self.inside_since
            self.longest_lapse = max(self.longest_lapse, now - self.inside_since)
        self.inside_since = self.clear_at = math.inf
        self.not_before = -math.inf

    def come_inside(self, field: Field, limit: Limit, value: float, now: float, is_rate: bool) -> None:
        self.inside_since = min(self.inside_since, now)
        wait = _wait_until_clear(field, limit, value)
        if self.share < PEAKS or (is_rate and now - field.time > wait):  # a rate has stood all of its pause
            wait = 0.0
        self.clear_at = min(self.clear_at, now + wait) if wait < math.inf else math.inf

    def due(self, field: Field, limit: Limit) -> float:
        """When it is reported, recovers or lapses for good, if no reading comes."""
        if self.reported:
            least = CALM if field.relapses >= FLICKER else min(CLEAR_LAPSES * self.longest_lapse, CALM)
            recovers = min(self.clear_at, self.inside_since + field.near_wait(limit))
            return max(recovers, self.inside_since + least)
        if self.inside_since < math.inf:
            return self.inside_since + (LAPSES * (self.inside_since - self.since) - self.lapsed) / (
                1 - LAPSES
            )
        return max(self.since + limit.seconds, self.not_before)


class Flow:
    """A counter's rate as a limit needs it.

    A meter counts in steps, so an unchanged count does not mean that nothing flows: only that less than a
    step has. And a meter at rest may not report at all.
    """

    def __init__(self, limits: list[Limit]) -> None:
        self._least_limit = min((limit.value for limit in limits if limit.value > 0), default=0.0)
        self._seconds = max(limit.seconds for limit in limits)
        self._step = math.inf  # the least rise
        self._rate = self._pause = 0.0
        self._heard_at = self._rose_at = math.nan
        self.rests_at = math.inf  # when it counts as 0, if no reading comes

    def smoothed(self, rate: float, now: float) -> float:
        """`rate` is the rise since the reading before, per second."""
        pause, stood = now - self._heard_at, now - self._rose_at
        if not pause > 0:
            self._rate, self._rose_at = rate, now
        elif rate > 0:
            self._step = min(self._step, rate * pause)
            # All of the rise but one step is sure to lie within this pause.
            self._rate = rate if stood == pause else max(rate * pause / stood, rate - self._step / pause)
            self._rose_at = now
        else:
            self._rate = min(self._rate, self._step / stood) if stood <= self._longest_stand else 0.0
        self._heard_at = now
        self._pause = pause if pause > 0 else self._pause
        self.await_reading(now)
        return self._rate

    @property
    def _longest_stand(self) -> float:
        """A count that stands for longer flows by less than any limit."""
        if self._least_limit and self._step < math.inf:
            return self._step / self._least_limit
        return REST_FORS * self._seconds

    def await_reading(self, now: float) -> None:
        quiet_at = max(now + REST_PAUSES * self._pause, self._rose_at + self._longest_stand)
        self.rests_at = quiet_at if self._rate and self._pause else math.inf

    def rest(self) -> None:
        self._rate, self.rests_at = 0.0, math.inf


class Pulse:
    """A switch that says when it comes on and never when it goes off, as many radio leak sensors do."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._is_on = True  # it may have been before a restart
        self.rests_at = math.inf

    def smoothed(self, value: float, now: float) -> float:
        self._is_on = bool(value)
        self.await_reading(now)
        return value

    def await_reading(self, now: float) -> None:
        self.rests_at = now + self._seconds if self._is_on else math.inf

    def rest(self) -> None:
        self._is_on, self.rests_at = False, math.inf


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
