"""JSON: nested objects, batches of them, and SenML, on one line or printed over several.

A field's name is its dotted path. Lists whose places mean nothing are left to `json_lists`.
"""

import json
import re
from typing import Any

from agent.formats import pairs, units
from agent.formats.json_lists import (
    UNIT_KEYS,
    VALUE_KEYS,
    Unlisted,
    by_place,
    keyed_samples,
    may_be_unlisted,
    with_unit,
)
from agent.formats.pairs import MAY_HOLD_SEVERAL
from agent.formats.values import (
    EXCERPT,
    MAX_DEPTH,
    MAX_FIELDS,
    TIME,
    Context,
    Reading,
    Refused,
    Unreadable,
    put_mark,
    put_number,
    put_text,
)

# Integers are read as floats at once: it saves a conversion, and one of any length is cheap.
scan = json.JSONDecoder(parse_int=float, strict=False).raw_decode

# What C's printf makes of a failed reading. Strings are matched only to be stepped over.
_NOT_A_NUMBER = re.compile(r'("(?:[^"\\]|\\.)*+"?)|-?\b(?:nan|inf|ovf)\b', re.IGNORECASE)
_STARTS = re.compile(r'\{|\[\s*(?:[-"{\[\]]|[0-9.eE+-]+\s*(?:,|\]\s*$))')
_IDENTIFIER = re.compile(
    r"(?:^|[._])(?:id|sn|serial|mac|address|version|ver|fw|firmware|ssid|name|model)$", re.IGNORECASE
)
_HEX_CODE = re.compile(r"(?=.{4})[0-9]++[A-F]{2,}|[0-9]{5,}[A-F]|[0-9]{4,}E[0-9]++")
_STRUCTURE = re.compile(r'"(?:[^"\\]|\\.)*+"?|[][{},]')
# What a service says of the records that it sends.
_DETAIL = re.compile(
    r"^channel\.|(?:^|[._])(?:id|count|total|page|limit|offset|status|code|version|latitude|longitude|elevation)$"
)
_TOO_DEEP = f"JSON nested deeper than {MAX_DEPTH} levels"


def parse(text: str, context: Context) -> list[Reading] | None:
    """The readings of one JSON document."""
    if not _STARTS.match(text):
        return None
    try:
        try:
            document, end = scan(text)
        except ValueError:
            text = _NOT_A_NUMBER.sub(lambda match: match[1] or "null", text)
            document, end = scan(text)
    except RecursionError:
        raise Refused(_TOO_DEEP) from None
    except ValueError:
        raise Refused("broken or unfinished JSON") from None
    if text[end:] not in ("", ","):
        raise Refused("text after the end of the JSON")
    return readings(document, context)


def is_unfinished(text: str) -> bool | None:
    """True for the start of a document, False for a whole one, None for neither."""
    text = _NOT_A_NUMBER.sub(lambda match: match[1] or "null", text)
    try:
        scan(text)
    except json.JSONDecodeError as error:
        return True if error.pos >= len(text) else None
    except RecursionError:
        return None
    return False


def outline(text: str) -> str | None:
    """A short text that can be continued in just the ways that this unfinished one can. None if too deep.

    >>> outline('{"a": [1, 2], "b": [{"c": 3, "d":')
    '{"":[{"":0, "d":'
    """
    opened = opened_at_cut = ""
    cut = 0
    for token in _STRUCTURE.finditer(text):
        mark = token[0]
        if mark in ("]", "}"):
            opened = opened[:-1]
        elif mark in ("[", "{", ","):
            opened_at_cut = opened = opened + mark.strip(",")
            cut = token.start()
            if len(opened) > MAX_DEPTH:
                return None
    path = opened_at_cut + "0" if text[cut] == "," else opened_at_cut[:-1]
    return path.replace("{", '{"":') + text[cut:]


def readings(document: Any, context: Context) -> list[Reading]:
    """The readings of a parsed object or array."""
    if type(document) is dict:
        batch = [document]
    elif not all(type(item) is dict for item in document):
        batch = [by_place(document)]
    elif _is_senml(document):
        batch = _senml(document)
    elif context.spelling == "by place":
        batch = document
    else:
        batch = keyed_samples(document, context) or document
    result = []
    for item in batch:
        result += _samples(item, 1, context)
    return result


def _is_senml(items: list[dict[str, Any]]) -> bool:
    named = all(type(item.get("n", item.get("bn"))) is str for item in items)
    return named and any("v" in item for item in items)


def _senml(pack: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Records make up one sample until a name comes again."""
    batch: list[dict[str, Any]] = [{}]
    for record in pack:
        name = record.get("n", record.get("bn", ""))
        if name in batch[-1]:
            batch.append({})
        batch[-1][name] = with_unit(record.get("v", record.get("vb")), record.get("u"))
    return batch


class _HoldsList(Exception):
    """Ends the quick way through a document, at a list that may be more than numbers by place."""


def _samples(document: dict[str, Any], depth: int, context: Context) -> list[Reading]:
    rest: Reading = {}
    try:
        _flatten(document, "", depth, rest, context, context.spelling != "by place")
        return [rest]
    except _HoldsList:
        rest = {}
    unlisted, before = Unlisted(document, context), len(context.stated)
    _flatten(unlisted.rest, "", depth, rest, context, False)
    stated = context.stated[before:]
    found = [each for sample in unlisted.samples for each in _samples(sample, depth + 1, context)]
    if not found:
        return [rest]
    # What stands beside the lists says whose and when each sample is. Its numbers count once.
    for name in (TIME, *context.select):
        if name in rest:
            for each in found:
                each.setdefault(name, rest[name])
    last = found[-1]
    beside = {
        n: v for n, v in rest.items() if not (n in last or (unlisted.wraps_records and _DETAIL.search(n)))
    }
    last |= beside
    context.stated += [(last, *said[1:]) for said in stated if said[1] in beside]
    if len(last) - (TIME in last) > MAX_FIELDS:
        raise Refused(f"more than {MAX_FIELDS} fields")
    return found


def _flatten(node: Any, prefix: str, depth: int, reading: Reading, context: Context, quick: bool) -> None:
    if depth > MAX_DEPTH:
        raise Refused(_TOO_DEEP)
    unit_keys: list[Any] = []
    for key, value in node.items() if type(node) is dict else enumerate(node):
        name = f"{prefix}{key}" if key != "" else prefix[:-1]
        kind = type(value)
        if kind is float:
            put_number(reading, name, value, context)
        elif kind is dict or kind is list:
            if quick and kind is list and value and may_be_unlisted(key, value[0]):
                raise _HoldsList
            # A path this long is refused at its first number; cutting it bounds the copying.
            _flatten(value, name[:256] + ".", depth + 1, reading, context, quick)
        elif kind is bool:
            put_text(reading, name, str(value), context)
        elif kind is not str:
            continue
        elif value[:1].isdigit() and _is_identifier(name, value):
            put_mark(reading, name, value, context)
        else:
            size = len(reading)
            put_text(reading, name, value.strip(), context)
            if value in units.KNOWN:
                unit_keys.append(key)
            elif size == len(reading) and MAY_HOLD_SEVERAL.match(value) and _is_unpacked(name, context):
                _flatten(_inside(value), name[:256] + ".", depth + 1, reading, context, False)
    for key in unit_keys if type(node) is dict else ():
        _note_unit(node, key, prefix, reading, context)


def _is_unpacked(name: str, context: Context) -> bool:
    return context.spelling != "by place" and not _IDENTIFIER.search(name)


def _inside(text: str) -> Any:
    """What a string holds: a document of its own, or several numbers."""
    if text[:2] != '{"':
        return pairs.unpack(text.strip())
    try:
        return scan(text)[0]
    except (ValueError, RecursionError):
        return {}


def _note_unit(node: dict[str, Any], key: str, prefix: str, reading: Reading, context: Context) -> None:
    """`power_unit` is the unit of `power`. A plain `unit` is that of `value`, or of the only number."""
    if key.lower() in UNIT_KEYS:
        owners = _unit_owners(node, prefix, reading, context)
    else:
        owners = [key[:-4].rstrip("_")] if key.endswith(("unit", "Unit")) else []
    if len(owners) != 1:
        return
    name = _field_name(prefix, owners[0])
    if name != TIME and name in reading and name not in context.select:
        context.stated.append((reading, name, reading[name], node[key]))


def _unit_owners(node: dict[str, Any], prefix: str, reading: Reading, context: Context) -> list[str]:
    """The keys that a plain `unit` in this object may be about."""
    numbers = [key for key in node if _field_name(prefix, key) in reading]
    if values := [key for key in numbers if key.lower() in (*VALUE_KEYS, "state", "")]:
        return values
    return [key for key in numbers if not (_IDENTIFIER.search(key) or prefix + key in context.select)]


def _field_name(prefix: str, key: str) -> str:
    """A value with an empty key goes by the name of its object."""
    return prefix + key if key else prefix[:-1]


def _is_identifier(name: str, text: str) -> bool:
    padded = text[0] == "0" and len(text) > 5 and text.isdigit()
    return padded or bool(_IDENTIFIER.search(name) or _HEX_CODE.fullmatch(text))


# JSON that a device prints over several lines. Read singly, such lines would pass for samples with other
# names. So the lines of a document whose start was missed are refused.

MAX_LINES = 500
MAX_CHARACTERS = 16 * 1024

_INSIDE = re.compile(r'\s*+(?:"[^"]*+"\s*+:\s*+(?:[{\[]|.*,)|[}\]],)\s*+$|\s++(?:"[^"]*+"\s*+:|[{}\]]\s*+$)')
_ELEMENT = re.compile(r"\s|.*,\s*+$")


class MultilineJson:
    __slots__ = ("_in_array", "_lines", "_lost", "_outline", "_size", "busy")

    def __init__(self) -> None:
        self.busy = False  # the next line must come here, whatever it looks like
        self._lines: list[str] = []
        self._outline = ""  # stands in for the lines, so that they are not scanned again with each new one
        self._size = 0
        self._lost = 0  # how many more lines may belong to a document whose start is gone
        self._in_array = False

    def feed(self, line: str) -> list[str | Unreadable]:
        """The texts that are ready to be read: the line itself, unless it is part of a document."""
        results = self._continue(line) if self._lines else self._begin(line)
        self.busy = bool(self._lines or self._lost)
        return results

    def _begin(self, line: str) -> list[str | Unreadable]:
        text = line.strip()
        orphan = self._lost and (self._in_array or _ELEMENT.match(line)) and line[0] != "{"
        if orphan or _INSIDE.match(line):
            self._in_array = text.endswith("[") or (self._in_array and text.endswith(","))
            self._lost = self._lost - 1 if self._lost else MAX_LINES
            return [Unreadable("part of a JSON document", text[:EXCERPT])]
        self._lost, self._in_array = 0, False
        opens = text in ("[", "[{") or (text[0] == "{" and text[-1] in "{[,")
        if opens and len(text) < MAX_CHARACTERS and is_unfinished(text):
            self._lines, self._outline, self._size = [text], text, len(text)
            return []
        return [line]

    def _continue(self, line: str) -> list[str | Unreadable]:
        lines, text = self._lines, line.strip()
        so_far = f"{self._outline} {text}"
        self._size += 1 + len(text)
        # After one line that a reset cut short, the next message must not be taken for its rest.
        afresh = len(lines) == 1 and lines[0] != "[" and line[0] == "{"
        state = None if afresh else is_unfinished(so_far)
        if state and len(lines) < MAX_LINES and self._size <= MAX_CHARACTERS and (short := outline(so_far)):
            lines.append(text)
            self._outline = short
            return []
        whole = " ".join([*lines, text])
        self._lines = []
        if state is False:
            return [whole]
        self._lost, self._in_array = MAX_LINES, bool(state)
        return [Unreadable("broken or unfinished JSON", whole[:EXCERPT]), *self._begin(line)]
