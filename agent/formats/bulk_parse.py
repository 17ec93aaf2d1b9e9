"""Reads many messages at once, where they differ in nothing but their numbers.

The text around the first message's numbers becomes a regular expression. Which number is which field
is not worked out here: the decoder is shown the same text with marked numbers in it. That holds for
every message that fits, because only numbers fit that each format reads as `float` does, and whose
size decides nothing.
"""

import math
import re
from array import array
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeAlias

from agent.formats.times import from_epoch
from agent.formats.values import PLAIN_NAMES, TIME, Reading, Unreadable

Columns: TypeAlias = "dict[str, array[float]]"
Cells: TypeAlias = tuple[bytes, ...]  # the numbers at one place, as written

Decode: TypeAlias = Callable[[bytes], list[Reading | Unreadable] | None]

# Fewer messages than this are read sooner one by one.
LEAST_RUN = 16
# Bytes in a message, and numbers. They bound the time to compile an expression.
LONGEST, MOST_NUMBERS = 1024, 64

_FINITE = rb"-?+(?:0|[1-9][0-9]{0,30}+)(?>\.[0-9]{1,40}+|)(?>[eE][-+]?[0-9]{1,2}+|)"
# For a name such as `t`, under which 1e9 or more is a time stamp.
_SMALL = rb"-?+(?:[1-9][0-9]{8}|(?:0|[1-9][0-9]{0,7}+)(?>\.[0-9]{1,40}+|)(?>[eE]-[0-9]{1,2}+|))"
# Quoted texts are matched only to be stepped over.
_TOKEN = rb'"(?:[^"\\]|\\.)*+"?|(?<![\w.+-])(' + _FINITE + rb")(?![\w.+-])"
_END = b"\0"


def read(payloads: Sequence[bytes], decode: Decode) -> Columns:
    """The fields of the leading payloads that are like the first, or none. `decode` must change nothing."""
    texts = _shared_texts(payloads)
    if not texts:
        return {}
    # Twice, as a number inside a quoted text could pass for one mark.
    places = _places(texts, decode, 0)
    if not places or places != _places(texts, decode, MOST_NUMBERS):
        return {}
    cells = _cells(payloads, texts, places)
    if not cells:
        return {}
    columns = {name: array("d", map(float, cells[place])) for name, place in places.items()}
    first, *more = decode(payloads[0]) or [{}]
    if more or isinstance(first, Unreadable) or first.keys() - {TIME} - places.keys():
        return {}  # its times decide what its lists are
    if TIME in first:
        return _with_times(columns, cells, first)
    return columns if first.keys() == columns.keys() else {}


def _shared_texts(payloads: Sequence[bytes]) -> tuple[bytes, ...]:
    """The texts around the first message's numbers, if a run of such messages seems to follow."""
    if len(payloads) < LEAST_RUN or max(len(payloads[0]), len(payloads[LEAST_RUN - 1])) > LONGEST:
        return ()
    texts = _texts(payloads[0])
    return texts if 1 < len(texts) <= MOST_NUMBERS + 1 and texts == _texts(payloads[LEAST_RUN - 1]) else ()


def _cells(payloads: Sequence[bytes], texts: tuple[bytes, ...], places: dict[str, int]) -> list[Cells]:
    """For each place, its number in each of the leading payloads that have these texts."""
    joined = _END.join(payloads) + _END
    if joined.count(_END) != len(payloads):
        return []
    small = frozenset(place for name, place in places.items() if name not in PLAIN_NAMES)
    found = _expression(texts, small).findall(joined)
    if not found[-1][0]:
        found.pop()
    return list(zip(*found, strict=True))


def _with_times(columns: Columns, cells: list[Cells], first: Reading) -> Columns:
    """A mark is no time stamp, so the first message shows which number is one."""
    stamps = [column for column in cells if column[0] and from_epoch(float(column[0])) == first[TIME]]
    if len(stamps) != 1:
        return {}
    columns[TIME] = array("d", (from_epoch(float(text)) or math.nan for text in stamps[0]))
    return {name: columns[name] for name in first}


def _texts(payload: bytes) -> tuple[bytes, ...]:
    """What stands before, between and after the numbers."""
    texts, position = [], 0
    for token in re.finditer(_TOKEN, payload):
        if token[1]:
            texts.append(payload[position : token.start()])
            position = token.end()
    return (*texts, payload[position:])


def _places(texts: tuple[bytes, ...], decode: Decode, first: int) -> dict[str, int]:
    """Which number each field is, going by marks that count up from `first`."""
    marks = range(first, first + len(texts) - 1)
    readings = decode(b"".join(b"%b%d" % pair for pair in zip(texts, marks, strict=False)) + texts[-1])
    if not readings or len(readings) > 1 or isinstance(reading := readings[0], Unreadable):
        return {}
    if not all(value in marks for value in reading.values()):
        return {}
    return {name: int(value) - first for name, value in reading.items()}


@lru_cache(maxsize=32)
def _expression(texts: tuple[bytes, ...], small: frozenset[int]) -> re.Pattern[bytes]:
    """One message; or else all the rest, as a last match with empty groups."""
    parts = [
        b"%b(%b)" % (re.escape(text), _SMALL if place in small else _FINITE)
        for place, text in enumerate(texts[:-1])
    ]
    # With a single group, `findall` would not give tuples.
    return re.compile(b"".join(parts) + re.escape(texts[-1] + _END) + b"()" * (len(parts) == 1) + b"|(?s:.+)")
