"""Gives each series a field, where an export has a row for each series and time.

Such a file lists one series after another, so all of it is held, at 16 bytes a value, and merged by time.
"""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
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
    named, others = [], []
    valued = any(VALUE.fullmatch(keys[index]) for index in fields)
    for index in free:
        texts, key = [row[index] for row in layout.sample], keys[index]
        by_name = _QUANTITY.fullmatch(key) or _SOURCE.fullmatch(key) or (valued and key in ("type", "label"))
        if layout.kinds[index] == "word" and not NO_SERIES.fullmatch(key) and not VALUE.fullmatch(key):
            if by_name and (len(set(texts)) < len(texts) or (len(texts) < 20 and key != "id")):
                named.append(index)
            else:
                others.append(index)
        # Under `sensor` or `channel`, a number is as likely a reading: there, time must tell.
        elif by_name and all(map(str.isdigit, texts)) and len(set(texts)) < len(texts):
            (named if key.endswith("id") and key != "id" else others).append(index)
    if not (columns := named + others) or all(layout.kinds[i] == "word" or i in columns for i in fields):
        return []
    times = [moment for row in layout.sample if (moment := time.peek(row)) is not None]
    way = -1 if sum((a > b) - (a < b) for a, b in pairwise(times)) > len(times) / 20 else 1
    changes: Counter[tuple[frozenset[int], bool]] = Counter()  # which columns, and whether time stood still
    rows = repeats = 0
    for before, row in pairwise(ahead):
        rows += 1
        if changed := frozenset(index for index in columns if row[index] != before[index]):
            then, now = time.peek(before), time.peek(row)
            if then is not None and now is not None:
                changes[changed, way * (now - then) <= 0] += 1
        elif others:
            repeats += time.stamp(row) == time.stamp(before)
        if not others and any(changes):
            break
    found = named if any(changed & {*named} for changed, _ in changes) else []
    for index in others if 10 * repeats <= rows else ():  # else the time stamps are too coarse to tell
        own = [(still, n) for (which, still), n in changes.items() if index in which and not which & {*found}]
        if sum(n for still, n in own if still) > _SHARE * sum(n for _, n in own):
            found = [*found, index]
    return sorted(found or [index for index in named if keys[index] in ("series", "field") and valued])
