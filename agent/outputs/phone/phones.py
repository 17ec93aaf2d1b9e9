"""The outputs that `notify` asks for, kept in step with the config."""

import importlib.util
import math
import time
from array import array
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING

from agent.alerts.alert import Alert
from agent.config.notify import label
from agent.logs import log
from agent.outputs.phone.courier import Courier
from agent.outputs.phone.output import PhoneOutput
from agent.outputs.phone.services import NO_EXTRA
from agent.store.state import State

if TYPE_CHECKING:
    from agent.blocks import Samples

LAST_SEND = 0.3  # seconds allowed on the way out for messages under way
MOST_TRACES = 16  # of the latest alerts; older ones are drawn from the history
KEPT, MOST_FIELDS = 120, 64  # of a trace: the readings of each field, and the fields


class Trace:
    """A stream's last few readings, for charts: the history may be a minute behind, or switched off."""

    def __init__(self) -> None:
        self._pairs: dict[str, array[float]] = {}  # by field: time, value, time, ...

    def take(self, samples: "Samples") -> None:
        block = samples.readings
        times = block.walls[-KEPT:].tolist()
        for name, values in zip(block.fields, block.values[-KEPT:].T.tolist(), strict=True):
            if (pairs := self._pairs.get(name)) is None:
                if len(self._pairs) >= MOST_FIELDS:
                    continue
                pairs = self._pairs[name] = array("d")
            for wall, value in zip(times, values, strict=True):
                if not math.isnan(wall + value):
                    pairs.extend((wall, value))
            del pairs[: -2 * KEPT]

    def readings(self, field: str) -> list[tuple[float, float]]:
        """Times and values, oldest first."""
        pairs = self._pairs.get(field, array("d"))
        return list(zip(pairs[::2], pairs[1::2], strict=True))


class Phones:
    def __init__(self, state: State) -> None:
        self._outbox, self._courier = state.outbox, Courier(state.folder.path.absolute())
        self._by_url: dict[str, PhoneOutput] = {}
        self._by_stream: dict[str, Trace] = {}
        self._traces: dict[str, list[tuple[float, float]]] = {}  # by alert

    @property
    def outputs(self) -> list[PhoneOutput]:
        return list(self._by_url.values())

    def configure(self, urls: Sequence[str]) -> None:
        """A URL that stays keeps its thread, so a message under way is not sent twice."""
        old, self._by_url = self._by_url, {}
        if missing := bool(urls) and importlib.util.find_spec("apprise") is None:
            log.error("notify: %s", NO_EXTRA)
        for place, url in enumerate(urls):
            output = (
                old.pop(url) if url in old else PhoneOutput(url, self._outbox, self._courier, self._traces)
            )
            self._by_url[url] = output
            output.label = output.thread.name = label(place, url)
            if missing:
                output.last_problem = NO_EXTRA
            if output.thread.ident is None:
                output.thread.start()
        for output in old.values():
            output.thread.stop()

    def observe(self, samples: "Samples") -> None:
        if len(samples.readings):
            if (trace := self._by_stream.get(samples.stream)) is None:
                trace = self._by_stream[samples.stream] = Trace()
            trace.take(samples)

    def keep_only(self, streams: Container[str]) -> None:
        self._by_stream = {name: trace for name, trace in self._by_stream.items() if name in streams}

    def keep_trace(self, alert: Alert) -> None:
        """To be called before the alert is queued."""
        if alert.moves and (trace := self._by_stream.get(alert.stream)):
            self._traces[alert.id] = trace.readings(alert.named[0])
        if len(self._traces) > MOST_TRACES:
            del self._traces[next(iter(self._traces))]

    def close(self) -> None:
        deadline = time.monotonic() + LAST_SEND
        for output in self.outputs:
            output.thread.stop()
        for output in self.outputs:
            output.thread.join(max(0.0, deadline - time.monotonic()))
        self._courier.close()
