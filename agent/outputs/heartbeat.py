"""Fetches a URL while all is running, so that a monitor elsewhere can tell the owner when it stops.

The loop starts each fetch, so a loop that hangs sends none. The URL is a secret, and is never shown.
"""

import base64
import math
import threading
import urllib.error
import urllib.request
from http.client import HTTPException
from urllib.parse import unquote, urlsplit

from agent import __version__
from agent.inputs.worker import Wakeup
from agent.logs import log
from agent.outputs.output import NOT_YET, out_of_reach
from agent.store.outbox import Outbox

PERIOD = 300.0
RETRY = 60.0  # after a failure, so that one lost request does not pass for a dead machine
ANSWER_TIMEOUT = 10.0  # seconds for an answer
MOST_HANGING = 3  # fetches that a server keeps open by answering a byte at a time
NO_ANSWER = "the service did not answer in time"
NO_BROKER = "not sent while the broker is out of reach"


def fetch(url: str) -> str | None:
    """None if the monitor has taken it, or else why not."""
    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    request = urllib.request.Request(parts._replace(netloc=host).geturl())
    request.add_header("User-Agent", f"icid-agent/{__version__}")
    if login:
        request.add_unredirected_header(
            "Authorization", f"Basic {base64.b64encode(unquote(login).encode()).decode()}"
        )
    try:
        with urllib.request.urlopen(request, timeout=ANSWER_TIMEOUT) as response:
            answer = response.read1(100)
    except urllib.error.HTTPError as error:
        error.close()
        return f"the service answered with error {error.code}" + "; check the URL" * (error.code < 500)
    except (OSError, HTTPException, ValueError) as error:
        return out_of_reach(str(error)) or "the connection failed; check the URL's address, and http or https"
    # Healthchecks answers a wrong key with status 200.
    return "the service has no such check; check the URL" if answer.startswith(b"OK (not found)") else None


class _Fetch(threading.Thread):
    def __init__(self, url: str, began: float, tests: list[int], loop: Wakeup) -> None:
        super().__init__(name="heartbeat", daemon=True)
        self._url, self._loop = url, loop
        self.began, self.tests = began, tests
        self.problem: str | None = NO_ANSWER
        self.is_done = False

    def run(self) -> None:
        self.problem = fetch(self._url)
        self.is_done = True
        self._loop.set()


class Heartbeat:
    """It is an output for test alerts alone."""

    name = label = "heartbeat"

    def __init__(self, url: str, outbox: Outbox, loop: Wakeup) -> None:
        self.url, self._outbox, self._loop = url, outbox, loop
        self.taken_at: float | None = None
        self._due = -math.inf
        self._problem: str | None = None
        self._fetch: _Fetch | None = None
        self._hanging: list[_Fetch] = []
        self._has_broker = True

    def wake(self) -> None:
        """The loop is awake already."""

    def problem(self, now: float) -> str | None:
        return self._problem if self._has_broker else NO_BROKER

    def why_waiting(self, now: float) -> str:
        return self.problem(now) or NOT_YET

    def turn(self, now: float, has_broker: bool) -> None:
        """`has_broker` holds too where none is needed."""
        self._has_broker = has_broker
        if self._fetch and (self._fetch.is_done or now > self._fetch.began + 2 * ANSWER_TIMEOUT):
            self._finish(self._fetch, now)
        if self._fetch or not has_broker or not (now >= self._due or self._outbox.count(self.name)):
            return
        self._fetch = _Fetch(
            self.url, now, [number for number, _ in self._outbox.waiting(self.name)], self._loop
        )
        self._hanging = [each for each in self._hanging if each.is_alive()]
        if len(self._hanging) < MOST_HANGING:
            self._hanging.append(self._fetch)
            self._fetch.start()

    def _finish(self, ended: _Fetch, now: float) -> None:
        problem = ended.problem
        if problem and problem != self._problem:
            log.warning("heartbeat: not delivered: %s", problem)
        elif self._problem and not problem:
            log.info("heartbeat: delivers again")
        for number in ended.tests:
            if problem:
                self._outbox.set_aside(self.name, number, problem)
            self._outbox.delivered(self.name, number)
        self._fetch, self._problem = None, problem
        self._due = ended.began + (RETRY if problem else PERIOD)
        if not problem:
            self.taken_at = now
