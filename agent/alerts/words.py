"""A finding in one line that reads well on a phone."""

import math

from agent.checks.findings import Finding
from icid_lite import Move

MOST_CLAUSES = 2
# Rounding may shift the two numbers by this share of the move between them.
ROUNDING = 0.1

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


def summarise(stream: str, finding: Finding) -> str:
    lasted = "" if finding.lasted is None else spoken(finding.lasted)
    if finding.kind == "silent":
        return f"{stream}: no readings for {lasted}"
    if finding.kind == "resumed":
        return f"{stream}: readings are back{lasted and f' after {lasted}'}"
    clauses: list[str] = []
    told: set[int | None] = set()
    for move in finding.moves:
        if move.field not in told and len(clauses) < MOST_CLAUSES:
            clauses.append(_clause(move, finding.fields))
            told |= {move.field, move.partner}
    if rest := sum(move.field not in told for move in finding.moves):
        clauses.append(f"{rest} more {'field' if rest == 1 else 'fields'} changed")
    return f"{stream}: {'; '.join(clauses)}"


def _clause(move: Move, fields: tuple[str, ...]) -> str:
    name, before, after = fields[move.field], move.before, move.after
    old, new = numbers(before.median, after.median)
    if move.how in ("up", "down"):
        return f"{name} {'rose' if move.how == 'up' else 'fell'} from {old} to {new}"
    if move.how == "stuck":
        was = f" (was {old})" if abs(after.median - before.median) > 3 * before.spread else ""
        # A stuck reading is exact. Seven digits hide the noise of a 32-bit float.
        return f"{name} is stuck at {new if was else _plain(after.median, 7)}{was}"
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


def numbers(old: float, new: float) -> tuple[str, str]:
    """Both with the fewest digits, from two, that show how far apart they are."""
    for digits in range(2, 18):
        texts = _plain(old, digits), _plain(new, digits)
        if abs(float(texts[0]) - old) + abs(float(texts[1]) - new) <= ROUNDING * abs(new - old):
            break
    # Readings that are exact with one digit more are shown as the sensor gave them.
    exact = _plain(old, digits + 1), _plain(new, digits + 1)
    return exact if digits > 3 and (float(exact[0]), float(exact[1])) == (old, new) else texts


def _plain(value: float, digits: int) -> str:
    """Whole digits are never rounded away, and only extremes get an exponent."""
    if not value:
        return "0"
    if not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text
