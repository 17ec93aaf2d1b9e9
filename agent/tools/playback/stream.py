"""A stream that plays a recording, whose own times stand in for both clocks."""

import math
from dataclasses import replace
from itertools import chain
from typing import TypeVar, cast

import numpy as np

from agent.alerts.alert import Alert
from agent.blocks import NOTHING, Block
from agent.checks.change import ChangeCheck
from agent.checks.unusual import UnusualCheck
from agent.config import StreamSettings
from agent.errors import UserError
from agent.logs import log
from agent.site import Event, Site
from agent.streams.stream import Outcome, Stream

# A clock that is set back goes back once. So many more steps back than forward mean a reversed file.
BACKWARDS = 10
# Ten years: a smaller time counts from the start of its recording, and is no date in the 1970s.
LONGEST_ELAPSED = 3.2e8

AnyEvent = TypeVar("AnyEvent")


def undated(event: AnyEvent) -> AnyEvent:
    """An alert without its times, if those are elapsed ones. Its sample numbers say where it is."""
    if not isinstance(event, Alert) or event.time is None or not 0 <= event.time < LONGEST_ELAPSED:
        return event
    start, stop, at = (replace(place, time=None) for place in (event.start, event.stop, event.at))
    return cast(AnyEvent, replace(event, time=None, start=start, stop=stop, at=at))


class Clock:
    """Never runs backwards, as a recording's times do when summer time ends. Without times, it counts."""

    def __init__(self) -> None:
        self._now = self._offset = 0.0
        self._wall = math.nan
        self._steps_back = 0

    def read(self, time: float) -> tuple[float, float]:
        if time != time:
            self._now += math.isnan(self._wall)
            return self._now, self._wall
        if (time < self._wall or self._steps_back) and self._steps_back < BACKWARDS:
            self._steps_back += (time < self._wall) - (time > self._wall)
            if self._steps_back == BACKWARDS:
                log.warning("times run backwards, so rises will show as falls; sort the file oldest first")
        if time < self._wall:
            self._offset = self._now - time
        self._now, self._wall = time + self._offset, time
        return self._now, time

    def timed(self, block: Block) -> Block:
        given = block.nows
        if not self._steps_back and self._wall <= given[0] and (given[1:] >= given[:-1]).all():
            self.read(float(given[-1]))
            walls = np.where(np.isnan(block.walls), given, block.walls)
            return replace(block, nows=given + self._offset, walls=walls)
        times = np.fromiter(chain.from_iterable(map(self.read, given.tolist())), float)
        np.copyto(times[1::2], block.walls, where=~np.isnan(block.walls))  # local times stay as written
        return replace(block, nows=times[::2], walls=times[1::2])


class PlayedStream(Stream):
    """A stream for which time passes between the samples of a block too, as it does between live ones."""

    IS_RECORDED = True

    def _take_heard(self, outcome: Outcome, sent: Block, good: Block, heard: Block) -> None:
        while True:
            count = len(heard)
            if count and not math.isnan(heard.walls[0]):
                now = float(heard.nows[0])
                self._advance(outcome, now, float(heard.walls[0]), now)
            elif count and self.settings.every:
                raise UserError(f"{self.name}: `every` needs a recording with times, and this one has none")
            if count and not math.isnan(heard.walls[-1]):
                count = self.silence.in_time(heard.nows)
            super()._take_heard(outcome, sent, good, heard[:count])
            sent, good, heard = NOTHING, NOTHING, heard[count:]
            if not len(heard):
                return


def pass_time(site: Site, stream: Stream, now: float, wall: float) -> list[Event]:
    return [] if math.isnan(wall) else site.advance_one(stream, now, wall, now)


def unscored(name: str, settings: StreamSettings) -> PlayedStream:
    """For a caller that scores the rows itself."""
    return PlayedStream(name, settings, leave_out=(ChangeCheck, UnusualCheck))
