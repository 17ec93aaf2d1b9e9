"""A stream's state as plain values, and back. The names here are part of the stored format.

A monotonic time means nothing after a reboot, so ages are saved in its place. Downtime counts as none.
"""

import math
from dataclasses import dataclass
from typing import Any

from agent.checks.change import Arrays
from agent.streams.row_builder import Table
from agent.streams.stream import Stream, identity


@dataclass(frozen=True)
class Saved:
    facts: dict[str, Any]
    arrays: Arrays


def export(stream: Stream, now: float) -> Saved:
    table, silence, watch = stream.table, stream.silence, stream.table.watch
    facts = {
        "name": stream.name,
        "topic": stream.found_on,
        "identity": identity(stream.settings),
        "headers": {key: decoder.header for key, decoder in stream.decoders.items() if decoder.header},
        "rejected": stream.rejected,
        "dropped": stream.dropped,
        "strays": table.strays,
        "silent": stream.silent,
        "last_wall": stream.last_wall,
        "last_alert": stream.last_alert,
        "pace": [silence.longest, silence.span, silence.pauses],
        "held": [[sample, now - then, wall] for sample, then, wall in table.held],
        "row": table.row,
        "counters": table.selector.counters,
        "first": watch.first if watch else 0,
        "since_alert": now - watch.gate.last_sent if watch and watch.gate.last_sent > -math.inf else None,
    }
    return Saved(facts, watch.export() if watch else {})


def restore(stream: Stream, saved: Saved, now: float) -> bool:
    """False if the state is for other settings. Raises, with the stream untouched, if it is damaged."""
    facts = saved.facts
    if facts["identity"] != identity(stream.settings):
        return False
    table = Table(stream.name, stream.settings, stream.emit)
    table.strays, table.row = int(facts["strays"]), _numbers(facts["row"])
    table.held = [(_numbers(sample), now - age, wall) for sample, age, wall in facts["held"]]
    table.selector.counters = {name: (float(a), float(b)) for name, (a, b) in dict(facts["counters"]).items()}
    if saved.arrays:
        table.watch = table.start_watch(int(facts["first"]))
        table.watch.restore(saved.arrays)
        if facts["since_alert"] is not None:
            table.watch.gate.last_sent = now - facts["since_alert"]
    longest, span, pauses = map(float, facts["pace"])
    counts = int(facts["rejected"]), int(facts["dropped"])
    last = bool(facts["silent"]), facts["last_wall"], facts["last_alert"]
    headers = {key: tuple(names) for key, names in dict(facts["headers"]).items()}

    stream.table = table
    stream.rejected, stream.dropped = counts
    stream.silent, stream.last_wall, stream.last_alert = last
    stream.silence.longest, stream.silence.span, stream.silence.pauses = longest, span, int(pauses)
    for key, decoder in stream.decoders.items():
        if key in headers:
            decoder.header = headers[key]
    stream.set_connected(stream.connected, now)
    return True


def _numbers(values: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in dict(values).items()}
