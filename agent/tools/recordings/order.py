"""Turns a recording round if it has the newest first. The rows wait in a temporary file, not in memory."""

import pickle
import tempfile
from collections.abc import Iterator
from itertools import chain

from agent.blocks import Block
from agent.errors import UserError
from agent.tools.recordings.notes import note
from agent.tools.recordings.parts import Messages, Part, Skipped

_ENOUGH = 200  # rows that show which way times run


def oldest_first(parts: Iterator[Part], place: str, live: bool) -> Iterator[Part]:
    """A pipe that may be `live` is judged by its first part alone, which must not wait for a second."""
    head: list[Part] = []
    rows: list[tuple[str, float]] = []
    try:
        for part in parts:
            head.append(part)
            if isinstance(part, Block):
                rows += [("", time) for time in part.walls.tolist()]
            elif isinstance(part, Messages):
                rows += zip(part.topics, part.times, strict=True)
            if max(len(rows), len(head)) >= _ENOUGH or (live and rows):
                break
    except UserError:
        yield from head
        raise
    last: dict[str, float] = {}
    back = forward = 0
    for topic, time in rows:
        before, last[topic] = last.get(topic, time), time
        back, forward = back + (time < before), forward + (time > before)
    # One step back shows nothing unless it is the whole file.
    if back > max(3 * forward, len(rows) > 2):
        note(place, "the newest row is first, so it is played from the end")
        yield from _reversed(chain(head, parts), place)
    else:
        yield from chain(head, parts)


def _reversed(parts: Iterator[Part], place: str) -> Iterator[Part]:
    try:
        with tempfile.TemporaryFile() as spool:
            starts = []
            for part in parts:
                starts.append(spool.tell())
                pickle.dump(part, spool)
            for start in reversed(starts):
                spool.seek(start)
                part = pickle.load(spool)
                if isinstance(part, Messages):
                    yield Messages(part.topics[::-1], part.payloads[::-1], part.times[::-1])
                else:
                    yield part if isinstance(part, Skipped) else part[::-1]
    except OSError as error:
        raise UserError(
            f"{place}: cannot be turned round: {error.strerror}; sort it oldest first, or set TMPDIR"
        ) from None
