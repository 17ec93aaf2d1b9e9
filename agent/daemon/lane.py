"""The input that waits for one stream, in order: first samples that are decoded, then messages."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from agent.blocks import Block
from agent.streams.decoding import Batch
from agent.streams.route import Route
from agent.streams.router import Router


class Moment(NamedTuple):
    now: float
    broker_alive: float  # when the broker had last been heard


@dataclass(slots=True)
class Waiting:
    route: Route
    batch: Batch
    retained: bool
    weight: int
    after: Moment  # all input up to then is ahead of it
    decoded: int = 0  # the further weight of the samples that were last decoded with it


class Lane:
    def __init__(self) -> None:
        self.waiting: deque[Waiting] = deque()  # the first stays until the samples decoded with it are taken
        self.blocks: deque[Block] = deque()

    def head(self, router: Router, release: Callable[[int], None]) -> Waiting | None:
        """What is to be served next. A reload may have replaced its route, or removed it."""
        while self.waiting:
            head = self.waiting[0]
            if (self.blocks or head.batch.left) and (route := router.latest(head.route)):
                head.route, head.batch.decoder = route, route.decoder
                return head
            self.blocks.clear()
            self.waiting.popleft()
            release(head.weight + head.decoded)
        return None

    def decode(self, router: Router, enough: Callable[[], bool]) -> int:
        """Decode the next messages, and return the bytes that their samples take."""
        head = self.waiting[0]

        def goes_with_head(other: Waiting) -> bool:
            return other is head or (
                other.retained == head.retained and router.latest(other.route) is other.route
            )

        alike = takewhile(goes_with_head, self.waiting)
        self.blocks += router.decode(head.route, (waiting.batch for waiting in alike), enough)
        return sum(block.values.nbytes + 2 * block.nows.nbytes for block in self.blocks)

    def serve(self, router: Router, most: int) -> None:
        head, block = self.waiting[0], self.blocks.popleft()
        if most < len(block):
            self.blocks.appendleft(block[most:])
            block = block[:most]
        router.deliver(head.route, block, head.retained)

    def __len__(self) -> int:
        return sum(map(len, self.blocks)) + sum(waiting.batch.left for waiting in self.waiting)
