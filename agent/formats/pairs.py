"""Labelled values: `temp:21.5,rh:40`, `aX = -212 | aY = 48`, `Humidity: 41.2%  Temp: 22°C`."""

import re

from agent.formats import logs, times
from agent.formats.values import (
    NUMBER,
    PLAIN_NAMES,
    SIGN_APART,
    TIME,
    UNIT,
    Context,
    Reading,
    Refused,
    put_number,
    put_text,
)

_MAX_LABELS = 32
_LABEL = r"[^\W\d][\w.()\[\]/%°-]*+"
_WORD = rf"(?:[(\[]?{_LABEL}|#?[0-9]{{1,3}}(?=:? ))"  # `Probe 2 (C): 4`, but not `Alarm 12:30`
_END = r"(?=[\s,;|&]|\.?$)"
_NEXT_LABEL = r"(?!Volt|Amp|Watt|Ohm|Lux|Bar|Deg|Cel|Fah|Kel|Pas)[A-Z][a-z]{2,}+ [a-z]"  # `Heat index`
_IN_FAHRENHEIT = rf"(?<=C)(?: [/~|])? ++{NUMBER} ?[°º*]?F"  # the same reading once more
_VALUE = rf"[-+]?[0-9]++,[0-9]++(?= ?[%°º]| {UNIT}$)|(?:{SIGN_APART})?{NUMBER}"
_STAMP = r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9][0-9:.+Z-]*+"
# A word after a number is its unit, unless a colon shows it to be the next label.
_PAIR = re.compile(
    rf"[\s,;|&>]*+({_LABEL}(?: {_WORD}){{0,6}})\s*+[:=]\s*+"
    rf"(?:({_VALUE})(?: ?\*?(?!{_NEXT_LABEL})({UNIT})(?:{_IN_FAHRENHEIT})?)?{_END}(?!\s*+[:=])"
    rf"|({_STAMP}|[^\s,;|&]++))"
)
_VECTOR = re.compile(rf"({_LABEL}(?: {_LABEL}){{0,4}}) ?[:=]\s*+({NUMBER}(?:[,\s]++{NUMBER}){{2,15}})")
_PREFIX = re.compile(rf"\[?({_STAMP})\]?|\[[^\]]*\]|[0-9]{2}:[0-9:.]++(?= )")


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading, if the whole line is pairs: a sentence with a number in it is not a sample."""
    if ":" not in text and "=" not in text:
        return None
    reading: Reading = {}
    position = 0
    if prefix := _PREFIX.match(text):
        position = prefix.end()
        if context.timed and (moment := times.from_text(prefix[1] or "")) is not None:
            reading[TIME] = moment
    start = position
    if vector := _VECTOR.fullmatch(text, start):
        if logs.is_banner(vector[1], True):
            raise Refused("a banner")
        for index, digits in enumerate(vector[2].replace(",", " ").split()):
            put_number(reading, f"{vector[1]}.{index}", float(digits), context)
        return [reading]
    while match := _PAIR.match(text, position):
        name, digits, unit, word = match.groups()
        if name in context.select:
            put_text(reading, name, word or text[match.start(2) : match.end()], context)
        elif digits:
            put_number(reading, name, float(digits.replace(",", ".").replace(" ", "")), context, unit)
        else:
            put_text(reading, name, word, context)
        position = match.end()
    if position == start or text[position:].strip(" \t,;|."):
        return None
    if reading and all(_is_banner(name, value, context) for name, value in reading.items()):
        raise Refused("a banner")
    # Only the plainest spelling is worth `again`, and only a few labels are worth keeping.
    plain = " " not in text and "=" not in text and len(reading) <= _MAX_LABELS
    labels = reading if plain else ()
    context.labels = tuple(name for name in labels if name in PLAIN_NAMES and not logs.is_banner(name, True))
    return [reading]


def _is_banner(name: str, value: float, context: Context) -> bool:
    if name.lower() in context.switches:  # the user asked for it
        return False
    return name == TIME or logs.is_banner(name, value.is_integer())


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
