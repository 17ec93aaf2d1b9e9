"""The parts of a recording as plain rows, for tests that do not care where a part ends."""

import math

from agent.tools.recordings import Messages, Skipped


def rows_of(parts):
    """(reading, payload or Unreadable; time or None; topic or None) for each row."""
    for part in parts:
        if isinstance(part, Skipped):
            rows = [(part.what, math.nan, None)]
        elif isinstance(part, Messages):
            rows = zip(part.payloads, part.times, part.topics, strict=True)
        else:
            rows = zip(part.readings(), part.walls.tolist(), [None] * len(part), strict=True)
        yield from ((what, None if math.isnan(time) else time, topic) for what, time, topic in rows)
