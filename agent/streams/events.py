"""What a stream reports: scores, alerts, and changes of its state."""

from dataclasses import dataclass
from typing import TypeAlias

from agent.alerts.alert import Alert
from agent.checks.findings import Score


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
