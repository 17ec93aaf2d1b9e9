"""Turns a JSON document that holds many records into a table. Any other input passes unchanged."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from agent.errors import UserError
from agent.formats import MAX_DEPTH, MAX_FIELDS
from agent.tools.recordings.json_records import Record, records_of

MOST_BYTES = 256 << 20  # a document is held in memory whole
# Up to here, a device's decoder can read a document as the one message that it may be.
_MESSAGE_BYTES, _MESSAGE_LINES = 16 << 10, 400
_ABOVE = r"(?:\s*+(?:```|//)[^\n]*\n){0,9}\s*"  # comments, or the fence of a document that was pasted
_OPENS = re.compile(_ABOVE.encode() + rb'(?:$|\{\s*(?:"|$)|\[\s*(?:[{\[]|$))')
_BELOW = "` \t\r\n"
_scan = json.JSONDecoder(strict=False).raw_decode


def as_table(blocks: Iterator[bytes], place: str) -> Iterator[bytes]:
    data, tried = bytearray(), 0
    for block in chain(blocks, [None]):
        data += block or b""
        if not _OPENS.match(data):
            break
        if len(data) > MOST_BYTES:
            raise UserError(
                f"{place}: a JSON document over {MOST_BYTES >> 20} MB; save it with a record a line"
            )
        if block is not None and _MESSAGE_BYTES < len(data) < 4 * tried:
            continue  # so that all tries together take linear time
        tried, text = len(data), _text(data)
        try:
            document, end = _scan(text, len(re.findall(rf"\A{_ABOVE}", text)[0]))
        except json.JSONDecodeError as error:
            if block is not None and (len(text) - error.pos < 20 or error.msg.startswith("Unterminated")):
                continue
            if error.pos > _MESSAGE_BYTES:
                raise UserError(
                    f"{place}:{error.lineno}: the JSON is broken or cut short at column {error.colno}; "
                    "mend it, or export it again"
                ) from None
            break
        except (ValueError, RecursionError):
            break
        large = end > _MESSAGE_BYTES or text.count("\n", 0, end) > _MESSAGE_LINES
        details, records = records_of(document, need_times=not large)
        if records and (large or not text[end:].strip(_BELOW)):
            size = len(data)
            for more in blocks:
                data += more
                if len(data) > MOST_BYTES or (not large and more.strip()):
                    break
            rest = (text[end:] + _text(data[size:])).strip(_BELOW)
            if not rest or large:
                del data, text, document
                yield from _lines(details, records + _further(rest, place), place)
                return
        break
    yield bytes(data)
    yield from blocks


def _text(data: bytearray) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:  # a block may end within a character
        return data.decode("utf-8" if error.start > len(data) - 4 else "cp1252", "replace")


def _further(text: str, place: str) -> list[Record]:
    """The records of more documents, as when the pages of an export were saved in one file."""
    records, end = [], 0
    while start := re.compile(r"\S").search(text, end):
        try:
            document, end = _scan(text, start.start())
        except (ValueError, RecursionError):
            raise UserError(f"{place}: text after the end of the JSON; save one document a file") from None
        records += records_of(document, need_times=False)[1]
    return records


def _lines(details: list[str], records: list[Record], place: str) -> Iterator[bytes]:
    names = {name: None for record in records for name, _ in _flat(record)}
    if len(names) > MAX_FIELDS:
        raise UserError(f"{place}: the records have more than {MAX_FIELDS} fields; export fewer")
    yield "".join(f"# {_cell(text)}\n" for text in details).encode(errors="replace")
    rows = chain([{name: name for name in names}], (dict(_flat(record)) for record in records))
    lines = []
    for row in rows:
        lines.append("\t".join([_cell(row.get(name)) for name in names]) + "\n")
        if len(lines) == 1024:
            yield "".join(lines).encode(errors="replace")
            lines = []
    yield "".join(lines).encode(errors="replace")


def _flat(node: Any, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    for key, value in node.items() if type(node) is dict else enumerate(node):
        if type(node) is list and type(value) is dict and type(value.get("name")) is str:
            key, value = value["name"], value.get("value", value)
        if type(value) not in (dict, list):
            yield f"{prefix}{key}", value
        elif depth < MAX_DEPTH:
            yield from _flat(value, f"{prefix}{key}.", depth + 1)


def _cell(value: Any) -> str:
    if type(value) is str:
        return " ".join(value[:200].replace('"', "'").split())
    return "" if value is None else str(value)
