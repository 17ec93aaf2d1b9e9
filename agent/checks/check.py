"""The interface of a check. It says what began or ended, and does not know whether anyone is told.

It reads no clock, and how samples are cut into blocks changes nothing that it finds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from agent.blocks import Samples
from agent.checks.findings import Finding, Score
from agent.config import StreamSettings

Arrays: TypeAlias = "dict[str, np.ndarray[Any, Any]]"


@dataclass(frozen=True)
class Saved:
    """What was learned, as JSON values and arrays. Their names are part of the stored format.

    The clock for durations means nothing after a reboot, so ages stand in its place. Downtime counts as none.
    """

    facts: dict[str, Any] = field(default_factory=dict)
    arrays: Arrays = field(default_factory=dict)


class Moment(NamedTuple):
    """A time at which no sample has come."""

    now: float
    wall: float
    sample: int  # the number that the next would have
    proven: float  # the source is known to have worked until then
    expects_backlog: bool = False  # samples from before `now` may yet come


class Check(ABC):
    name: ClassVar[str]  # under which its state is stored

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        self.stream, self.settings = stream, settings
        self.learning = True
        self.changes = 0  # rises with each change in its state that a crash should not undo

    def retune(self, settings: StreamSettings) -> None:
        """Take settings under which it has the same identity."""
        self.settings = settings

    @staticmethod
    def identity(settings: StreamSettings) -> str:
        """The settings that its learning depends on. State stored under another text is not restored."""
        return source_identity(settings)

    @abstractmethod
    def take(self, samples: Samples, earlier: Sequence[Finding]) -> Iterable[Finding | Score]:
        """`earlier` is what the checks before it found. It may restate one with another `unusual`."""

    @property
    def deadline(self) -> float:
        """After this `now`, `advance` has a finding."""
        return math.inf

    @property
    def idle_until(self) -> float:
        """Before this `now`, `advance` need not be called."""
        return self.deadline

    def advance(self, moment: Moment) -> Iterable[Finding]:
        return ()

    def set_connected(self, connected: bool, now: float) -> None:  # noqa: B027
        """Its stream's port or broker has come or gone."""

    def skip_stall(self, now: float) -> None:  # noqa: B027
        """The agent itself stood still, so the pause up to `now` is no sensor's fault."""

    def pause_learning(self) -> None:
        self.learning = False

    def resume_learning(self, now: float) -> None:
        self.learning = True

    def wrong(self, moment: Moment) -> Iterable[Finding]:
        """The conditions that it can tell of afresh, as they stand now."""
        return ()

    def hold(self, wrong: Sequence[Finding], now: float) -> None:  # noqa: B027
        """After a restart: just these conditions are open, whatever its checkpoint says."""

    def accept(self, finding: Finding, wall: float) -> dict[str, float]:
        """Take what was found as usual. For a silence: the seconds now allowed, by field or under ""."""
        return {}

    def accepted(self) -> dict[str, Any]:
        """All that `accept` has changed, as JSON values by field or under ""."""
        return {}

    def set_accepted(self, accepted: dict[str, Any]) -> None:  # noqa: B027
        """Go back to what `accepted` gave."""

    def export(self, now: float) -> Saved:
        return Saved()

    def restore(self, saved: Saved, now: float) -> None:  # noqa: B027
        """Raises ValueError, KeyError or TypeError, and takes nothing, if the state is damaged."""


def origin(s: StreamSettings) -> tuple[object, tuple[object, ...]]:
    """A stream's source, and how it is read. Stored identities hold this, so it must stay the same."""
    source = s.device or s.port or s.topic or sorted(s.topics.items())
    return source, (s.format, list(s.columns), s.pattern, sorted(s.select.items()), *s.split_by)


def source_identity(settings: StreamSettings) -> str:
    return ascii(origin(settings))
