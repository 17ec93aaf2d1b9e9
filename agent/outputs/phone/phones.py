"""The outputs that `notify` asks for, kept in step with the config."""

import importlib.util
import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from agent.alerts.alert import Alert
from agent.config.notify import label
from agent.logs import log
from agent.outputs.phone.courier import Courier
from agent.outputs.phone.output import LONGEST_SILENCE_GATHER, PhoneOutput
from agent.outputs.phone.services import NO_EXTRA
from agent.store.state import State

if TYPE_CHECKING:
    from agent.checks.silence import SilenceCheck
    from agent.streams.stream import Stream

LAST_SEND = 0.3  # seconds allowed on the way out for messages under way
MOST_TRACES = 16  # of the latest alerts; older ones are drawn from the history


class Phones:
    def __init__(self, state: State) -> None:
        self._outbox, self._courier = state.outbox, Courier(state.folder.path.absolute())
        self._by_url: dict[str, PhoneOutput] = {}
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

    def attach(self, stream: "Stream") -> None:
        from agent.outputs.phone.trace import Trace  # which loads NumPy

        if not any(isinstance(check, Trace) for check in stream.checks):
            stream.checks.append(Trace(stream.name, stream.settings))

    def keep_trace(self, alert: Alert, stream: "Stream") -> None:
        """To be called before the alert is queued."""
        from agent.outputs.phone.trace import Trace

        for check in stream.checks:
            if isinstance(check, Trace) and alert.moves:
                self._traces[alert.id] = check.readings(alert.named[0])
        if len(self._traces) > MOST_TRACES:
            del self._traces[next(iter(self._traces))]

    def note_silences(self, silences: Iterable["SilenceCheck"], now: float) -> None:
        """Tell the outputs whether more streams have stopped, and will soon be called silent."""
        near = any(self._outbox.count(output.name) for output in self.outputs) and any(
            check.since is not None
            and check.deadline - now < LONGEST_SILENCE_GATHER
            and now - check.since > 2 * (check.mean_pause or check.limit / 4) + 1
            for check in silences
        )
        for output in self.outputs:
            output.more_silences_near = near

    def close(self) -> None:
        deadline = time.monotonic() + LAST_SEND
        for output in self.outputs:
            output.thread.stop()
        for output in self.outputs:
            output.thread.join(max(0.0, deadline - time.monotonic()))
        self._courier.close()
