"""The user's own format: a regular expression whose named groups are the fields."""

import re

from agent.formats.cells import with_point
from agent.formats.values import Context, Reading, Refused, put_text

# `re` looks for signals only every few thousand steps, and one step may run along the whole line.
MAX_CHARACTERS = 8192


def parse(pattern: re.Pattern[str], text: str, context: Context) -> list[Reading]:
    """One reading, from the first match anywhere in the line."""
    if len(text) > MAX_CHARACTERS:
        raise Refused(f"longer than the {MAX_CHARACTERS} characters that a pattern is tried on")
    match = pattern.search(text)
    if match is None:
        raise Refused("does not match the pattern")
    reading: Reading = {}
    for name, found in match.groupdict("").items():
        cell = found.strip()
        put_text(reading, name, cell if "e" in cell.lower() else with_point(cell), context)
    return [reading]
