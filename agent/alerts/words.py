"""A finding in one line that reads well on a phone."""

from collections.abc import Container

from agent.alerts.departure_words import sentences
from agent.alerts.numbers import beside, numbers, plain
from agent.alerts.units import spaced
from agent.checks.findings import Finding, Limit
from agent.logs import listed
from icid_lite import Move

MOST_CLAUSES = 2

_WORDS = {
    "noisier": "{name} became noisier",
    "steadier": "{name} became steadier",
    "unstuck": "{name} is no longer stuck",
    "faster": "{name} oscillates faster",
    "slower": "{name} oscillates more slowly",
    "coupled": "{name} and {partner} now move together",
    "uncoupled": "{name} and {partner} no longer move together",
    "reversed": "{name} and {partner} now move together the other way round",
    "shape": "{name} changed its pattern",
}


def summarise(stream: str, finding: Finding, units: tuple[str, ...], rates: Container[str] = ()) -> str:
    """`units` has one for each of the finding's moves. `rates` are the fields with `rate`."""
    lasted = "" if finding.lasted is None else spoken(finding.lasted)
    if finding.kind == "silent" and finding.fields:
        names = listed(finding.fields)
        return f"{stream}: no good reading of {names} for {lasted}, though the device still reports"
    if finding.kind == "resumed" and finding.fields:
        return f"{stream}: readings of {listed(finding.fields)} are back after {lasted}"
    if finding.kind == "silent":
        return f"{stream}: no readings for {lasted}"
    if finding.kind == "resumed":
        return f"{stream}: readings are back{lasted and f' after {lasted}'}"
    if finding.kind == "test":
        return f"{stream}: this is a test. Its alerts reach you."
    if finding.limit:
        return f"{stream}: {_limit_sentences(finding, finding.limit, spaced(units[0]), lasted)}"
    if finding.departures:
        first, *others = finding.named
        also = f" {listed(others)} {'are' if others[1:] else 'is'} unusual too." if others else ""
        return f"{stream}: {sentences(first, units[0], finding.departures[0], first in rates)}{also}"
    clauses: list[str] = []
    told: set[int | None] = set()
    for move, unit in zip(finding.moves, units, strict=True):
        if move.field not in told and len(clauses) < MOST_CLAUSES:
            clauses.append(_clause(move, finding.fields, unit))
            told |= {move.field, move.partner}
    if rest := sum(move.field not in told for move in finding.moves):
        clauses.append(f"{rest} more {'field' if rest == 1 else 'fields'} changed")
    return f"{stream}: {'; '.join(clauses)}"


def _limit_sentences(finding: Finding, limit: Limit, unit: str, lasted: str) -> str:
    (name,), (move,), line = finding.fields, finding.moves, f"{plain(limit.value, 15)}{unit}"
    before, now = (f"{beside(level.median, limit.value)}{unit}" for level in (move.before, move.after))
    if finding.kind == "recovered":
        since = f", after {lasted}" if finding.lasted else ""
        return f"{name} is back at {now}{since}. It had gone {limit.side} {line}, as far as {before}."
    if not finding.lasted:
        return f"{name} is {now}, which is {limit.side} its limit of {line}."
    return f"{name} has been {limit.side} {line} for {lasted}. It is now {now}."


def _clause(move: Move, fields: tuple[str, ...], unit: str) -> str:
    name, before, after = fields[move.field], move.before, move.after
    old, new = numbers(before.median, after.median)
    unit = spaced(unit)
    if move.how in ("up", "down"):
        return f"{name} {'rose' if move.how == 'up' else 'fell'} from {old} to {new}{unit}"
    if move.how == "stuck":
        was = f" (was {old})" if abs(after.median - before.median) > 3 * before.spread else ""
        # A stuck reading is exact. Seven digits hide the noise of a 32-bit float.
        return f"{name} is stuck at {new if was else plain(after.median, 7)}{unit}{was}"
    return _WORDS[move.how].format(name=name, partner=fields[move.partner or 0])


def spoken(seconds: float) -> str:
    """
    >>> [spoken(seconds) for seconds in (0.5, 45, 600, 9000, 260000)]
    ['0.5 s', '45 s', '10 min', '2.5 h', '3 days']
    """
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{round(seconds, 1):g} s"
