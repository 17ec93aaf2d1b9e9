"""Labelled values: `temp:21.5,rh:40`, `aX = -212 | aY = 48`, `Humidity: 41.2%  Temp: 22°C`."""

import re

from agent.formats import times
from agent.formats.values import NUMBER, PLAIN_NAMES, TIME, UNIT, Context, Reading, put_number, put_text

_MAX_LABELS = 32
_LABEL = r"[^\W\d][\w.()\[\]/%°-]*+"
_END = r"(?=[\s,;|&]|$)"
_STAMP = r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9][0-9:.+Z-]*+"
# A word after a number is its unit, unless a colon shows it to be the next label.
_PAIR = re.compile(
    rf"[\s,;|&>]*+({_LABEL}(?: {_LABEL}){{0,4}})\s*+[:=]\s*+"
    rf"(?:({NUMBER})(?: ?\*?{UNIT})?{_END}(?!\s*+[:=])|({_STAMP}|[^\s,;|&]++))"
)
_PREFIX = re.compile(rf"\[?({_STAMP})\]?|\[[^\]]*\]|[0-9][0-9:.]+ ->")


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading, if the whole line is pairs: a sentence with a number in it is not a sample."""
    if ":" not in text and "=" not in text:
        return None
    reading: Reading = {}
    position = 0
    if prefix := _PREFIX.match(text):
        position = prefix.end()
        if context.recording and (moment := times.from_text(prefix[1] or "")) is not None:
            reading[TIME] = moment
    start = position
    while match := _PAIR.match(text, position):
        name, digits, word = match.groups()
        if digits:
            put_number(reading, name, float(digits), context)
        else:
            put_text(reading, name, word, context)
        position = match.end()
    if position == start or text[position:].strip(" \t,;|"):
        return None
    # Only the plainest spelling is worth `again`, and only a few labels are worth keeping.
    plain = " " not in text and "=" not in text and len(reading) <= _MAX_LABELS
    context.labels = tuple(name for name in reading if name in PLAIN_NAMES) if plain else ()
    return [reading]


def again(text: str, labels: tuple[str, ...]) -> Reading | None:
    """A short cut for `a:1,b:2` with known labels. Raises ValueError if a value is no number."""
    reading = {}
    for pair in text.split(","):
        name, _, digits = pair.partition(":")
        value = float(digits)
        # `float` also takes `1_0` and the digits of other scripts.
        if name not in labels or value - value != 0 or "_" in digits or not digits.isascii():
            return None
        reading[name] = value
    return reading
