"""Gives each series a field, where an export has a row for each series and time.

Such a file lists one series after another, so all of it is held, at 16 bytes a value, and merged by time.
"""

import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from agent.blocks import Block, Floats
from agent.errors import UserError
from agent.formats import MAX_FIELDS
from agent.formats.columns import column_names
from agent.logs import listed
from agent.tools.recordings.dates import HOUR, in_night_of_change, is_set_back
from agent.tools.recordings.files import note
from agent.tools.recordings.layout import Layout
from agent.tools.recordings.parts import MOST_CELLS, MOST_ROWS
from agent.tools.recordings.time_column import TimeColumn

MOST_VALUES = 20_000_000

Tags = tuple[tuple[str, str], ...]  # each with its name


class Series:
    def __init__(self, place: str) -> None:
        self._place = place
        self._found: dict[tuple[Tags, str], array[float]] = {}  # times and values in turn
        self._count = 0

    def add(self, tags: Tags, quantity: str, time: float, value: float) -> None:
        """`quantity` is empty where a column such as `value` says nothing about it."""
        pairs = self._found.get((tags, quantity))
        self._count += 1
        if self._count > MOST_VALUES or (pairs is None and len(self._found) == MAX_FIELDS):
            raise UserError(
                f"{self._place}: more than {MAX_FIELDS} series or {MOST_VALUES:,} values; export fewer, "
                f"or give the stream `select` with one of {listed(name for name, _ in tags)}"
            )
        if pairs is None:
            pairs = self._found[tags, quantity] = array("d")
        pairs.extend((time, value))

    def blocks(self, respell: Callable[[str], str] = str) -> Iterator[Block]:
        """A sample for each time, oldest first."""
        if not self._found:
            return
        self._join_spellings()
        names = column_names(self._names(), respell)
        if len(names) > 1:
            note(self._place, f"each series is a field: {listed(names)}")
        each = [_keyed(np.frombuffer(pairs).reshape(-1, 2)) for pairs in self._found.values()]
        fields = np.repeat(np.arange(len(each)), [len(rows) for rows in each])
        rows = np.concatenate(each)
        del each
        self._found.clear()
        order = np.lexsort(rows[:, 2::-1].T)
        rows, fields = rows[order], fields[order]
        samples = np.concatenate(([0], (rows[1:, :3] != rows[:-1, :3]).any(axis=1).cumsum()))
        step = min(MOST_ROWS, MOST_CELLS // len(names))
        for first in range(0, samples[-1] + 1, step):
            some = slice(*samples.searchsorted([first, first + step]))
            at = samples[some] - first
            values, walls = np.full((at[-1] + 1, len(names)), np.nan), np.empty(at[-1] + 1)
            values[at, fields[some]], walls[at] = rows[some, 3], rows[some, 1]
            present = np.unique(fields[some])
            yield Block(tuple(names[index] for index in present), values[:, present], walls, walls)

    def _join_spellings(self) -> None:
        """`Kitchen` is `kitchen`, under the commoner spelling. But `t` is not `T` if both have a time."""
        commonest: dict[tuple[Tags, str], tuple[Tags, str]] = {}
        for key in sorted(self._found, key=lambda key: -len(self._found[key])):
            tags, quantity = key
            folded = tuple((name, _folded(text)) for name, text in tags), _folded(quantity)
            usual = commonest.setdefault(folded, key)
            if usual != key:
                both = [np.frombuffer(self._found[each]).reshape(-1, 2) for each in (usual, key)]
                if not np.isin(both[1][:, 0], both[0][:, 0]).any():
                    self._found[usual] = array("d", np.concatenate(both).tobytes())
                    del self._found[key]

    def _names(self) -> list[str]:
        """The quantity, after as many tags as it takes to tell the series apart."""
        keys = [(dict(tags), quantity) for tags, quantity in self._found]
        names: list[tuple[str, ...]] = [(quantity,) for _, quantity in keys]
        used: list[str] = []
        for tag in {tag: None for tags, _ in keys for tag in tags}:
            longer = [(*(tags.get(each, "") for each in [*used, tag]), quantity) for tags, quantity in keys]
            if len(set(longer)) > len(set(names)):
                names, used = longer, [*used, tag]
        return [
            ".".join(filter(None, name)) or next(filter(None, tags.values()), "value")
            for name, (tags, _) in zip(names, keys, strict=True)
        ]


def _folded(label: str) -> str:
    """One spelling for all the ways in which a label may be typed."""
    return unicodedata.normalize("NFKC", label).casefold().strip(". ")


def _keyed(pairs: Floats) -> Floats:
    """(values, 4): three columns to sort by, of which the second is the time, and then the value."""
    steps = np.diff(pairs[:, 0])
    times, values = (pairs[::-1] if (steps < 0).sum() > (steps > 0).sum() else pairs).T
    # In local time, autumn's repeated hour comes after the first one, and not shuffled into it.
    place, steps = times.copy(), np.diff(times, prepend=np.nan)
    for row in np.flatnonzero((steps <= 0) & in_night_of_change(times)):
        if place[row] == times[row] and is_set_back(times[row - 1], times[row], steps[row - 1]):
            end, stop = (times[row] // HOUR + 1) * HOUR, row
            while stop < len(times) and end - HOUR <= times[stop] < end:
                stop += 1
            place[row:stop] = end - 1e-4
    # Values that share a time stamp are numbered, so that each gets a sample.
    order = np.lexsort((times, place))
    place, times, rows = place[order], times[order], np.arange(len(times))
    new = (np.diff(place, prepend=np.nan) != 0) | (np.diff(times, prepend=np.nan) != 0)
    return np.column_stack((place, times, rows - np.maximum.accumulate(rows * new), values[order]))


# The columns of a table that say which series a row belongs to.

# Matched against names in lower case, without spaces, hyphens and underscores.
VALUE = re.compile(
    r"(?:(?:sensor|mean|measured?|numeric)?value|val|reading|wert|messwert|valeur|valor|waarde)"
)
NO_SERIES = re.compile(
    r".*(?:stat(?:e|us)|quality|flags?|notes?|comments?|remarks?|events?|mode|action|alarms?|str)"
)
_QUANTITY = re.compile(
    r"(?:series|metric|field|measure(?:ment)?|parameter|variable|quantity|item|key|datapoint)(?:name|key|id)?"
)
_SOURCE = re.compile(
    r"(?:sensor|device|dev|node|station|meter|probe|logger|channel|host|entity|statistic|metadata|feed|tag)"
    r"(?:name|id|no|type)?|tags|topic|name|id|mac|address|room|location|site"
)
_SHARE = 0.3  # of a column's changes. Two devices that take turns give a half.


@dataclass
class _Changes:
    """What happens from each row to the next in the columns that may be tags."""

    # By the columns that changed together, and by whether time stood still or ran back then.
    counts: Counter[tuple[frozenset[int], bool]] = field(default_factory=Counter)
    steps: int = 0
    repeats: int = 0  # steps in which neither those columns nor the time stamp changed

    def include(self, columns: list[int]) -> bool:
        return any(not changed.isdisjoint(columns) for changed, _ in self.counts)

    def stop_time(self, column: int, tags: list[int]) -> bool:
        """Whether time often stands still when this column changes and the known tags do not."""
        total = still = 0
        for (changed, stood_still), count in self.counts.items():
            if column in changed and changed.isdisjoint(tags):
                total += count
                still += count if stood_still else 0
        return still > _SHARE * total


def names_a_quantity(key: str) -> bool:
    return _QUANTITY.fullmatch(key) is not None


def find_tag_columns(
    keys: list[str],
    free: list[int],
    fields: list[int],
    layout: Layout,
    time: TimeColumn,
    ahead: Iterable[list[str]],
) -> list[int]:
    """One of the `free` fields counts if it changes, and its name says so or time stands still then."""
    valued = any(VALUE.fullmatch(keys[index]) for index in fields)
    named, doubtful = _possible_tags(keys, free, layout, valued)
    possible = named + doubtful
    if not possible or all(layout.kinds[index] == "word" or index in possible for index in fields):
        return []  # no tags, or no readings beside them
    changes = _count_changes(ahead, named, doubtful, time, _direction(layout, time))
    if tags := _confirmed_tags(named, doubtful, changes):
        return sorted(tags)
    # The name of a lone series still says more than `value` does.
    return [index for index in named if valued and keys[index] in ("series", "field")]


def _possible_tags(
    keys: list[str], free: list[int], layout: Layout, valued: bool
) -> tuple[list[int], list[int]]:
    """The columns whose names show them to be tags, and those for which the times must tell."""
    named: list[int] = []
    doubtful: list[int] = []
    for index in free:
        key = keys[index]
        texts = [row[index] for row in layout.sample]
        repeats = len(set(texts)) < len(texts)
        if layout.kinds[index] == "word" and not (NO_SERIES.fullmatch(key) or VALUE.fullmatch(key)):
            too_few_to_repeat = len(texts) < 20 and key != "id"
            sure = _names_a_tag(key, valued) and (repeats or too_few_to_repeat)
        elif _names_a_tag(key, valued) and repeats and all(map(str.isdigit, texts)):
            # Under `sensor` or `channel`, a number is as likely a reading.
            sure = key.endswith("id") and key != "id"
        else:
            continue
        (named if sure else doubtful).append(index)
    return named, doubtful


def _names_a_tag(key: str, valued: bool) -> bool:
    return names_a_quantity(key) or bool(_SOURCE.fullmatch(key)) or (valued and key in ("type", "label"))


def _direction(layout: Layout, time: TimeColumn) -> int:
    """-1 if the table has the newest row first, else 1."""
    moments = [moment for row in layout.sample if (moment := time.peek(row)) is not None]
    more_steps_back = sum((before > after) - (before < after) for before, after in pairwise(moments))
    return -1 if more_steps_back > len(moments) / 20 else 1


def _count_changes(
    rows: Iterable[list[str]], named: list[int], doubtful: list[int], time: TimeColumn, direction: int
) -> _Changes:
    changes = _Changes()
    columns = named + doubtful
    for before, row in pairwise(rows):
        changes.steps += 1
        changed = frozenset(index for index in columns if row[index] != before[index])
        if changed and time.stamp(row) != time.stamp(before):
            changed = frozenset(at for at in changed if _folded(row[at]) != _folded(before[at]))
        if changed:
            then, now = time.peek(before), time.peek(row)
            if then is not None and now is not None:
                stood_still = direction * (now - then) <= 0
                changes.counts[changed, stood_still] += 1
        elif doubtful:
            changes.repeats += time.stamp(row) == time.stamp(before)
        if changes.counts and not doubtful:
            break  # one change settles it for the named columns
    return changes


def _confirmed_tags(named: list[int], doubtful: list[int], changes: _Changes) -> list[int]:
    tags = list(named) if changes.include(named) else []
    if 10 * changes.repeats > changes.steps:
        return tags  # the time stamps are too coarse to tell of the others
    for column in doubtful:
        if changes.stop_time(column, tags):
            tags.append(column)
    return tags
