"""Finds the columns of a table that say which series a row belongs to."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from agent.tools.recordings.layout import Layout
from agent.tools.recordings.time_column import TimeColumn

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


def find(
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
