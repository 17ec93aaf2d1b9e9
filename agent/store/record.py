"""A `.state` file: each part's facts as JSON and its arrays as little-endian bytes, under one checksum.

    icid-state <version>\\n
    {"parts": {part: facts, ...}, "arrays": [[part, name, type, shape], ...]}\\n
    each array's bytes, in C order
    CRC-32 of all the above, 4 bytes, little-endian

Reading one runs no code and builds nothing but plain values.
"""

import ast
import json
import math
import zlib
from typing import Any

import numpy as np

from agent.checks.check import Saved
from agent.store.folder import FORMAT
from agent.streams.saved import Parts

_MAGIC = b"icid-state "
_TYPES = {"f": "<f8", "i": "<i8", "b": "|b1", "u": "|u1"}


class NewerFormat(Exception):
    """Its argument is the version."""


def encode(parts: Parts) -> bytes:
    arrays = [
        (part, name, np.asarray(array, _TYPES[array.dtype.kind]))
        for part, saved in parts.items()
        for name, array in saved.arrays.items()
    ]
    index = [[part, name, array.dtype.str, array.shape] for part, name, array in arrays]
    facts = {part: saved.facts for part, saved in parts.items()}
    head = json.dumps({"parts": facts, "arrays": index}, separators=(",", ":")).encode()
    body = b"".join([b"%s%d\n%s\n" % (_MAGIC, FORMAT, head), *(array.tobytes() for _, _, array in arrays)])
    return body + zlib.crc32(body).to_bytes(4, "little")


def decode(data: bytes, needed: tuple[str, ...] = ("source", "rows", "silence", "gate")) -> Parts:
    """Raises ValueError for a damaged file."""
    body = data[:-4]
    if not data.startswith(_MAGIC) or zlib.crc32(body).to_bytes(4, "little") != data[-4:]:
        raise ValueError("its checksum is wrong")
    try:
        first, head, raw = body.split(b"\n", 2)
        if (version := int(first.removeprefix(_MAGIC))) > FORMAT:
            raise NewerFormat(version)
        content: dict[str, Any] = json.loads(head)
        if version == 1:
            content = _format_1_in_parts(content, raw)
        if version <= 2 and "source" in content["parts"]:
            content["parts"]["gate"] = _format_2_gate(content["parts"])
        parts = {part: Saved(dict(facts)) for part, facts in content["parts"].items()}
        offset = 0
        for part, name, kind, shape in content["arrays"]:
            if kind not in _TYPES.values():
                raise ValueError(f"it has an array of type {kind!r}")
            parts[part].arrays[name] = np.frombuffer(raw, kind, math.prod(shape), offset).reshape(shape)
            offset += parts[part].arrays[name].nbytes
        return {name: parts.pop(name) for name in needed} | parts
    except (KeyError, TypeError, AttributeError, SyntaxError, OverflowError, RecursionError) as error:
        raise ValueError(f"its index is damaged: {error!r}") from None


def _format_2_gate(parts: dict[str, Any]) -> dict[str, Any]:
    """Format 2 keeps the gate's facts among the stream's own."""
    source, rows = parts["source"], parts["rows"]
    answers = {key: source[key] for key in ("identity", "mute", "called_fine", "accepted") if key in source}
    return answers | {key: rows[key] for key in ("last_alert", "since_alert")}


def _format_1_in_parts(content: dict[str, Any], raw: bytes) -> dict[str, Any]:
    """Format 1 has one identity and one set of facts. `raw` holds its arrays, all the detector's."""
    facts = dict(content["facts"])
    source, _, reading, _ = ast.literal_eval(facts["identity"])
    rows, offset = facts["first"], 0
    for name, kind, shape in content["arrays"]:
        if name == "seen":
            rows += int.from_bytes(raw[offset : offset + 8], "little")
        offset += math.prod(shape) * int(kind[2:])
    older = {"identity": ascii((source, reading[:-1]))}  # without `every`
    spelling = {"by_place": bool(facts["row"] or facts["held"])}
    parts = {
        "source": older | spelling | {key: facts.pop(key) for key in ("name", "topic", "headers")},
        "silence": older | {key: facts.pop(key) for key in ("silent", "last_wall", "pace")},
        "change": {"identity": facts["identity"], "fields": list(facts["row"]), "first": facts.pop("first")},
        "rows": facts | {"built": rows},
    }
    if reading[-1]:
        parts["change"]["seams"] = dict.fromkeys(facts["row"])
    return {"parts": parts, "arrays": [["change", *entry] for entry in content["arrays"]]}
