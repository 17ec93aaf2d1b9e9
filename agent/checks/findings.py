"""What checks report. A time is in UTC epoch seconds, or None for a recording that has none."""

import math
from dataclasses import dataclass, field, replace

from icid_lite import Departure, Move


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
class Limit:
    side: str  # "above" or "below"
    value: float
    seconds: float  # its `for`


@dataclass(frozen=True, kw_only=True)
class Finding:
    """Something happened between `start` and `stop`, most likely `at`, and became known at `time`.

    A condition begins with "limit", "silent" or "change". The first two end with "recovered" and "resumed".
    A change is "over", may come "again", or has "settled" as the new usual. Those three are never alerts.
    """

    kind: str
    time: float | None
    now: float = field(compare=False)  # `time` on the clock for durations
    start: Position
    stop: Position
    at: Position
    lasted: float | None = None  # seconds
    score: float | None = None
    threshold: float | None = None
    fields: tuple[str, ...] = ()  # the names of the columns that `moves` count in
    moves: tuple[Move, ...] = ()
    departures: tuple[Departure, ...] = ()  # one for each move, if the long memory found them
    siblings: tuple[tuple[str, str], ...] = ()  # the stream and field of each that its field has parted from
    limit: Limit | None = None  # that its one move broke, or came back from
    offline: str | None = None  # of a silence: the bridge that says so, or "" if the device does
    seen_before: bool = False
    unusual: bool = False
    psi: int | None = None  # its stream's at the time, whatever found it

    @classmethod
    def at_moment(cls, kind: str, now: float, wall: float) -> "Finding":
        """One that no samples stand behind."""
        here = Position(0, known(wall))
        return cls(kind=kind, time=here.time, now=now, start=here, stop=here, at=here)

    @property
    def conditions(self) -> list[tuple[str, str]]:
        """Each that it begins or ends: the field, or "" for the whole stream, and what is wrong with it."""
        if self.limit:
            return [(self.fields[0], self.limit.side)]
        if self.kind in ("silent", "resumed"):
            return [(name, "silent") for name in self.fields or ("",)]
        return [(name, "change") for name in dict.fromkeys(self.named or self.fields)]

    def restates(self, other: "Finding") -> bool:
        """Whether it is the same finding, whatever each says of its being unusual."""
        return self.now == other.now and replace(self, unusual=other.unusual) == other

    @property
    def named(self) -> list[str]:
        """The fields that moved, the clearest first, and their partners."""
        return [self.fields[n] for move in self.moves for n in (move.field, move.partner) if n is not None]


def known(time: float) -> float | None:
    """A block's wall time, as findings hold it."""
    return None if math.isnan(time) else float(time)
