"""Plays readings down the serial cable, never so far ahead of the agent that it has to drop any."""

import itertools
import json
from collections.abc import Iterable, Mapping

from agent.errors import Failure
from agent.tools.demo.daemon import Daemon
from agent.tools.demo.subscriber import Subscriber

_BATCH = 50
# Readings in flight. More than a default warm-up, during which no score tells of progress.
_LEAD = 1000
# Health comes about once a second at first, so this long without news means that none is due.
_QUIET_SECONDS = 3.0
_START_SECONDS = 60.0


def play(readings: Iterable[Mapping[str, object]], daemon: Daemon, subscriber: Subscriber) -> int:
    """Sends each reading as a line of JSON, waits until the agent has had them all, and counts them."""

    def listening() -> bool:
        daemon.require_running()
        return subscriber.status == "online" and subscriber.state != "disconnected"

    def catch_up(target: int) -> None:
        while (taken := subscriber.samples + subscriber.lost) < target:
            daemon.require_running()
            if not subscriber.wait(lambda: subscriber.samples + subscriber.lost > taken, _QUIET_SECONDS):
                return

    # Opening a port discards what was written to it before.
    if not subscriber.wait(listening, _START_SECONDS):
        raise Failure("the agent did not come online; its log is above")
    sent = asked = 0
    remaining = iter(readings)
    while batch := list(itertools.islice(remaining, _BATCH)):
        daemon.send("".join(json.dumps(reading) + "\n" for reading in batch).encode())
        sent += len(batch)
        if sent - asked >= _LEAD:
            catch_up(asked)
            asked = sent
    catch_up(sent)
    return sent
