"""The nearest valid choice, for what an owner has mistyped."""

import re
from collections.abc import Collection

from agent.config.kinds import UNITS, Duration, spell_duration
from agent.errors import UserError


def nearest(typed: str, choices: Collection[str]) -> str:
    import difflib  # which a daemon that is asked nothing wrong never needs

    by_fold = {choice.casefold(): choice for choice in choices}
    return by_fold[difflib.get_close_matches(typed[:200].casefold(), by_fold, 1, 0)[0]]


def duration(text: str, low: float = 1, high: float = Duration.high) -> float:
    """Seconds. The error names the nearest duration that would do."""
    try:
        return Duration(low, high).parse(text)
    except ValueError as error:
        parts = re.findall(r"(\d{1,12}(?:\.\d{1,6})?) *([a-z]*)", text[:100].lower().replace(",", "."))
        units = {**UNITS, "w": 7 * 86_400, "week": 7 * 86_400, "month": 30 * 86_400, "year": 365 * 86_400}
        seconds = sum(float(number) * units[nearest(unit or "s", units)] for number, unit in parts)
        guess = f'; did you mean "{spell_duration(min(max(seconds, low), high))}"?' if parts else ""
        raise UserError(f"{error}{guess}") from None
