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

from agent.daemon.lane import Lane, Moment, Waiting
from agent.formats import Unreadable
from agent.inputs.inbox import CAPACITY, OVERHEAD, Availability, Chunk, Inbox, Item, Published
from agent.streams.decoding import LONGEST_RUN
from agent.streams.route import Route
from agent.streams.router import Router

TURN = 0.02  # seconds for one lane while others wait
# Sorting stops while the lanes weigh this much, as the inbox weighs. So much is sorted at one go.
LANES_CAPACITY, HELPING = CAPACITY // 2, CAPACITY // 32


class InputScheduler:
    def __init__(self, inbox: Inbox, router: Router) -> None:
        self._inbox, self._router = inbox, router
        self._unsorted: deque[Item] = deque()
        self._lanes: dict[str, Lane] = {}  # by stream; each is in one of the two queues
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
        return min([unsorted, *(lane.waiting[0].after for lane in self._lanes.values())])

    def work(self, deadline: float, broker_alive: float) -> bool:
        """Handle waiting input until `deadline`, or until a stream has chosen ψ. False if there was none."""
        if self._unsorted:
            self._inbox.wakeup.set()  # The inbox is not read this turn, so wake the loop again.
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
            self._sort_chunks(item.port)
        else:
            self._sort_messages()

    def _sort_chunks(self, port: str) -> None:
        """A terminal gives 4 KiB at a time. Longer runs are cheaper to read and to score."""
        unsorted, size = self._unsorted, 0
        lines: list[bytes | Unreadable] = []
        nows, walls = list[float](), list[float]()
        while (
            unsorted
            and len(lines) < 4 * LONGEST_RUN
            and isinstance(chunk := unsorted[0], Chunk)
            and chunk.port == port
        ):
            unsorted.popleft()
            lines += (new := self._router.lines(port, chunk.data))
            nows += [chunk.now] * len(new)
            walls += [chunk.wall] * len(new)
            size += len(chunk.data)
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
                lane = self._lanes[route.name] = Lane()
                self._ready.append(route.name)
            weight = OVERHEAD + (size + OVERHEAD * len(payloads)) // len(routes)  # they share the payloads
            batch = route.batch(payloads, nows, walls)
            lane.waiting.append(Waiting(route, batch, retained, weight, self._taken_before))
            self._weight += weight

    def _serve(self, name: str, until: float, may_choose: bool = False) -> None:
        router, lane = self._router, self._lanes[name]

        def enough() -> bool:
            return time.monotonic() >= until

        def release(weight: int) -> None:
            self._weight -= weight

        while head := lane.head(router, release):
            # Samples that there is no room for cannot wait: one message may feed many streams.
            may_wait = not may_choose and not (lane.blocks and self._weight > CAPACITY)
            if may_wait and enough():
                return self._ready.append(name)
            if not lane.blocks:
                release(head.decoded)
                head.decoded = lane.decode(router, enough)
                self._weight += head.decoded
                continue
            most = router.at_once(head.route, lane.blocks[0])
            if may_wait and not most:
                return self._choosing.append(name)
            lane.serve(router, most or 1)
            may_choose = False
        del self._lanes[name]

    def abandon(self) -> int:
        """Count all that still waits as dropped, and return how many messages, lines and chunks that is."""
        left = [i for i in (*self._unsorted, *self._inbox.take()[0]) if not isinstance(i, Availability)]
        for item in left:
            if not isinstance(item, Chunk):
                self._router.drop(item[0], 1)
        total = len(left)
        for lane in self._lanes.values():
            total += (count := len(lane))
            if (stream := lane.waiting[0].route.stream) and not stream.settings.serial:
                stream.dropped += count
        return total
