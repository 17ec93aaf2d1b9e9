"""One URL as an output: when to send, what to send together, and when to try again."""

import hashlib
import math
import select
import time
from collections import deque
from collections.abc import Mapping

from agent.alerts.alert import Alert, to_message
from agent.inputs.worker import Worker
from agent.logs import Throttle, log
from agent.outputs.phone import wording
from agent.outputs.phone.courier import ENDED, Courier
from agent.store.outbox import Outbox

MOST_SINGLES = 3  # more than this many go as a digest
# Seconds without a new alert before any is sent, and the longest that this may take. Silences wait
# longer: after a power cut they come one by one.
LULL, LONGEST_GATHER = 1.5, 10.0
SILENCE_LULL, LONGEST_SILENCE_GATHER = 3.0, 45.0
MOST_A_MINUTE = 6  # messages; further alerts wait, and go together
EAGER_FOR, EAGER_PAUSE, LONGEST_PAUSE = 600.0, 55.0, 300.0


def name_of(url: str) -> str:
    """Its name in the outbox, which stays the same wherever the URL stands in the list."""
    return f"notify-{hashlib.sha256(url.encode()).hexdigest()[:12]}"


def pause(failures: int, lasted: float) -> float:
    """Seconds from the start of a failed try to the next, in an outage that has `lasted` so long.

    >>> [pause(n, 0) for n in (1, 2, 5, 6, 20)], pause(20, 601)
    ([2.0, 4.0, 32.0, 55.0, 55.0], 300.0)
    """
    return min(2.0 ** min(failures, 10), EAGER_PAUSE if lasted <= EAGER_FOR else LONGEST_PAUSE)


class PhoneOutput:
    def __init__(self, url: str, outbox: Outbox, courier: Courier, traces: Mapping[str, object]) -> None:
        """`traces` has the readings that led up to the latest alerts, by id."""
        self._traces = traces
        self.name, self.label = name_of(url), "notify"
        self.thread = Worker("notify", self._run)
        self.last_problem: str | None = None
        self.more_silences_near = False
        self._url, self._outbox, self._courier = url, outbox, courier
        self._newest = 0  # the number of the latest alert that was seen
        self._first_came, self._last_came = math.inf, -math.inf
        self._failures, self._failing_since, self._tried_at, self._retry_at = 0, 0.0, 0.0, -math.inf
        self._sent_at: deque[float] = deque([-math.inf], MOST_A_MINUTE)
        self._complaints = Throttle()

    def wake(self) -> None:
        self.thread.wakeup.set()

    def problem(self, now: float) -> str | None:
        return self.last_problem

    def why_waiting(self, now: float) -> str:
        return self.last_problem or "the service has not answered yet; give it longer with --wait"

    def _run(self) -> None:
        while not self.thread.stopping.is_set():
            self.thread.wakeup.clear()
            if (idle := self._step()) > 0:
                select.select([self.thread.wakeup], [], [], min(idle, 3600.0))

    def _step(self) -> float:
        """Send what is due. The result is how long nothing more will be."""
        waiting, now = self._outbox.waiting(self.name), time.monotonic()
        # Someone waits for a test's verdict, so it goes first, and only once.
        if test := next((entry for entry in waiting if entry[1].kind == "test"), None):
            if problem := self._send([test]):
                self._outbox.set_aside(self.name, test[0], problem)
            return 0
        if not waiting:
            self._first_came = math.inf
            return math.inf
        if waiting[-1][0] > self._newest:
            self._newest, self._first_came, self._last_came = waiting[-1][0], min(self._first_came, now), now
            self._retry_at = min(self._retry_at, self._tried_at + EAGER_PAUSE)
        if (left := self._due([alert for _, alert in waiting], now) - now) > 0:
            return left
        if self._send(waiting if len(waiting) > MOST_SINGLES else waiting[:1]):
            self._failing_since = self._failing_since if self._failures else now
            self._failures, self._tried_at = self._failures + 1, now
            self._retry_at = now + pause(self._failures, now - self._failing_since)
        else:
            self._sent_at.append(now)
        return 0

    def _due(self, alerts: list[Alert], now: float) -> float:
        if self._failures:
            return self._retry_at
        if all(alert.kind in ("silent", "resumed") for alert in alerts):
            lull = now + 1 if self.more_silences_near else self._last_came + SILENCE_LULL
            gathered = min(lull, self._first_came + LONGEST_SILENCE_GATHER)
        else:
            gathered = min(self._last_came + LULL, self._first_came + LONGEST_GATHER)
        return max(gathered, self._sent_at[0] + 60)

    def _send(self, entries: list[tuple[int, Alert]]) -> str | None:
        alerts, chart_of = [alert for _, alert in entries], None
        # A chart may be what the child had no memory for.
        if len(alerts) == 1 and alerts[0].moves and self.last_problem != ENDED:
            chart_of = to_message(alerts[0])
            chart_of["trace"] = self._traces.get(alerts[0].id, [])
            del chart_of["fields"][1:]
        problem = self._courier.send(self._url, *wording.message(alerts, time.time()), chart_of)
        if problem is None:
            if self.last_problem:
                log.info("%s: delivers again", self.label)
            self._failures, self._retry_at, self._complaints = 0, -math.inf, Throttle()
            for number, _ in entries:
                self._outbox.delivered(self.name, number)
            # At once, or a restart would ring the phone again.
            while self._outbox.save_unsaved():
                time.sleep(0.001)  # lets the other threads have the outbox
        elif not self.thread.stopping.is_set() and (
            self._complaints.allows() or problem != self.last_problem
        ):
            log.warning("%s: not delivered: %s", self.label, problem)
        self.last_problem = problem
        return problem
