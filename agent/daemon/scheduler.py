"""Hands what waits in the inbox to the streams, a slice of time at a go.

Input is sorted into a lane for each stream. A lane keeps its order, and lanes take turns. One whose next
sample has ψ chosen stands aside until the others are served, so many such streams hold up nobody for
longer than one does.
"""

import time
from collections import deque
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from agent.formats import Unreadable
from agent.inputs.inbox import CAPACITY, OVERHEAD, Availability, Chunk, Inbox, Item, Published
from agent.streams.batch import LONGEST_RUN, Batch
from agent.streams.route import Route
from agent.streams.router import Router
from agent.streams.row_builder import SETTLING

TURN = 0.02  # seconds for one lane while others wait
# Sorting stops while the lanes weigh this much, as the inbox weighs. So much is sorted at one go.
LANES_CAPACITY, HELPING = CAPACITY // 2, CAPACITY // 32


class Moment(NamedTuple):
    now: float
    broker_alive: float  # when the broker had last been heard


class _Waiting(NamedTuple):
    batch: Batch
    weight: int
    after: Moment  # all input up to then is ahead of it
    is_one_message: bool = False


class InputScheduler:
    def __init__(self, inbox: Inbox, router: Router) -> None:
        self._inbox, self._router = inbox, router
        self._unsorted: deque[Item] = deque()
        self._lanes: dict[str, deque[_Waiting]] = {}  # by stream; each is in one of the two queues
        self._ready, self._choosing = deque[str](), deque[str]()
        self._weight = 0
        self._taken = self._taken_before = Moment(time.monotonic(), 0.0)
        self.sources_changed = self.broker_came = False  # for the caller to reset

    @property
    def backlog(self) -> bool:
        return bool(self._lanes or self._unsorted)

    @property
    def caught_up(self) -> Moment:
        """All input up to then is handled. So no sensor is called silent while its message waits."""
        unsorted = self._taken_before if self._unsorted else self._taken
        return min([unsorted, *(lane[0].after for lane in self._lanes.values())])

    def work(self, deadline: float, broker_alive: float) -> bool:
        """Handle waiting input until `deadline`, or until a stream has chosen ψ. False if there was none."""
        if self._unsorted:
            self._inbox.wakeup.set()  # what came meanwhile has had its ring cleared
        else:
            self._taken_before, self._taken = self._taken, Moment(time.monotonic(), broker_alive)
            items, dropped = self._inbox.take()
            self._unsorted.extend(items)
            for topic, count in dropped.items():
                self._router.drop(topic, count)
        worked = self.backlog
        while time.monotonic() < deadline:
            if self._can_sort():
                self._sort()
            elif self._ready:
                self._serve(self._ready.popleft(), min(deadline, time.monotonic() + TURN))
            else:
                break
        if self._choosing:
            self._serve(self._choosing.popleft(), 0.0, may_choose=True)
        return worked

    def _can_sort(self) -> bool:
        if not self._unsorted or self._weight >= LANES_CAPACITY:
            return False
        # A source comes or goes only once all before that is handled.
        return not (self._lanes and isinstance(self._unsorted[0], Availability))

    def _sort(self) -> None:
        router, item = self._router, self._unsorted[0]
        if isinstance(item, Availability):
            self._unsorted.popleft()
            router.set_available(*item)
            self.sources_changed = True
            self.broker_came |= item.port is None and item.up
        elif isinstance(item, Chunk):
            self._sort_blocks(item.port)
        else:
            self._sort_messages()

    def _sort_blocks(self, port: str) -> None:
        """A terminal gives 4 KiB at a time. Longer runs are cheaper to read and to score."""
        unsorted, size = self._unsorted, 0
        lines: list[bytes | Unreadable] = []
        nows, walls = list[float](), list[float]()
        while (
            unsorted
            and len(lines) < 4 * LONGEST_RUN
            and isinstance(block := unsorted[0], Chunk)
            and block.port == port
        ):
            unsorted.popleft()
            lines += (new := self._router.lines(port, block.data))
            nows += [block.now] * len(new)
            walls += [block.wall] * len(new)
            size += len(block.data)
        if lines:
            self._queue(self._router.routes_on(port), lines, nows, walls, False, size)

    def _sort_messages(self) -> None:
        unsorted, weight = self._unsorted, 0
        by_topic: dict[str, tuple[list[Route], list[Route], list[Published]]] = {}
        while unsorted and weight < HELPING and type(unsorted[0]) is tuple:
            message: Published = unsorted.popleft()  # type: ignore[assignment]
            topic, payload, retained, now, wall = message
            weight += len(payload) + OVERHEAD
            if (entry := by_topic.get(topic)) is None:
                routes = self._router.routes_for(topic)
                entry = by_topic[topic] = (
                    [r for r in routes if r.field],
                    [r for r in routes if not r.field],
                    [],
                )
            if entry[0]:  # joined topics must stay in order among themselves
                self._queue(entry[0], [payload], [now], [wall], retained, len(payload))
                weight += OVERHEAD * len(entry[0])
            entry[2].append(message)
        for _, routes, messages in by_topic.values():
            for retained, run in groupby(messages, itemgetter(2)):
                _, payloads, _, nows, walls = zip(*run, strict=True)
                self._queue(routes, payloads, nows, walls, retained, sum(map(len, payloads)))

    def _queue(
        self,
        routes: Sequence[Route],
        payloads: Sequence[bytes | Unreadable],
        nows: Sequence[float],
        walls: Sequence[float],
        retained: bool,
        size: int,
    ) -> None:
        for route in routes:
            if (lane := self._lanes.get(route.name)) is None:
                lane = self._lanes[route.name] = deque()
                self._ready.append(route.name)
            weight = OVERHEAD + (size + OVERHEAD * len(payloads)) // len(routes)  # they share the payloads
            lane.append(_Waiting(Batch(route, payloads, nows, walls, retained), weight, self._taken_before))
            self._weight += weight

    def _serve(self, name: str, until: float, may_choose: bool = False) -> None:
        router, lane = self._router, self._lanes[name]

        def enough() -> bool:
            return time.monotonic() >= until

        while lane:
            batch, weight, after, _ = lane[0]
            if not batch.left or (route := router.latest(batch.route)) is None:
                self._weight -= weight
                lane.popleft()
                continue
            if not may_choose and enough():
                return self._ready.append(name)
            most = route.stream.table.before_choice if route.stream else SETTLING
            if not most and not may_choose:
                return self._choosing.append(name)
            batch.route, may_choose = route, False
            if first := batch.feed(router, most or 1, enough, (CAPACITY - self._weight) // OVERHEAD):
                lane.appendleft(_Waiting(first, OVERHEAD * first.left, after, is_one_message=True))
                self._weight += lane[0].weight
        del self._lanes[name]

    def abandon(self) -> int:
        """Count all that still waits as dropped, and return how many messages, lines and blocks that is."""
        left = [i for i in (*self._unsorted, *self._inbox.take()[0]) if not isinstance(i, Availability)]
        for item in left:
            if not isinstance(item, Chunk):
                self._router.drop(item[0], 1)
        total = len(left)
        for lane in self._lanes.values():
            for batch, _, _, is_one_message in lane:
                total += (count := min(batch.left, 1) if is_one_message else batch.left)
                if (stream := batch.route.stream) and not stream.settings.serial:
                    stream.dropped += count
        return total
