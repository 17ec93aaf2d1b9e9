"""A stream's state in parts: its source, its rows and each check. Each is kept while its identity holds."""

import math
from typing import Any, NamedTuple

from agent.checks.change import ChangeCheck
from agent.checks.check import Saved, source_identity
from agent.checks.field_silence import FieldSilenceCheck
from agent.checks.findings import known
from agent.config import StreamSettings
from agent.formats import Decoder, SpellingDecoder
from agent.streams.doubts import Doubts
from agent.streams.field_selector import Newcomers
from agent.streams.housekeeping import RISING
from agent.streams.stream import Stream

Parts = dict[str, Saved]  # each has its "identity" among its facts


class Spelled(NamedTuple):
    """How a saved stream named its fields."""

    by_place: bool | None  # None if the state does not say
    names: tuple[str, ...]
    live: frozenset[str]  # the names that it is known to have had values for

    def tell(self, decoder: Decoder) -> None:
        if isinstance(decoder, SpellingDecoder):
            decoder.recall(*self)


def _spelled(parts: Parts) -> Spelled:
    source, rows = parts["source"].facts, parts["rows"].facts
    # Devices share a decoder, and none of them is older than names by name.
    by_place = False if source.get("mark") else source.get("by_place")
    heard = parts.get(FieldSilenceCheck.name, Saved()).facts.get("probes", ())
    return Spelled(by_place, tuple(rows.get("row", ())), frozenset(heard))


class Found(NamedTuple):
    """A stream that a wildcard or `split_by` had found."""

    name: str
    source: str
    mark: str | None
    identity: str
    is_silent: bool
    spelled: Spelled


def found(parts: Parts) -> Found | None:
    """None for a stream that the config names."""
    facts = parts["source"].facts
    if not facts.get("topic"):
        return None
    mark = str(facts.get("mark") or "") or None
    is_silent = bool(parts["silence"].facts.get("silent"))
    name, source = str(facts.get("name")), str(facts["topic"])
    return Found(name, source, mark, str(facts.get("identity")), is_silent, _spelled(parts))


def identity(settings: StreamSettings) -> str:
    """While this holds, so does every part's: the change check depends on the most."""
    return ChangeCheck.identity(settings)


def export(stream: Stream, now: float) -> Parts:
    rows, decoder = stream.rows, next(iter(stream.decoders.values()), None)
    source = {
        "identity": source_identity(stream.settings),
        "name": stream.name,
        "topic": stream.found_on,
        "mark": stream.mark,
        "stamp": [known(stream.clock.stamp), known(stream.clock.wall)],
        "headers": {key: decoder.header for key, decoder in stream.decoders.items() if decoder.header},
        "units": {key: decoder.units for key, decoder in stream.decoders.items() if decoder.units},
        "switches": stream.switches.export(),
        "by_place": decoder.is_by_place if isinstance(decoder, SpellingDecoder) else False,
    }
    counts = {
        "identity": identity(stream.settings),
        "rejected": stream.rejected,
        "dropped": stream.dropped,
        "strays": rows.strays,
        "built": rows.built,
        "held": [[sample, now - then, known(wall)] for sample, then, wall in rows.waiting],
        "row": rows.row,
        "counters": {},  # which an earlier release asks for
        "doubts": rows.selector.doubts.export(),
        "ignored": rows.selector.ignored,
        "newcomers": rows.selector.newcomers.export(),
    }
    parts = {"source": Saved(source), "rows": Saved(counts)}
    for check in stream.checks:
        part = check.export(now)
        parts[check.name] = Saved({"identity": check.identity(stream.settings), **part.facts}, part.arrays)
    return parts


def restore(stream: Stream, parts: Parts, now: float) -> bool:
    """False if some part is for other settings. Raises if one is damaged, and takes none of that one."""
    source, rows = parts["source"].facts, parts["rows"].facts
    if source["identity"] == source_identity(stream.settings):
        _restore_source(stream, source)
        for key, decoder in stream.decoders.items():
            # A joined topic's one value goes by the name that the config gives it.
            (_spelled(parts)._replace(names=()) if key else _spelled(parts)).tell(decoder)
    if rows["identity"] == identity(stream.settings):
        _restore_rows(stream, rows, now)
    for check in stream.checks:
        if (part := parts.get(check.name)) and part.facts["identity"] == check.identity(stream.settings):
            check.restore(part, now)
    stream.set_connected(stream.connected, now)
    return bool(rows["identity"] == identity(stream.settings))


def _restore_source(stream: Stream, facts: dict[str, Any]) -> None:
    stamp = facts.get("stamp", (None, None))
    stream.clock.stamp, stream.clock.wall = (math.nan if time is None else float(time) for time in stamp)
    stream.switches.restore(dict(facts.get("switches", {})))
    stream.retune(stream.settings)
    for key, units in dict(facts.get("units", {})).items():
        if key in stream.decoders:
            stream.decoders[key].units |= dict(units)
    for key, names in dict(facts["headers"]).items():
        # Devices share a decoder, which may have read a newer header by now.
        if key in stream.decoders and not (stream.mark and stream.decoders[key].header):
            stream.decoders[key].header = tuple(names)


def _restore_rows(stream: Stream, facts: dict[str, Any], now: float) -> None:
    waiting = [
        (_numbers(sample), now - age, math.nan if wall is None else wall)
        for sample, age, wall in facts["held"]
    ]
    doubts = Doubts.restored(facts.get("doubts", {}))
    rising = {name: RISING for name in facts.get("counters", ()) if name not in facts["row"]}  # older state
    counts = [int(facts[key]) for key in ("rejected", "dropped", "strays", "built")]
    ignored = {name: str(reason) for name, reason in dict(facts.get("ignored", {})).items()}
    newcomers = Newcomers.restored(facts.get("newcomers", {}))

    rows = stream.rows
    rows.row = _numbers(facts["row"])
    rows.waiting = waiting
    rows.selector.restore(rising | ignored, doubts, rows.row)
    rows.selector.newcomers = newcomers
    stream.rejected, stream.dropped, rows.strays, rows.built = counts
    if rows.row:
        rows.log_fields()


def _numbers(values: dict[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in dict(values).items()}
