"""What streams report. Times are UTC epoch seconds, or None for a recording that has none."""

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True, slots=True)
class Score:
    stream: str
    start: int
    stop: int
    score: float
    threshold: float | None


@dataclass(frozen=True, slots=True)
class Position:
    sample: int
    time: float | None


@dataclass(frozen=True, slots=True)
class Level:
    median: float
    spread: float


@dataclass(frozen=True, slots=True)
class MovedField:
    name: str
    before: Level
    after: Level
    how: str
    partner: str | None = None


@dataclass(frozen=True, slots=True)
class Alert:
    kind: str
    stream: str
    time: float | None
    start: Position
    stop: Position
    at: Position
    summary: str
    psi: int | None
    window: int
    alpha: float
    score: float | None = None
    threshold: float | None = None
    fields: tuple[MovedField, ...] = ()
    seen_before: bool = False


@dataclass(frozen=True, slots=True)
class Health:
    state: str
    progress: float
    samples: int
    rejected: int
    dropped: int
    fields: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class StateChange:
    """A stream's state has just changed, at the monotonic time `now`."""

    stream: str
    health: Health
    now: float
    learned: bool  # it has just finished learning


Event: TypeAlias = Score | Alert | StateChange
