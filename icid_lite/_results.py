"""What a detector reports."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

How: TypeAlias = Literal[
    "up", "down", "noisier", "steadier", "stuck", "unstuck", "faster", "slower", "coupled", "uncoupled",
    "reversed", "shape",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Level:
    """Where a field lies. `spread` is the interquartile range / 1.349: for normal noise, its σ."""

    median: float
    spread: float


@dataclass(frozen=True, slots=True)
class Move:
    """How column `field` changed. `partner` is the other column if "coupled", "uncoupled" or "reversed"."""

    field: int
    how: How
    before: Level
    after: Level
    partner: int | None = None


@dataclass(frozen=True, slots=True)
class Change:
    """A change of behaviour, somewhere in samples `start` to `stop` (half open).

    `at` is the best single sample, and `fields` the columns that moved, most moved first.
    `moves` says how each of them moved, and `seen_before` whether the stream has been like this earlier.
    """

    start: int
    stop: int
    at: int
    fields: tuple[int, ...]
    moves: tuple[Move, ...] = ()
    seen_before: bool = False


@dataclass(frozen=True, slots=True)
class Interval:
    """Samples `start` to `stop` (half open), and the change that became known with them, if any.

    `score` and `threshold` are None while there is nothing to compare with.
    """

    start: int
    stop: int
    score: float | None
    threshold: float | None
    change: Change | None = None


class Verdict(NamedTuple):
    """What a rule makes of an interval. Samples are counted back from that interval's end."""

    score: float | None = None
    threshold: float | None = None
    change: tuple[int, int, int] | None = None  # its start, best single sample and stop
    reach: int = 0  # where the behaviour before the change began, as far as the rule knows


Aspect: TypeAlias = Literal[
    "level", "time_of_day", "drift", "peak", "base", "roughness", "still", "rest", "run", "running", "duty",
    "jump",  # the last hour's mean less the last day's
    "share", "offset",  # beside siblings, which the agent finds
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Departure:
    """Over the last `seconds`, this `aspect` of a field was `value`, and it usually is `low` to `high`.

    `excess` is how far the field lies beyond the usual, in margins, so it is above 1. `before` and `after`
    are its usual and its present level. For a `counter`, all levels are rises per hour.
    """

    field: str
    aspect: Aspect
    seconds: float
    value: float
    low: float
    high: float
    excess: float
    before: Level
    after: Level
    counter: bool = False


@dataclass(frozen=True, slots=True)
class Turn:
    """A field's fault is "over", has come "again" before a calm day, or has "settled" as usual."""

    time: float
    field: str
    course: Literal["over", "again", "settled"]
    departure: Departure | None = None  # with "again"
