"""What the site reports to outputs and observers, beside samples, scores and alerts."""

from dataclasses import dataclass
from typing import NamedTuple

from agent.alerts.alert import Alert


class Health(NamedTuple):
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
    """A stream's state, broken limits or mute have just changed, at the monotonic time `now`."""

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
