"""A stream's state in parts: its own, and one for each check. Each is kept while its identity holds."""

import math
from itertools import islice
from typing import Any

from agent.checks.change import ChangeCheck
from agent.checks.check import Saved, origin
from agent.checks.findings import known
from agent.config import StreamSettings
from agent.streams.stream import Stream

Parts = dict[str, Saved]  # each has its "identity" among its facts


def identity(settings: StreamSettings) -> str:
    """While this holds, so does every part's: the change check depends on the most."""
    return ChangeCheck.identity(settings)


def export(stream: Stream, now: float) -> Parts:
    rows, last_sent = stream.rows, stream.alerts.filter.last_sent
    own = {
        "identity": ascii(origin(stream.settings)),
        "name": stream.name,
        "topic": stream.found_on,
        "headers": {key: decoder.header for key, decoder in stream.decoders.items() if decoder.header},
        "rejected": stream.rejected,
        "dropped": stream.dropped,
        "strays": rows.strays,
        "rows": rows.built,
        "held": [[sample, now - then, known(wall)] for sample, then, wall in rows.waiting],
        "row": rows.row,
        "counters": rows.selector.counters,
        "last_alert": stream.last_alert,
        "since_alert": now - last_sent if last_sent > -math.inf else None,
    }
    parts = {"stream": Saved(own)}
    for check in stream.checks:
        part = check.export(now)
        parts[check.name] = Saved({"identity": check.identity(stream.settings), **part.facts}, part.arrays)
    return parts


def restore(stream: Stream, parts: Parts, now: float) -> bool:
    """False if some part is for other settings. Raises if one is damaged, and takes none of that one."""
    if whole := bool(parts["stream"].facts["identity"] == ascii(origin(stream.settings))):
        _restore_own(stream, parts["stream"].facts, now)
    for check in stream.checks:
        if (part := parts.get(check.name)) and part.facts["identity"] == check.identity(stream.settings):
            check.restore(part, now)
        elif part:
            whole = False
    stream.set_connected(stream.connected, now)
    return whole


def _restore_own(stream: Stream, facts: dict[str, Any], now: float) -> None:
    waiting = [
        (_numbers(sample), now - age, math.nan if wall is None else wall)
        for sample, age, wall in facts["held"]
    ]
    counters = {name: (float(a), float(b)) for name, (a, b) in dict(facts["counters"]).items()}
    counts = [int(facts[key]) for key in ("rejected", "dropped", "strays", "rows")]
    headers = {key: tuple(names) for key, names in dict(facts["headers"]).items()}
    last_sent = -math.inf if facts["since_alert"] is None else now - facts["since_alert"]

    rows = stream.rows
    rows.row, stream.last_alert = dict(islice(_numbers(facts["row"]).items(), rows.most)), facts["last_alert"]
    rows.waiting, rows.selector.counters, stream.alerts.filter.last_sent = waiting, counters, last_sent
    stream.rejected, stream.dropped, rows.strays, rows.built = counts
    for key, decoder in stream.decoders.items():
        if key in headers:
            decoder.header = headers[key]
    if rows.row:
        rows.log_fields()


def _numbers(values: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in dict(values).items()}
