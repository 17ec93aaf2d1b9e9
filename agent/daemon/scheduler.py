"""Hands what waits in the inbox to the streams, a slice of time at a go.

Input is sorted into a lane for each stream. A lane keeps its order, and lanes take turns. One whose next
sample has ψ chosen stands aside until the others are served, so many such streams hold up nobody for
longer than one does.
"""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, takewhile
from operator import itemgetter
from typing import NamedTuple

from agent.blocks import Block
from agent.device_watch import Watch
from agent.formats import LineSplitter, Unreadable
from agent.inputs.inbox import CAPACITY, OVERHEAD, Availability, Chunk, Inbox, Item, Published
from agent.site import Event, Site
from agent.streams.decoding import LONGEST_RUN, Batch
from agent.streams.router import Route

TURN = 0.02  # seconds for one lane while others wait
# Sorting stops while the lanes weigh this much, as the inbox weighs.
LANES_CAPACITY = CAPACITY // 2
SORTED_AT_ONCE = CAPACITY // 32


class Taken(NamedTuple):
    """When the inbox was emptied, and when the broker had last been heard by then."""

    now: float
    broker_alive: float


@dataclass(slots=True)
class _Waiting:
    route: Route
    batch: Batch
    retained: bool
    weight: int
    after: Taken  # all input up to then is ahead of it
    decoded: int = 0  # the further weight of the samples that were last decoded with it


class _Lane:
    """The input that waits for one stream, in order: first samples that are decoded, then messages."""

    def __init__(self) -> None:
        self.waiting: deque[_Waiting] = deque()  # the first stays until the samples decoded with it are taken
        self.blocks: deque[Block] = deque()

    def __len__(self) -> int:
        return sum(map(len, self.blocks)) + sum(waiting.batch.left for waiting in self.waiting)


class InputScheduler:
    def __init__(self, inbox: Inbox, site: Site, watch: Watch | None = None) -> None:
        self._watch = watch
        self._inbox, self._site, self._router = inbox, site, site.router
        self._unsorted: deque[Item] = deque()
        self._splitters: dict[str, LineSplitter] = {}  # by port
        self._lanes: dict[str, _Lane] = {}  # by stream; each is in one of the two queues
        self._ready, self._choosing = deque[str](), deque[str]()
        self._weight = 0
        self._taken = self._taken_before = Taken(time.monotonic(), 0.0)

    @property
    def backlog(self) -> bool:
        return bool(self._lanes or self._unsorted or self._is_behind)

    @property
    def _is_behind(self) -> bool:
        return bool(self._watch and self._watch.is_behind)

    @property
    def caught_up(self) -> Taken:
        """All input up to then is handled. So no sensor is called silent while its message waits."""
        unsorted = self._taken_before if self._unsorted else self._taken
        return min([unsorted, *(lane.waiting[0].after for lane in self._lanes.values())])

    def fetch(self, broker_alive: float) -> bool:
        """Empty the inbox, unless older input is still unsorted. False if there is nothing to work on."""
        if self._unsorted:
            self._inbox.wakeup.set()  # The inbox is not read this turn, so wake the loop again.
        else:
            self._taken_before, self._taken = self._taken, Taken(time.monotonic(), broker_alive)
            items, dropped = self._inbox.take()
            self._unsorted.extend(items)
            for topic, count in dropped.items():
                self._router.drop(topic, count)
        return self.backlog

    def work(self, deadline: float) -> Iterator[Event | Availability]:
        """Handle what was fetched until `deadline`, or until a stream has chosen ψ."""
        while time.monotonic() < deadline:
            if self._can_sort():
                yield from self._sort()
            elif self._watch and self._watch.is_behind and not self._lanes:
                yield from self._watch.catch_up(time.monotonic(), time.time())
            elif self._ready:
                yield from self._serve(self._ready.popleft(), min(deadline, time.monotonic() + TURN))
            else:
                break
        if self._choosing:
            yield from self._serve(self._choosing.popleft(), 0.0, may_choose=True)

    def _can_sort(self) -> bool:
        if not self._unsorted or self._weight >= LANES_CAPACITY:
            return False
        # A source or a device comes or goes only once all before that is handled.
        if self._is_behind:
            return self._is_announcement(self._unsorted[0])
        return not (self._lanes and isinstance(self._unsorted[0], Availability))

    def _is_announcement(self, item: Item) -> bool:
        is_message = not isinstance(item, Chunk | Availability)
        return bool(self._watch and is_message and self._watch.house.is_announcement(str(item[0])))

    def _sort(self) -> Iterator[Availability]:
        if isinstance(item := self._unsorted[0], Availability):
            self._unsorted.popleft()
            self._splitters.pop(item.port or "", None)  # the line that it was in the middle of
            self._router.set_available(*item)
            yield item
        elif isinstance(item, Chunk):
            self._sort_chunks(item.port)
        else:
            self._sort_messages()

    def _sort_chunks(self, port: str) -> None:
        """A terminal gives 4 KiB at a time. Longer runs are cheaper to read and to score."""
        unsorted, size = self._unsorted, 0
        splitter = self._splitters.setdefault(port, LineSplitter())
        lines: list[bytes | Unreadable] = []
        nows, walls = list[float](), list[float]()
        while (
            unsorted
            and len(lines) < 4 * LONGEST_RUN
            and isinstance(chunk := unsorted[0], Chunk)
            and chunk.port == port
        ):
            unsorted.popleft()
            new = splitter.feed(chunk.data)
            lines += new
            nows += [chunk.now] * len(new)
            walls += [chunk.wall] * len(new)
            size += len(chunk.data)
        if lines:
            self._queue(self._router.routes_on(port), lines, nows, walls, False, size)

    def _sort_messages(self) -> None:
        unsorted, weight = self._unsorted, 0
        by_topic: dict[str, tuple[list[Route], list[Route], list[Published]]] = {}
        watch = self._watch if self._watch and self._watch.house.is_on else None
        while unsorted and weight < SORTED_AT_ONCE and type(unsorted[0]) is tuple:
            if watch and watch.is_behind and not self._is_announcement(unsorted[0]):
                break
            message: Published = unsorted.popleft()  # type: ignore[assignment]
            topic, payload, retained, now, wall = message
            weight += len(payload) + OVERHEAD
            if watch:
                watch.hear(topic, payload, retained)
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
                lane = self._lanes[route.name] = _Lane()
                self._ready.append(route.name)
            weight = OVERHEAD + (size + OVERHEAD * len(payloads)) // len(routes)  # they share the payloads
            batch = route.batch(payloads, nows, walls)
            lane.waiting.append(_Waiting(route, batch, retained, weight, self._taken_before))
            self._weight += weight

    def _serve(self, name: str, until: float, may_choose: bool = False) -> Iterator[Event]:
        site, lane = self._site, self._lanes[name]
        while head := self._head(lane):
            # Samples that there is no room for cannot wait: one message may feed many streams.
            may_wait = not may_choose and not (lane.blocks and self._weight > CAPACITY)
            if may_wait and time.monotonic() >= until:
                return self._ready.append(name)
            if not lane.blocks:
                self._decode(lane, until)
                continue
            most = site.at_once(head.route, lane.blocks[0])
            if may_wait and not most:
                return self._choosing.append(name)
            block, most, may_choose = lane.blocks.popleft(), max(most, 1), False
            if most < len(block):
                lane.blocks.appendleft(block[most:])
                block = block[:most]
            stream, block = site.stream_for(head.route, block)
            if stream:
                yield from site.take(stream, block, head.retained)
        del self._lanes[name]

    def _head(self, lane: _Lane) -> _Waiting | None:
        """What is to be served next. A reload may have replaced its route, or removed it."""
        while lane.waiting:
            head = lane.waiting[0]
            if (lane.blocks or head.batch.left) and (route := self._router.latest(head.route)):
                head.route, head.batch.decoder = route, route.decoder
                return head
            lane.blocks.clear()
            lane.waiting.popleft()
            self._weight -= head.weight + head.decoded
        return None

    def _decode(self, lane: _Lane, until: float) -> None:
        head = lane.waiting[0]

        def goes_with_head(other: _Waiting) -> bool:
            if other is head:
                return True
            return other.retained == head.retained and self._router.latest(other.route) is other.route

        batches = (waiting.batch for waiting in takewhile(goes_with_head, lane.waiting))
        lane.blocks += self._site.decode(head.route, batches, lambda: time.monotonic() >= until)
        decoded = sum(block.values.nbytes + 2 * block.nows.nbytes for block in lane.blocks)
        self._weight += decoded - head.decoded
        head.decoded = decoded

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
                stream.drop(count)
        return total
