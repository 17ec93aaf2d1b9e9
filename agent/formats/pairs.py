"""Values that come with their labels, in the ways that people's own firmware prints them.

A line is read only if all of it fits: a sentence with a number in it is not a sample.
"""

import re

from agent.device_classes import STATES, class_by_name
from agent.formats import columns, times, units
from agent.formats.columns import with_point
from agent.formats.lines import STATUS, is_banner
from agent.formats.values import (
    MAX_FIELDS,
    MAX_NAME,
    MISSING,
    NUMBER,
    PLAIN_NAMES,
    SIGN_APART,
    SWITCH,
    TIME,
    UNIT,
    Context,
    Reading,
    Refused,
    number,
    put_mark,
    put_number,
    put_text,
    switch,
)

# Pairs: `temp:21.5,rh:40`, `aX = -212 | aY = 48`, `Humidity: 41.2%  Temp: 22°C`.

_MAX_LABELS = 32
_LABEL = r"(?:[^\W\d]|[0-9]{1,2}V[0-9]*+_)[\w.()\[\]/%°-]*+"  # a power rail begins with a digit: `3V3_SYS`
_WORD = rf"(?:[(\[]?{_LABEL}|#?[0-9]{{1,3}}(?=:? ))"  # `Probe 2 (C): 4`, but not `Alarm 12:30`
_END = r"(?=[\s,;|&]|\.?$)"
_NEXT_LABEL = r"(?!Volt|Amp|Watt|Ohm|Lux|Bar|Deg|Cel|Fah|Kel|Pas)[A-Z][a-z]{2,}+ [a-z]"  # `Heat index`
_IN_FAHRENHEIT = rf"(?<=C)(?: [/~|])? ++{NUMBER} ?[°º*']?F"  # the same reading once more
_VALUE = rf"[-+]?[0-9]++,[0-9]++(?= ?[%°º]| {UNIT}$)|(?:{SIGN_APART})?{NUMBER}"
_STAMP = r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9][0-9:.+Z-]*+"
# A word after a number is its unit, unless a colon shows it to be the next label.
_PAIR = re.compile(
    rf"[\s,;|&>]*+({_LABEL}(?: {_WORD}){{0,6}})\s*+[:=]\s*+"
    rf"(?:({_VALUE})(?: ?\*?(?!{_NEXT_LABEL})({UNIT})(?:{_IN_FAHRENHEIT})?)?{_END}(?!\s*+[:=])"
    rf"|({_STAMP}|[^\s,;|&]++))"
)
_VECTOR = re.compile(rf"({_LABEL}(?: {_LABEL}){{0,4}}) ?[:=]\s*+({NUMBER}(?:[,\s]++{NUMBER}){{2,15}})")
_THROTTLED = re.compile(r"0x[0-9a-fA-F]{1,8}")  # the flags of a Pi. Other hexadecimal numbers are addresses.
_HEADED_PAIR = re.compile(rf"(\w++):\s++({_LABEL}={NUMBER}{UNIT}?)")  # `core: volt=1.2V`
# As the `date` command prints it.
_SPELLED_STAMP = r"[A-Z][a-z]{2} [\w ]{5,11} [0-9:]{8}(?: [AP]M)?(?: [A-Z]{3,4})?(?: [0-9]{4})?"
_PREFIX = re.compile(rf"\[?({_STAMP}|{_SPELLED_STAMP})\]?|\[[^\]]*\]|[0-9]{2}:[0-9:.]++(?= )")


def parse_pairs(text: str, context: Context) -> list[Reading] | None:
    """One reading, if the whole line is pairs, or is one label with several numbers."""
    if ":" not in text and "=" not in text:
        return None
    reading: Reading = {}
    start = 0
    if headed := _HEADED_PAIR.fullmatch(text):
        text = headed.expand(r"\1.\2")
    if prefix := _PREFIX.match(text):
        start = prefix.end()
        if context.timed and (moment := times.from_text(prefix[1] or "")) is not None:
            reading[TIME] = moment
    if vector := _VECTOR.fullmatch(text, start):
        _put_vector(reading, vector[1], vector[2], context)
        return [reading]
    end = _put_pairs(reading, text, start, context)
    if end == start or text[end:].strip(" \t,;|."):
        return None
    if reading and all(_is_banner(name, value, context) for name, value in reading.items()):
        raise Refused("a banner")
    context.labels = _labels_to_keep(text, reading)
    return [reading]


def _put_vector(reading: Reading, label: str, numbers: str, context: Context) -> None:
    if is_banner(label, True):
        raise Refused("a banner")
    for index, digits in enumerate(numbers.replace(",", " ").split()):
        put_number(reading, f"{label}.{index}", float(digits), context)


def _put_pairs(reading: Reading, text: str, position: int, context: Context) -> int:
    """Adds the pairs from this position on, and gives the position at which they end."""
    while match := _PAIR.match(text, position):
        name, digits, unit, word = match.groups()
        if name in context.select:
            put_text(reading, name, word or text[match.start(2) : match.end()], context)
        elif name == "throttled" and _THROTTLED.fullmatch(flags := word or f"{digits}{unit}"):
            put_number(reading, name, float(int(flags, 16)), context)
        elif digits:
            put_number(reading, name, float(digits.replace(",", ".").replace(" ", "")), context, unit)
        else:
            put_text(reading, name, word, context)
        position = match.end()
    return position


def _labels_to_keep(text: str, reading: Reading) -> tuple[str, ...]:
    """For `parse_known_pairs`, which is worth it only for the plainest spelling and a few labels."""
    if " " in text or "=" in text or len(reading) > _MAX_LABELS:
        return ()
    return tuple(name for name in reading if name in PLAIN_NAMES and not is_banner(name, True))


def _is_banner(name: str, value: float, context: Context) -> bool:
    if name.lower() in context.switches:  # the user asked for it
        return False
    return name == TIME or is_banner(name, value.is_integer())


def parse_known_pairs(text: str, labels: tuple[str, ...]) -> Reading | None:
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


# A label and one value on each line, with no colon: `temp,21.5`, `flow 3.5 l/min`.
# Read as two columns, such lines would put every quantity into one field.

_LABEL_WORD = r"[^\W\d][\w./#()\[\]%°-]*+"
_LABELLED_LINE = re.compile(
    rf"(?P<label>{_LABEL_WORD}(?:(?: {_LABEL_WORD}){{1,3}}(?= *+[\t,;|]))?)(?: *+(?P<mark>[\t,;|])\s*+| ++)"
    rf"(?P<value>(?<=[\t;|])-?[0-9]++,[0-9]++|{NUMBER})(?:(?:(?P=mark)| )? ?(?P<unit>{UNIT}))?[,;]?"
)
_LABELLED_WORD = re.compile(r"(\w++)[ \t,;|] ?(\w++)")
_STATE = re.compile(r"(?i)on|off|ok|true|false|yes|no|auto|manual|idle|running|open|closed|normal|v?[0-9].*")


def parse_labelled(text: str, context: Context) -> list[Reading] | None:
    """One reading, unless a header says what the columns are, or the label is talk about the device."""
    if reading := _labelled_state(text, context):
        return [reading]
    line = _LABELLED_LINE.fullmatch(text)
    if line is None or not (context.format == "labelled" or _is_labelled(line, context)):
        return None
    if line["mark"]:
        forget_header(context)
    put_number(reading, line["label"], float(with_point(line["value"])), context, line["unit"])
    return [reading]


def _labelled_state(text: str, context: Context) -> Reading:
    """`door,open`. Two words are as often a header, so the label must be a switch's and the word its own."""
    said = None if context.trust else _LABELLED_WORD.fullmatch(text)
    if not said or said[2].lower() not in STATES:
        return {}
    label, word = said[1][:MAX_NAME], said[2]
    if label.lower() in STATES or class_by_name(label) != STATES[word.lower()].device_class:
        return {}
    return {} if (value := switch(label, word, context)) is None else {label: value}


def _is_labelled(line: re.Match[str], context: Context) -> bool:
    """Whether this cannot as well be a row or a sentence. Raises Refused for talk among such lines."""
    label, mark = line["label"], line["mark"]
    width = len(line[0].split(mark))
    # In a table of numbers, a word is a reading that failed.
    if (context.names and width == context.width) or _is_headed(width, context):
        return False
    if label.lower() not in context.switches and _is_no_name(label, line["value"]):
        if mark and (context.protocol == "labelled" or len(context.header or ()) == width):
            forget_header(context)
            raise Refused("its label tells of the device; name it under `fields` to read it")
        return False
    unit = line["unit"]
    return bool(mark or not unit or unit in units.KNOWN or units.with_degree_sign(unit))  # not `Found 2 ICs`


def forget_header(context: Context) -> None:
    """Among labels and values, `mode,auto` was one more of them."""
    context.protocol = context.protocol or "labelled"
    if not context.trust:
        context.header = context.proposed = None


def _is_headed(width: int, context: Context) -> bool:
    header = context.header or ()
    if len(header) != width or width < 2:
        return False
    if context.trust or header[1].lower() in context.switches or header[0] in context.select:
        return True
    return context.protocol != "labelled" and not _STATE.fullmatch(header[1])


def _is_no_name(label: str, value: str) -> bool:
    state = label.lower() in MISSING or label.lower() in SWITCH or STATUS.search(label)
    return bool(state or is_banner(label, "." not in value) or times.from_text(label))


# Several numbers packed into one value, such as a JSON string: `"20.4;48.2;1"` or `"T=20.4,H=48"`.

MAY_HOLD_SEVERAL = re.compile(r"\{|[^0-9]*+[0-9][^;|, \t]*+[;|, \t]")
# One number, with a decimal comma or with its thousands set apart.
_ONE_NUMBER = re.compile(
    r"[-+]?(?:(?:[0-9]++(?>(?:\.[0-9]{3})*)),[0-9]++"
    r"|[1-9][0-9]{0,2}(?>(?:[, ][0-9]{3})+)(?:\.[0-9]++)?)[^0-9,]*+"
)


def unpack(text: str) -> dict[str, str]:
    """The texts of the numbers, by place or by label. Empty unless there are two or more.

    >>> unpack("180;S;1,5"), unpack("1,234.5"), unpack("21,5")
    ({'0': '180', '2': '1.5'}, {}, {})
    """
    has_labels = "=" in text or (":" in text and text[:1].isalpha())
    return _unpack_pairs(text) if has_labels else _unpack_cells(text)


def _unpack_cells(text: str) -> dict[str, str]:
    mark = next((mark for mark in ";|\t," if mark in text), None)
    if mark in (",", None) and _ONE_NUMBER.fullmatch(text):
        return {}
    cells = [with_point(cell.strip()) for cell in text.strip("[]()").split(mark, MAX_FIELDS + 1)]
    found = {str(place): cell for place, cell in enumerate(cells) if number(cell) is not None}
    # Commas and spaces also part the words of a sentence, and spaces the bytes of a dump.
    is_sentence = mark in (",", None) and len(found) < len(cells)
    is_dump = mark is None and "." not in text
    return {} if is_sentence or is_dump or len(found) < 2 else found


def _unpack_pairs(text: str) -> dict[str, str]:
    context = Context()
    try:
        [reading] = parse_pairs(text, context) or [{}]
    except Refused:
        return {}
    unit_of = {name: unit for _, name, _, unit in context.stated}
    found = {name: f"{value!r} {unit_of.get(name, '')}".strip() for name, value in reading.items()}
    return found if len(found) > 1 else {}


# Values in brackets: `Temp: [ 24.0C] Hum: [ 42%]`, `T(24.0) H(42)`, or a whole line, as `<24.0,42>`.

_INSIDE = r"[^][()<>{}]*+"
_ENCLOSED = rf"(?:\[({_INSIDE})\]|\(({_INSIDE})\)|<({_INSIDE})>)"
_BRACKETED_PAIR = re.compile(
    r"[\s,;|]*+(?P<label>[^\W\d][\w./%°-]*+(?>(?: [^\W\d][\w./%°-]*+){0,3}))(?:(?P<mark>\s*+[:=]\s*+)| ?)"
    rf"(?:(?P<enclosed>{_ENCLOSED})|(?(mark)(?P<bare>[^][()<>\s,;|]++)(?!,[0-9])|(?!)))"
    r"(?: ?(?P<unit>°?[A-Za-z%]{1,4}+)(?=$|[,;|]|\s++\w++\s*+[:=]))?"
)
# The last two are the frames of Serial Studio and of Serial Port Plotter.
_BRACKETED_LINE = re.compile(rf"{_ENCLOSED}|/\*([^*]*+)\*/|\$([-+0-9. ]++);")
# What a radio receiver says of the sender.
_SENDER = re.compile(r"id|ch|chan|channel|addr|address|rssi|lqi|snr", re.IGNORECASE)


def parse_brackets(text: str, context: Context) -> list[Reading] | None:
    """One reading, if the whole line is in brackets, or is labels with their values in brackets."""
    if text[:1] in "[(</$":
        return _parse_bracketed_line(text, context)
    if "]" not in text and ")" not in text and ">" not in text:
        return None
    found = _bracketed_pairs(text)
    if not found:
        return None
    if all(is_banner(pair["label"], "." not in pair[0]) for pair in found):
        raise Refused("a banner")
    reading: Reading = {}
    for pair in found:
        _put_bracketed(reading, pair, context)
    return [reading]


def _parse_bracketed_line(text: str, context: Context) -> list[Reading] | None:
    whole = _BRACKETED_LINE.fullmatch(text)
    inside = "".join(whole.groups("")).strip() if whole else ""
    if not any(map(str.isdigit, inside)):
        return None
    return parse_pairs(inside, context) or columns.parse(inside, context)


def _bracketed_pairs(text: str) -> list[re.Match[str]]:
    """The pairs that make up the whole line, or none."""
    found = []
    position = 0
    while pair := _BRACKETED_PAIR.match(text, position):
        found.append(pair)
        position = pair.end()
    if text[position:].strip(" \t,;|.") or (len(found) == 1 and not found[0]["mark"]):
        return []  # `Task (3)` is talk
    if not any(_holds_numbers(pair["enclosed"][1:-1].strip()) for pair in found if pair["enclosed"]):
        return []  # `Temp (C),Flow (l)` is a header
    return found


def _put_bracketed(reading: Reading, pair: re.Match[str], context: Context) -> None:
    label = pair["label"]
    value = pair["bare"] or pair["enclosed"][1:-1].strip()
    if _SENDER.fullmatch(label) and label.lower() not in context.switches:
        put_mark(reading, label, value, context)
    elif several := unpack(value):
        for place, part in several.items():
            put_text(reading, f"{label}.{place}", part, context)
    elif pair["unit"] and value[-1:].isdigit():
        put_text(reading, label, value + pair["unit"], context)
    else:
        put_text(reading, label, value, context)


def _holds_numbers(text: str) -> bool:
    return number(text) is not None or bool(unpack(text))
