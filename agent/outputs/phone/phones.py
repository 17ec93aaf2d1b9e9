"""The outputs that `notify` asks for, kept in step with the config."""

import importlib.util
import math
import time
from array import array
from collections.abc import Container, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from agent.alerts.alert import Alert, to_message
from agent.config.notify import label
from agent.inputs.worker import Wakeup
from agent.logs import log
from agent.outputs.phone.courier import Courier
from agent.outputs.phone.output import PhoneOutput
from agent.outputs.phone.services import NO_EXTRA
from agent.problems import messages
from agent.problems.problems import Problems
from agent.store.outbox import MAX_ALERTS
from agent.store.state import State

if TYPE_CHECKING:
    from agent.blocks import Samples
    from agent.site import Site

LAST_SEND = 0.3  # seconds allowed on the way out for messages under way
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
    def __init__(self, state: State, loop: Wakeup) -> None:
        self._loop = loop
        self._outbox, self._courier = state.outbox, Courier(state.folder.path.absolute())
        self._by_url: dict[str, PhoneOutput] = {}
        self._by_stream: dict[str, Trace] = {}

    @property
    def outputs(self) -> list[PhoneOutput]:
        return list(self._by_url.values())

    def configure(self, urls: Sequence[str]) -> None:
        """A URL that stays keeps its thread, so a message under way is not sent twice."""
        old, self._by_url = self._by_url, {}
        if missing := bool(urls) and importlib.util.find_spec("apprise") is None:
            log.error("notify: %s", NO_EXTRA)
        for place, url in enumerate(urls):
            output = old.pop(url) if url in old else PhoneOutput(url, self._courier, self._loop)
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

    def collect(self, problems: Problems) -> None:
        """Note what has been delivered."""
        for output in self._by_url.values():
            if (delivery := output.take_outcome()) is None:
                continue
            message = delivery.message
            if delivery.problem is None and message.marks:
                problems.note_told(output.name, message.marks, message.reminders)
            for number, alert in self._outbox.waiting(output.name) if message.alerts else ():
                if alert.id in message.alerts and delivery.problem is None:
                    self._outbox.delivered(output.name, number)
                elif alert.id in message.alerts and alert.kind == "test":  # which is tried only once
                    self._outbox.set_aside(output.name, number, delivery.problem or "")
            if message.alerts:
                self._outbox.save_unsaved(MAX_ALERTS)  # at once, or a restart would ring the phone again

    def send(self, site: "Site", now: float, wall: float) -> None:
        for output in self._by_url.values():
            if output.is_busy:
                continue
            waiting = self._outbox.waiting(output.name) if self._outbox.count(output.name) else []
            passing = [alert for _, alert in waiting]
            # Someone waits for a test's verdict, so it goes first.
            if test := next((alert for alert in passing if alert.kind == "test"), None):
                output.send(messages.of_alert(test, wall), None, now)
            elif output.may_send(now) and (message := site.next_message(output.name, passing, now, wall)):
                output.send(message, message.chart_of and self._chart_of(message.chart_of, wall), now)

    def _chart_of(self, alert: Alert, wall: float) -> dict[str, object]:
        """The alert's message up to now, with its first field and that field's latest readings."""
        chart_of = to_message(replace(alert, time=wall))
        trace = self._by_stream.get(alert.stream)
        chart_of["trace"] = trace.readings(alert.named[0]) if trace else []
        del chart_of["fields"][1:]
        return chart_of

    def close(self, problems: Problems) -> None:
        deadline = time.monotonic() + LAST_SEND
        for output in self.outputs:
            output.thread.stop()
        for output in self.outputs:
            output.thread.join(max(0.0, deadline - time.monotonic()))
        self.collect(problems)
        self._courier.close()
