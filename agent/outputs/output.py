"""The interface of an output, as the daemon's loop sees it, and the words for one that is out of reach."""

import re
from typing import Protocol

_OUT_OF_REACH = {
    "certificate verify": "the server's certificate is not trusted; check its name, and this machine's clock",
    "name resolution|name or service|failed to resolve": "the server's name is not found; check the network",
    "connection refused": "the server refused the connection; check that it runs, and the URL's port",
    "timed out": "the service did not answer in time",
    "unreachable|no route": "the server cannot be reached; check the network",
}

NOT_YET = "the service has not answered yet; give it longer with --wait"


class Output(Protocol):
    """A thread takes alerts with `Outbox.after`, and calls `Outbox.delivered` for each, under `name`."""

    name: str
    label: str  # what its owner knows it by

    def wake(self) -> None:
        """An alert waits."""

    def problem(self, now: float) -> str | None:
        """What is known to keep it from delivering. It holds no secret."""

    def why_waiting(self, now: float) -> str:
        """The likeliest reason that an alert has not been delivered, for its owner. It holds no secret."""


def out_of_reach(error: str) -> str | None:
    """A network's error in our own words, if it is a known one."""
    return next((why for signs, why in _OUT_OF_REACH.items() if re.search(signs, error, re.IGNORECASE)), None)
