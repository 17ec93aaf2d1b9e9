"""The outputs that `notify` asks for, kept in step with the config."""

import importlib.util
import math
import time
from array import array
from collections.abc import Container, Sequence, Set
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any

from agent.alerts.alert import Alert, to_message
from agent.config.notify import label
from agent.config.settings import Config, NotifySettings
from agent.inputs.worker import Wakeup
from agent.logs import log
from agent.outputs.phone.courier import Courier
from agent.outputs.phone.letter import Letter, Outcome
from agent.outputs.phone.output import PhoneOutput, name_of
from agent.outputs.phone.services import NO_EXTRA
from agent.problems import messages
from agent.problems.ledger import OUTPUTS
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
        self._state, self._loop = state, loop
        self._outbox, self._courier = state.outbox, Courier(state.folder.path.absolute())
        self.outputs: list[PhoneOutput] = []
        self._settings: Sequence[NotifySettings] = ()
        self._page: str | None = None
        self._has_history = True
        self._by_stream: dict[str, Trace] = {}

    def configure(self, settings: Sequence[NotifySettings], config: Config) -> None:
        """How many recipients a URL has is known from its first message on."""
        self._settings = settings
        self._page, self._has_history = config.web.url, config.history
        self._arrange(self._state.outputs)
        if settings and importlib.util.find_spec("apprise") is None:
            log.error("notify: %s", NO_EXTRA)
            for output in self.outputs:
                output.last = Outcome(NO_EXTRA)

    def _arrange(self, known: Set[str]) -> None:
        """A recipient that stays keeps its output, so a message under way is not sent twice."""
        old, self.outputs = {output.name: output for output in self.outputs}, []
        for number, each in enumerate(self._settings):
            recipients = next(place for place in count(1) if name_of(each.url, place) not in known)
            for place in range(recipients):
                name = name_of(each.url, place)
                output = old.get(name) or PhoneOutput(each.url, place, self._courier, self._loop)
                output.label = label(number, each.url) + (f", recipient {place + 1}" * (recipients > 1))
                output.least, output.recipients = each.from_, recipients
                self.outputs.append(output)

    def _recount(self, url: str, recipients: int, problems: Problems) -> None:
        """Each further recipient has been told what the first has."""
        old = {output.name for output in self.outputs if output.url == url}
        new = {name_of(url, place) for place in range(recipients)}
        for name in new - old:
            self._outbox.copy_output(name_of(url), name)
            problems.copy_output(name_of(url), name)
        self._state.set_outputs((self._state.outputs - old) | new, has_heirs=False)
        self._arrange(self._state.outputs)
        problems.set_outputs({output.name for output in self.outputs})

    def observe(self, samples: "Samples") -> None:
        if len(samples.readings):
            if (trace := self._by_stream.get(samples.stream)) is None:
                trace = self._by_stream[samples.stream] = Trace()
            trace.take(samples)

    def keep_only(self, streams: Container[str]) -> None:
        self._by_stream = {name: trace for name, trace in self._by_stream.items() if name in streams}

    def collect(self, problems: Problems, wall: float) -> None:
        """Note what has been delivered, and what has not."""
        for output in self.outputs:
            if (taken := output.take_outcome()) is None:
                continue
            message, outcome = taken
            if outcome.recipients:
                self._recount(output.url, outcome.recipients, problems)
                continue
            if outcome.problem is None and message.marks:
                problems.note_told(output.name, message.marks, message.reminders)
            for number, alert in self._outbox.waiting(output.name) if message.alerts else ():
                if alert.id in message.alerts and outcome.problem is None:
                    self._outbox.delivered(output.name, number)
                elif alert.id in message.alerts and alert.kind == "test":  # which is tried only once
                    self._outbox.set_aside(output.name, number, outcome.problem or "")
            if message.alerts:
                self._outbox.save_unsaved(MAX_ALERTS)  # at once, or a restart would ring the phone again
            if outcome.problem is None:
                problems.set_trouble(
                    (OUTPUTS, "", output.name), None, wall, f"{output.label} gets messages again."
                )
            elif output.is_in_trouble:
                sentence = f"{output.label} gets no messages: {outcome.problem}."
                problems.set_trouble((OUTPUTS, "", output.name), sentence, wall)

    def send(self, site: "Site", now: float, wall: float) -> None:
        for output in self.outputs:
            if output.delivery:
                continue
            site.problems.pass_over(output.name, output.least)
            waiting = self._outbox.waiting(output.name) if self._outbox.count(output.name) else []
            passing = [alert for _, alert in waiting]
            message = None
            # Someone waits for a test's verdict, so it goes first.
            if test := next((alert for alert in passing if alert.kind == "test"), None):
                message = messages.of_alert(test, wall)
            elif output.may_send(now):
                message = site.next_message(output.name, passing, now, wall)
            if message:
                if not (message.problem or self._has_history):  # the page knows only what is open
                    message = replace(message, path="/")
                chart_of = self._chart_of(message.chart_of, wall) if message.chart_of else None
                output.send(message, Letter.of(message, self._page, chart_of), now)

    def _chart_of(self, alert: Alert, wall: float) -> dict[str, Any]:
        """The alert's message up to now, with its first field and that field's latest readings."""
        chart_of = to_message(replace(alert, time=wall))
        trace = self._by_stream.get(alert.stream)
        chart_of["trace"] = trace.readings(alert.named[0]) if trace else []
        del chart_of["fields"][1:]
        return chart_of

    def close(self, problems: Problems) -> None:
        deadline = time.monotonic() + LAST_SEND
        for output in self.outputs:
            if output.delivery and output.delivery.thread:
                output.delivery.thread.join(max(0.0, deadline - time.monotonic()))
        self.collect(problems, time.time())
        self._courier.close()
