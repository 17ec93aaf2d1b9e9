"""The interface of an output, as the daemon's loop sees it."""

from typing import Protocol

from agent.inputs.worker import Worker


class Output(Protocol):
    """Its thread takes alerts with `Outbox.after`, and calls `Outbox.delivered` for each, under `name`."""

    name: str
    thread: Worker  # whose wakeup is set when an alert waits

    def why_waiting(self, now: float) -> str:
        """The likeliest reason that an alert has not been delivered, for its owner. It holds no secret."""
