"""JSON: nested objects, batches of them, and SenML. A field's name is its dotted path."""

import json
import re
from typing import Any

from agent.formats.values import MAX_DEPTH, Context, Reading, Refused, put_mark, put_number, put_text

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
        batch = [{f"c{index}": item for index, item in enumerate(document, 1)}]
    elif all(type(item.get("n", item.get("bn"))) is str for item in document) and any(
        "v" in item for item in document
    ):
        batch = _senml(document)
    else:
        batch = document
    result = []
    for item in batch:
        reading: Reading = {}
        _flatten(item, "", 1, reading, context)
        result.append(reading)
    return result


def _senml(pack: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Records make up one sample until a name comes again."""
    batch: list[dict[str, Any]] = [{}]
    for record in pack:
        name = record.get("n", record.get("bn", ""))
        if name in batch[-1]:
            batch.append({})
        batch[-1][name] = record.get("v", record.get("vb"))
    return batch


def _flatten(node: Any, prefix: str, depth: int, reading: Reading, context: Context) -> None:
    if depth > MAX_DEPTH:
        raise Refused(_TOO_DEEP)
    for key, value in node.items() if type(node) is dict else enumerate(node):
        name = f"{prefix}{key}"
        kind = type(value)
        if kind is float:
            put_number(reading, name, value, context)
        elif kind is dict or kind is list:
            # A path this long is refused at its first number; cutting it bounds the copying.
            _flatten(value, name[:256] + ".", depth + 1, reading, context)
        elif kind is bool:
            put_text(reading, name, str(value), context)
        elif kind is str and not (value[:1].isdigit() and _is_identifier(name, value)):
            put_text(reading, name, value.strip(), context)
        elif kind is str:
            put_mark(reading, name, value, context)


def _is_identifier(name: str, text: str) -> bool:
    padded = text[0] == "0" and len(text) > 5 and text.isdigit()
    return padded or bool(_IDENTIFIER.search(name) or _HEX_CODE.fullmatch(text))
