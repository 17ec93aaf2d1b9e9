"""A phone for `replay --phone`. Between the readings, time passes in the steps that the daemon would take."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from agent.alerts.alert import Alert
from agent.blocks import Block
from agent.device_watch import Watch
from agent.errors import UserError
from agent.problems.ledger import LONGEST_GATHER
from agent.problems.messages import Message
from agent.site import Event, Site
from agent.streams.decoding import apart
from agent.streams.router import Route
from agent.tools.playback.stream import Clock
from agent.tools.recordings import Part, Skipped

NAME = "phone"
# A condition is found just after its deadline. Readings within STEP seconds are taken together.
JUST_AFTER, STEP = 1e-3, 2.0
MOST_MESSAGES = 5_000_000  # of a capture, which is sorted in memory

Step: TypeAlias = tuple[float, float, Iterator[Event]]  # both times, and what taking its readings will bring


@dataclass(frozen=True)
class Received:
    time: float
    message: Message


class Phone:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._passing: list[Alert] = []
        self._now = self._offset = math.nan  # and what the wall clock is ahead of it
        site.problems.set_outputs({NAME})

    def hear(self, events: Iterable[Event]) -> Iterator[Event]:
        for event in events:
            if isinstance(event, Alert) and event.is_passing:
                self._passing.append(event)
            yield event

    def wait_until(self, now: float, wall: float) -> Iterator[Event | Received]:
        site = self._site
        if math.isnan(self._now):
            for stream in site.streams.values():
                stream.set_connected(True, now)
            site.router.set_available(None, True, now)
        while self._now < now:
            yield from self._tick(self._now)
            deadlines = [check.deadline for stream in site.streams.values() for check in stream.checks]
            deadlines.append(site.problems.next_due(self._now + self._offset) - self._offset)
            self._now = min((each for each in deadlines if each > self._now), default=math.inf) + JUST_AFTER
        self._now, self._offset = now, wall - now

    def finish(self) -> Iterator[Event | Received]:
        """What the last readings brought."""
        yield from self._tick(self._now)
        yield from self._deliver(self._now + LONGEST_GATHER)

    def _tick(self, now: float) -> Iterator[Event | Received]:
        yield from self.hear(self._site.advance(now, now + self._offset, now))
        yield from self._deliver(now)

    def _deliver(self, now: float) -> Iterator[Received]:
        wall = now + self._offset
        while message := self._site.next_message(NAME, self._passing, now, wall):
            self._site.problems.note_told(NAME, message.marks, message.reminders)
            self._passing = [alert for alert in self._passing if alert.id not in message.alerts]
            yield Received(wall, message)


def steps_of_messages(
    site: Site, messages: Iterable[tuple[str, bytes, float]], path: str, watch: Watch | None = None
) -> Iterator[Step]:
    """An export lists one topic after another."""
    ordered = sorted(islice(messages, MOST_MESSAGES + 1), key=itemgetter(2))
    if len(ordered) > MOST_MESSAGES:
        raise UserError(
            f"{path}: --phone and `discover` take at most {MOST_MESSAGES:,} messages; cut the file"
        )

    def take(topic: str, payload: bytes, time: float) -> Iterator[Event]:
        if watch:
            watch.hear(topic, payload, False)
        for route in site.router.routes_for(topic):
            yield from site.take_all(route, [route.batch([payload], [time], [time])])
        if watch and watch.is_behind:
            yield from watch.catch_up(time, time)

    for topic, payload, time in ordered:
        yield _timed(time, path), time, take(topic, payload, time)


def steps_of_rows(site: Site, route: Route, parts: Iterable[Part], path: str) -> Iterator[Step]:
    def take(rows: Block) -> Iterator[Event]:
        for marked in apart(rows) if route.splits else [rows]:
            stream, block = site.stream_for(route, marked)
            if stream:
                yield from site.take(stream, block)

    clock = Clock()
    for part in parts:
        if isinstance(part, Skipped):
            site.skip(route, part.what)
        elif isinstance(part, Block):
            block = clock.timed(part)
            cuts = np.flatnonzero(np.diff(block.nows // STEP)) + 1
            for start, stop in pairwise([0, *cuts.tolist(), len(block)]):
                yield (
                    float(block.nows[stop - 1]),
                    _timed(float(block.walls[stop - 1]), path),
                    take(block[start:stop]),
                )


def _timed(time: float, path: str) -> float:
    if math.isnan(time):
        raise UserError(f"{path}: --phone or `discover` needs a recording with times, and this one has none")
    return time
