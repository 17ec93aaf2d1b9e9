"""One URL as an output. The loop hands it a message when it is ready, and its thread only sends that."""

import hashlib
import math
import select
from collections import deque
from dataclasses import dataclass

from agent.inputs.worker import Wakeup, Worker
from agent.logs import Throttle, log
from agent.outputs.phone.courier import ENDED, Courier
from agent.problems.messages import Message

MOST_A_MINUTE = 6  # messages; further news waits, and goes together
EAGER_FOR, EAGER_PAUSE, LONGEST_PAUSE = 600.0, 55.0, 300.0
LONGEST = 900  # characters of a body; Pushover takes 1,024


def name_of(url: str) -> str:
    """Its name in the outbox, which stays the same wherever the URL stands in the list."""
    return f"notify-{hashlib.sha256(url.encode()).hexdigest()[:12]}"


def pause(failures: int, lasted: float) -> float:
    """Seconds from the start of a failed try to the next, in an outage that has `lasted` so long.

    >>> [pause(n, 0) for n in (1, 2, 5, 6, 20)], pause(20, 601)
    ([2.0, 4.0, 32.0, 55.0, 55.0], 300.0)
    """
    return min(2.0 ** min(failures, 10), EAGER_PAUSE if lasted <= EAGER_FOR else LONGEST_PAUSE)


def fitted(lines: list[str], most: int) -> str:
    """As many lines as fit, and how many more there are."""
    kept: list[str] = []
    for line in lines:
        if sum(map(len, kept)) + len(kept) + len(line) > most:
            kept.append(f"And {len(lines) - len(kept)} more; `icid-agent problems` lists what is open.")
            break
        kept.append(line)
    return "\n".join(kept)


@dataclass
class Delivery:
    message: Message
    chart_of: object
    began: float
    is_done: bool = False
    problem: str | None = None


class PhoneOutput:
    def __init__(self, url: str, courier: Courier, loop: Wakeup) -> None:
        self.name, self.label = name_of(url), "notify"
        self.thread = Worker("notify", self._run)
        self.last_problem: str | None = None
        self._url, self._courier, self._loop = url, courier, loop
        self._delivery: Delivery | None = None
        self._failures = 0
        self._failing_since = self._tried_at = 0.0
        self._retry_at = -math.inf
        self._sent_at: deque[float] = deque([-math.inf], MOST_A_MINUTE)
        self._complaints = Throttle()

    def wake(self) -> None:
        """News is worth a try soon, however long the outage has lasted."""
        self._retry_at = min(self._retry_at, self._tried_at + EAGER_PAUSE)

    def problem(self, now: float) -> str | None:
        return self.last_problem

    def why_waiting(self, now: float) -> str:
        return self.last_problem or "the service has not answered yet; give it longer with --wait"

    @property
    def is_busy(self) -> bool:
        return self._delivery is not None

    def may_send(self, now: float) -> bool:
        return now >= max(self._retry_at, self._sent_at[0] + 60)

    def send(self, message: Message, chart_of: object, now: float) -> None:
        # A chart may be what the child had no memory for.
        self._delivery = Delivery(message, None if self.last_problem == ENDED else chart_of, now)
        self.thread.wakeup.set()

    def _run(self) -> None:
        while not self.thread.stopping.is_set():
            select.select([self.thread.wakeup], [], [])
            self.thread.wakeup.clear()
            if (delivery := self._delivery) and not delivery.is_done:
                title, body = delivery.message.title, fitted(delivery.message.lines, LONGEST)
                delivery.problem = self._courier.send(self._url, title, body, delivery.chart_of)
                delivery.is_done = True
                self._loop.set()

    def take_outcome(self) -> Delivery | None:
        """The delivery that was under way, once it has succeeded or failed."""
        if not (delivery := self._delivery) or not delivery.is_done:
            return None
        self._delivery = None
        if delivery.problem is None:
            if self.last_problem:
                log.info("%s: delivers again", self.label)
            self._failures, self._retry_at, self._complaints = 0, -math.inf, Throttle()
            self._sent_at.append(delivery.began)
        else:
            if self._complaints.allows() or delivery.problem != self.last_problem:
                log.warning("%s: not delivered: %s", self.label, delivery.problem)
            self._failing_since = self._failing_since if self._failures else delivery.began
            self._failures += 1
            self._tried_at = delivery.began
            self._retry_at = delivery.began + pause(self._failures, delivery.began - self._failing_since)
        self.last_problem = delivery.problem
        return delivery
