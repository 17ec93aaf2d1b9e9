"""Messages or lines that wait for one stream, and their way into it: a block at a time where that can be.

A block leaves the stream just as its messages would have, one by one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

from agent.formats import LEAST_RUN, Reading, Unreadable
from agent.streams.route import Route
from agent.streams.router import Router
from agent.streams.stream import Stream

# Messages parsed at one go: enough to hide the cost of starting, and few enough to stay in the cache.
LONGEST_RUN = 800


@dataclass(slots=True)
class Batch:
    route: Route
    payloads: Sequence[bytes | Reading | Unreadable]  # not bytes, where they have been read already
    nows: Sequence[float]
    walls: Sequence[float]
    retained: bool = False
    done: int = 0

    @property
    def left(self) -> int:
        return len(self.payloads) - self.done

    def feed(self, router: Router, most: int, enough: Callable[[], bool], room: int) -> "Batch | None":
        """Hand on at least one payload and at most `most`, until it is `enough`.

        A message of several readings comes back as a batch that is to go first, if there is `room` for them.
        """
        route, stop, singly = self.route, self.done + min(most, self.left), self.done
        while self.done < stop:
            if self.done >= singly:
                singly = self.done + LEAST_RUN
                stream = route.stream
                if stream and singly <= stop and not (self.retained or route.field) and stream.takes_blocks:
                    first = self.done
                    singly = first + max(LEAST_RUN, self._feed_block(router, stream, stop, enough))
                    if self.done > first:
                        singly = self.done
                        if enough():
                            break
                        continue
            payload, now, wall = self.payloads[self.done], self.nows[self.done], self.walls[self.done]
            self.done += 1
            readings = router.decode(route, payload) if isinstance(payload, bytes) else [payload]
            if 1 < (count := len(readings)) <= room:
                return Batch(route, readings, [now] * count, [wall] * count, self.retained)
            router.deliver(route, readings, now, wall, self.retained)
            if enough():
                break
        return None

    def _feed_block(self, router: Router, stream: Stream, stop: int, enough: Callable[[], bool]) -> int:
        """How many payloads were parsed. The stream may have taken fewer, or none."""
        span = slice(self.done, min(stop, self.done + LONGEST_RUN))
        payloads, before = self.payloads[span], stream.table.samples
        if not isinstance(payloads[0], bytes) or set(map(type, payloads)) != {bytes}:
            return len(payloads)
        parsed = 0
        try:
            if columns := self.route.decoder.decode_alike(cast(Sequence[bytes], payloads)):
                parsed = len(next(iter(columns.values())))
                stream.take_block(columns, self.nows[span][:parsed], self.walls[span][:parsed], enough)
        except Exception:
            router.fault(stream.name)
        self.done += stream.table.samples - before
        return parsed
