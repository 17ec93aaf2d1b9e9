"""The interface of an output, as the daemon's loop sees it."""

from typing import Protocol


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
