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
    broken: tuple[str, ...] = ()  # the fields that are beyond a limit, for as long as `for` asks
    muted_until: str | None = None


@dataclass(frozen=True, slots=True)
class StateChange:
    """A stream's state has just changed, at the monotonic time `now`."""

    stream: str
    health: Health
    now: float
    learned: bool  # it has just finished learning


@dataclass(frozen=True, slots=True)
class Held:
    """An alert that is not sent: it is "muted", or "routine" if a filter or an owner's `fine` stopped it."""

    alert: Alert
    why: str

    @property
    def stream(self) -> str:
        return self.alert.stream


@dataclass(frozen=True, slots=True)
class Unsaved:
    """Something has happened to a stream that a crash should not forget."""

    stream: str


Event: TypeAlias = Score | Alert | Held | StateChange | Unsaved
