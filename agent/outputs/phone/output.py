"""One recipient as an output. The loop hands it a message when it is ready, and a thread sends that."""

import hashlib
import math
import threading
from collections import deque
from dataclasses import dataclass, replace

from agent.alerts.words import spoken
from agent.inputs.worker import Wakeup
from agent.logs import Throttle, log
from agent.outputs.output import NOT_YET
from agent.outputs.phone.courier import ENDED, Courier
from agent.outputs.phone.letter import Letter, Outcome
from agent.problems.messages import Message

MOST_A_MINUTE = 6  # messages; further news waits, and goes together
EAGER_FOR, EAGER_PAUSE, LONGEST_PAUSE = 600.0, 55.0, 300.0
# The first comes soon, as a proxy answers 404 while its service restarts. Servers ban those who keep asking.
PAUSES_AFTER_REFUSAL = 30.0, 300.0, 900.0
TROUBLE_AFTER = 3600.0  # seconds of failures that may yet pass, after which the other outputs are told


def name_of(url: str, place: int = 0) -> str:
    """A recipient's name in the outbox, which stays the same wherever the URL stands in the list."""
    return f"notify-{hashlib.sha256(url.encode()).hexdigest()[:12]}" + (f".{place}" if place else "")


def pause(failures: int, lasted: float) -> float:
    """Seconds from the start of a failed try to the next, in an outage that has `lasted` so long.

    >>> [pause(n, 0) for n in (1, 2, 5, 6, 20)], pause(20, 601)
    ([2.0, 4.0, 32.0, 55.0, 55.0], 300.0)
    """
    return min(2.0 ** min(failures, 10), EAGER_PAUSE if lasted <= EAGER_FOR else LONGEST_PAUSE)


@dataclass
class Delivery:
    message: Message
    began: float
    thread: threading.Thread | None = None
    outcome: Outcome | None = None


class PhoneOutput:
    def __init__(self, url: str, place: int, courier: Courier, loop: Wakeup) -> None:
        self.url, self.place, self.name = url, place, name_of(url, place)
        self.label, self.least = "notify", "low"  # the least priority that it gets
        self.recipients = 1  # of its URL
        self.last = Outcome()
        self.delivery: Delivery | None = None
        self._courier, self._loop = courier, loop
        self._failures = self._refusals = 0
        self._failing_since = self._tried_at = 0.0
        self._retry_at = -math.inf
        self._sent_at: deque[float] = deque([-math.inf], MOST_A_MINUTE)
        self._complaints = Throttle()

    def wake(self) -> None:
        """News is worth a try soon, however long the outage has lasted."""
        self._retry_at = min(self._retry_at, self._tried_at + max(EAGER_PAUSE, self.last.wait))

    def problem(self, now: float) -> str | None:
        if self.last.problem and (left := self._tried_at + self.last.wait - now) > 0 < self.last.wait:
            return f"{self.last.problem}; it asks for a pause of another {spoken(round(left))}"
        return self.last.problem

    def why_waiting(self, now: float) -> str:
        return self.problem(now) or NOT_YET

    @property
    def is_in_trouble(self) -> bool:
        """Whether it fails in a way that its owner must see to, or at least know of."""
        is_long = self._tried_at - self._failing_since >= TROUBLE_AFTER or self.last.wait > LONGEST_PAUSE
        return self._refusals > 1 or (self._failures > 0 and is_long)

    def may_send(self, now: float) -> bool:
        return now >= max(self._retry_at, self._sent_at[0] + 60)

    def send(self, message: Message, letter: Letter, now: float) -> None:
        def deliver() -> None:
            outcome = ENDED
            try:
                outcome = self._courier.send(self.url, letter, self.place, self.recipients)
            finally:
                delivery.outcome = outcome
                self._loop.set()

        if self.last.may_be_chart:
            letter = replace(letter, chart_of=None)
        delivery = self.delivery = Delivery(message, now)
        delivery.thread = threading.Thread(target=deliver, name=self.label, daemon=True)
        delivery.thread.start()

    def take_outcome(self) -> tuple[Message, Outcome] | None:
        """Of the delivery that was under way, once that has ended."""
        if not (delivery := self.delivery) or (outcome := delivery.outcome) is None:
            return None
        self.delivery = None
        if outcome.problem:
            self._note_failure(outcome, delivery.began)
        elif not outcome.recipients:
            if self.last.problem:
                log.info("%s: delivers again", self.label)
            self._failures = self._refusals = 0
            self._retry_at, self._complaints, self.last = -math.inf, Throttle(), outcome
            self._sent_at.append(delivery.began)
        return delivery.message, outcome

    def _note_failure(self, outcome: Outcome, began: float) -> None:
        if self._complaints.allows() or outcome.problem != self.last.problem:
            log.warning("%s: not delivered: %s", self.label, outcome.problem)
        if not self._failures:
            self._failing_since = began
        self._failures += 1
        self._refusals = self._refusals + 1 if outcome.is_refusal else 0
        if outcome.is_refusal and not (outcome.wait and self._refusals == 1):
            seconds = PAUSES_AFTER_REFUSAL[: self._refusals][-1]
        else:
            seconds = pause(self._failures, began - self._failing_since)
        self.last, self._tried_at = outcome, began
        self._retry_at = began + max(seconds, outcome.wait)
