"""Reads a checkpoint of format 1, which has one identity and one set of facts for the whole stream."""

import ast
import math
from typing import Any


def in_parts(content: dict[str, Any], raw: bytes) -> dict[str, Any]:
    """The file's head as it would be written today. `raw` holds its arrays, which are all the detector's."""
    facts = dict(content["facts"])
    source, _, reading, _ = ast.literal_eval(facts["identity"])
    rows, offset = facts["first"], 0
    for name, kind, shape in content["arrays"]:
        if name == "seen":
            rows += int.from_bytes(raw[offset : offset + 8], "little")
        offset += math.prod(shape) * int(kind[2:])
    older = {"identity": ascii((source, reading[:-1]))}  # without `every`
    parts = {
        "source": older | {key: facts.pop(key) for key in ("name", "topic", "headers")},
        "silence": older | {key: facts.pop(key) for key in ("silent", "last_wall", "pace")},
        "change": {"identity": facts["identity"], "fields": list(facts["row"]), "first": facts.pop("first")},
        "rows": facts | {"built": rows},
    }
    return {"parts": parts, "arrays": [["change", *entry] for entry in content["arrays"]]}
