"""The interface of a check. It knows no other check and no output, and reads no clock."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np

from agent.blocks import Block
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


class Check(ABC):
    name: ClassVar[str]  # under which its state is stored
    # Rows have the watched fields, all filled in, after `every`. Otherwise it gets readings as they came.
    takes_rows: ClassVar[bool] = True
    takes_counts: ClassVar[bool] = False  # readings from before `rate`

    def __init__(self, stream: str, settings: StreamSettings) -> None:
        self.stream, self.settings = stream, settings

    def retune(self, settings: StreamSettings) -> None:
        """Take settings under which it has the same identity."""
        self.settings = settings

    @staticmethod
    def identity(settings: StreamSettings) -> str:
        """The settings that its learning depends on. State stored under another text is not restored."""
        return source_identity(settings)

    @abstractmethod
    def take(self, block: Block, first: int) -> Iterable[Finding | Score]:
        """`first` is the stream's number for the block's first sample. How blocks are cut changes nothing."""

    @property
    def deadline(self) -> float:
        """After this `now`, `advance` has a finding."""
        return math.inf

    def advance(self, now: float, wall: float, sample: int) -> Iterable[Finding]:
        """It is `now`, past the deadline, and no sample has come. The next would have the number `sample`."""
        return ()

    def export(self, now: float) -> Saved:
        return Saved()

    def restore(self, saved: Saved, now: float) -> None:  # noqa: B027
        """Raises ValueError, KeyError or TypeError, and takes nothing, if the state is damaged."""


def origin(s: StreamSettings) -> tuple[object, tuple[object, ...]]:
    """A stream's source, and how it is read. Stored identities hold this, so it must stay the same."""
    source = s.serial.port if s.serial else s.topic or sorted(s.topics.items())
    return source, (s.format, list(s.columns), s.pattern, sorted(s.select.items()), *s.split_by)


def source_identity(settings: StreamSettings) -> str:
    return ascii(origin(settings))
