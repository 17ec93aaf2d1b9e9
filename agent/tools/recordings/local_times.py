"""Makes time pass evenly in a recording whose times are those of a clock on the wall, oldest first."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from agent.blocks import Block, Bools, Floats
from agent.formats.times import timestamp
from agent.tools.recordings.notes import note
from agent.tools.recordings.parts import Messages, Part

HOUR, _DAY = 3600, 86400
_QUARTER = 900  # no zone changes its offset between two quarters of an hour
# One zone for each widespread rule of summer time.
_RULES = (
    "Europe/Berlin Europe/London Europe/Helsinki America/New_York Australia/Sydney Pacific/Auckland".split()
)


def made_even(parts: Iterable[Part], zone: tzinfo | None, place: str) -> Iterator[Part]:
    """With a zone, times become UTC. Without one, a block's `walls` stay as written and `nows` run on."""
    clock = _Clock(zone, place)
    for part in parts:
        if isinstance(part, Block) and (nows := clock.read(part.walls)) is not part.walls:
            part = replace(part, nows=nows, walls=nows if zone else part.walls)
        elif isinstance(part, Messages):  # which have one time each
            part = replace(part, times=clock.read(np.array(part.times)).tolist())
        yield part


def in_night_of_change(walls: Floats) -> Bools:
    """Whether each is early on a Sunday, when clocks are changed."""
    return ((walls - 3 * _DAY) % (7 * _DAY)) < 5 * HOUR


def is_set_back(before: float, after: float, pace: float) -> bool:
    """Whether this step is the end of summer time, for a sensor whose last step was `pace`."""
    return _steps_back(before, after, pace) and any(
        _offset(zone, before, 0) - _offset(zone, after, 1) == HOUR for zone in _rules()
    )


def _steps_back(before: float, after: float, pace: float) -> bool:
    """By an hour less one step, and so not by the few seconds of a clock that is corrected."""
    return 0 <= before - after <= HOUR and after - before + HOUR <= max(HOUR / 2, 1.5 * min(pace, HOUR))


def _is_set_forward(before: float, after: float) -> bool:
    # A longer gap is an outage with or without that hour.
    return HOUR < after - before <= 2 * HOUR and any(
        _offset(zone, after, 0) - _offset(zone, before, 1) == HOUR for zone in _rules()
    )


class _Clock:
    def __init__(self, zone: tzinfo | None, place: str) -> None:
        self._zone, self._place = zone, place
        self._last = np.full(2, np.nan)
        self._shift = 0.0
        self._changed_at = self._set_back_at = -np.inf

    def read(self, walls: Floats) -> Floats:
        known = np.flatnonzero(~np.isnan(walls))
        run = np.concatenate((self._last, walls[known]))
        self._last = run[-2:]
        if self._zone is None and not self._shift and not in_night_of_change(run).any():
            return walls
        nows = walls.copy()
        nows[known] = self._in_zone(run, self._zone) if self._zone else self._by_steps(run)
        return nows

    def _in_zone(self, run: Floats, zone: tzinfo) -> Floats:
        walls = run[2:]
        if (fixed := zone.utcoffset(None)) is not None:
            # `CET` in a heading is often meant to cover summer time too.
            return self._by_steps(run) - fixed.total_seconds() if fixed else walls
        quarters, places = np.unique(walls // _QUARTER * _QUARTER, return_inverse=True)
        first, second = (np.array([_offset(zone, at, fold) for at in quarters])[places] for fold in (0, 1))
        for row in np.flatnonzero(first > second):  # the hour that comes twice
            earlier, before, wall = run[row : row + 3]
            if not abs(wall - before) <= HOUR:
                self._set_back_at = -np.inf
            elif _steps_back(before, wall, before - earlier):
                self._set_back_at = wall
            if abs(wall - self._set_back_at) < HOUR:
                first[row] = second[row]
        return np.asarray(walls - first)

    def _by_steps(self, run: Floats) -> Floats:
        steps, shifts = np.diff(run), np.zeros(len(run) - 2)
        jumps = in_night_of_change(run[2:]) & ((steps[1:] <= 0) | (steps[1:] > HOUR))
        for row in np.flatnonzero(jumps | (steps[1:] < -HOUR)):
            before, after = run[row + 1 : row + 3].tolist()
            if after < before - HOUR:  # an export starts again with its next topic
                if after < self._changed_at:
                    shifts[row] = -self._shift - shifts.sum()
                    self._changed_at = self._set_back_at = -np.inf
                continue
            if _is_set_forward(before, after):
                shifts[row] = -HOUR
            elif abs(after - self._set_back_at) > _DAY and is_set_back(before, after, steps[row]):
                shifts[row], self._set_back_at = HOUR, after
            else:
                continue
            self._changed_at = after
            day = (timestamp(after) or "")[:10]
            note(self._place, f"the hour's jump on {day} is taken for a change of the clocks")
        shifted: Floats = run[2:] + self._shift + shifts.cumsum()
        self._shift += shifts.sum()
        return shifted


def _offset(zone: tzinfo, wall: float, fold: int) -> float:
    with suppress(OverflowError):
        moment = (datetime(1970, 1, 1) + timedelta(seconds=wall)).replace(fold=fold)
        return (zone.utcoffset(moment) or timedelta()).total_seconds()
    return 0.0


@lru_cache(maxsize=1)
def _rules() -> list[tzinfo]:
    with suppress(KeyError):  # a system without tzdata
        return [ZoneInfo(name) for name in _RULES]
    return []
