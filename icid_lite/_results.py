"""What a detector reports."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Change:
    """A change of behaviour, somewhere in samples `start` to `stop` (half open).

    `at` is the best single sample, and `fields` the columns that moved, most moved first.
    """

    start: int
    stop: int
    at: int
    fields: tuple[int, ...]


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
