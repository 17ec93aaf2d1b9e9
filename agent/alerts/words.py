"""A finding in a line that reads well on a phone: what the field does now, and what it usually does."""

from collections.abc import Container

from agent.alerts.numbers import apart, beside, numbers, plain, spaced
from agent.checks.findings import Finding, Limit
from agent.logs import listed
from icid_lite import Departure, Move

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
        said = _departure_sentences(first, units[0], finding.departures[0], first in rates)
        return f"{stream}: {said}{also}"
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


_SENTENCES = {
    "level": "{name} averaged {value} over the last {time}. That average is usually {range}.",
    "time_of_day": "{name} averaged {value} over the last {time}. At this time of day it is usually {range}.",
    "drift": "{name} has drifted {way} to {value}, as a day's average. Until a week ago that was {range}.",
    "peak": "{name} has reached only {value} in the last {time}. It usually reaches at least {low}.",
    "base": "{name} has not fallen below {value} for {time}. It usually falls to {high} or less.",
    "roughness": "{name} has turned noisy. It moves about {value} a reading, and usually {high} at most.",
    "running": "{name} is {value} while it runs. That is usually {range}.",
    "duty": "{name} has been on for {value} of the last {time}. It is usually on for {range} of the time.",
    "still": "{name} has been stuck at {level} for {time}. Before, it never stood still for over {longest}.",
    "rest": "{name} has stayed at {level} for {time}. Its longest rest before was {longest}.",
    "run": "{name} has stayed on, at {level}, for {time}. Its longest run before was {longest}.",
}

# A small leak shows first as a meter that ticks all the time, which no owner would call noise.
_RESTLESS_COUNTER = "{name} has been unusually restless for {time}. It averaged {level}, and usually {usual}."


def _departure_sentences(name: str, unit: str, departure: Departure, is_rate: bool = False) -> str:
    """`is_rate`: the figures are a counter's rise per second, as `unit` says if there is one."""
    figures = [departure.value, departure.low, departure.high]
    level, usual, template = departure.after.median, departure.before.median, _SENTENCES[departure.aspect]
    counts = is_rate or departure.counter
    if is_rate and max(level, usual) >= 1:
        unit = unit or "a second"
    elif counts:
        scale = 3600 if is_rate else 1  # a house's meter moves by millionths a second
        figures, level, usual = [scale * figure for figure in figures], scale * level, scale * usual
        unit = f"{unit.removesuffix('/s') if is_rate else unit} an hour".lstrip()
    if departure.aspect == "duty":
        figures, unit = [100 * share for share in (departure.value, departure.low, departure.high)], "%"
    elif counts:
        name = f"The rise of {name}"
        template = _RESTLESS_COUNTER if departure.aspect == "roughness" else template
    value, low, high = apart(*figures)
    unit = spaced(unit)
    return template.format(
        name=name,
        value=value + unit,
        low=low + unit,
        high=high + unit,
        range=(high if low == high else f"{low} to {high}") + unit,
        # A stuck reading is exact. Seven digits hide the noise of a 32-bit float.
        level=plain(level, 7 if departure.aspect == "still" else 3) + unit,
        usual=plain(usual, 3) + unit,
        way="up" if departure.value > departure.high else "down",
        time="hour"
        if departure.aspect == "level" and departure.seconds == 3600
        else _time(departure.seconds),
        longest=_time(departure.high) if departure.seconds == departure.value else "",
    )


def _time(seconds: float) -> str:
    """
    >>> [_time(seconds) for seconds in (0.1, 45, 3120, 11400, 86400, 300000)]
    ['1 s', '45 s', '52 min', '3 h 10 min', '24 h', '3.5 days']
    """
    if seconds < 100:
        return f"{max(1, round(seconds))} s"
    if seconds >= 48 * 3600:
        return f"{round(seconds / 86400, 1):g} days"
    hours, minutes = divmod(round(seconds / 60), 60)
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)
