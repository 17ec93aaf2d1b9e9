"""The config's JSON Schema, made from the declarations that the reader follows.

    python -m agent.config.schema > schemas/config.schema.json

It knows keys, types and ranges. Rules that span several keys are left to `check`.
"""

import json
import math
from dataclasses import MISSING, fields
from typing import Any

import yaml

from agent.config import addresses, kinds
from agent.config.settings import Config, settings_of

Schema = dict[str, Any]

# The reader takes `password: 1234` as text, where an editor's YAML sees a number.
_TEXT = ["string", "number", "boolean"]
_AMOUNT = r"([0-9]+(\.[0-9]+)?|\.[0-9]+)"
_PATTERNS: dict[type[kinds.Scalar], str] = {
    kinds.Name: r"^[^/+#]+$",
    addresses.Host: r"^[^\s/@]+$",
    kinds.Credential: r"^[^/]+$",
    addresses.Topic: r"^(([^/+#]*|\+)/)*([^/+#]*|\+|#)$",
    addresses.ExactTopic: r"^[^+#]+$",
}


def config_schema() -> Schema:
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "icid-agent config"}
    return head | _section(kinds.Section(Config)) | {"type": "object"}


def _of(kind: kinds.Kind) -> Schema:
    if isinstance(kind, kinds.Section):
        if kind.short:
            return {"anyOf": [_section(kind), _of(settings_of(kind.cls)[kind.short].kind)]}
        return _section(kind)
    if isinstance(kind, kinds.Named):
        return _named(kind)
    if isinstance(kind, kinds.Several):
        return {"anyOf": [{"type": "array", "items": _of(kind.item)}, _of(kind.item)]}
    return _scalar(kind)


def _section(section: kinds.Section) -> Schema:
    properties: Schema = {}
    defaults = {each.name.removesuffix("_"): each.default for each in fields(section.cls)}
    for name, setting in settings_of(section.cls).items():
        schema = {"description": setting.help} | _of(setting.kind)
        default = defaults[name]
        if not section.inherits and default not in (MISSING, None, "", ()):
            schema["default"] = default
        properties |= dict.fromkeys((name, *setting.aliases), schema)
    shape = {"type": "object", "required": list(section.required)} if section.required else {}
    return {"type": ["object", "null"], **shape, "properties": properties, "additionalProperties": False}


def _named(named: kinds.Named) -> Schema:
    name = _scalar(named.names)
    mapping = {"type": ["object", "null"], "additionalProperties": _of(named.section)}
    if "pattern" in name:
        mapping["propertyNames"] = {"pattern": name["pattern"]}
    if not named.listed:
        return mapping
    item = {"anyOf": [name, mapping | {"type": "object", "minProperties": 1, "maxProperties": 1}]}
    return {"anyOf": [mapping, {"type": "array", "items": item}, name]}


def _scalar(kind: kinds.Scalar) -> Schema:
    if isinstance(kind, kinds.Text):
        pattern = {"pattern": _PATTERNS[type(kind)]} if type(kind) in _PATTERNS else {}
        return {"type": _TEXT, **pattern, **({} if isinstance(kind, kinds.Secret) else {"minLength": 1})}
    if isinstance(kind, kinds.Choice):
        return {"enum": list(dict.fromkeys([*map(yaml.safe_load, kind.spellings), *kind.spellings]))}
    if not isinstance(kind, kinds.Integer | kinds.Number | kinds.Duration):
        raise TypeError(f"{type(kind).__name__} has no schema")
    limits = {"minimum": kind.low, "maximum": kind.high}
    options: list[Schema] = [
        {"type": "integer" if isinstance(kind, kinds.Integer) else "number"}
        | {key: limit for key, limit in limits.items() if math.isfinite(limit)}
    ]
    if isinstance(kind, kinds.Duration | kinds.Window):
        units = "|".join(kinds.UNITS)
        options.append({"type": "string", "pattern": f"^({_AMOUNT} *({units})s? *)+$"})
    if isinstance(kind, kinds.AutoDuration):
        options.append({"enum": list(kind.WORDS)})
    if isinstance(kind, kinds.Integer) and kind.word:
        options.append({"enum": [kind.word]})
    if math.isinf(kind.high):
        options.append({"enum": ["inf", "-inf"]})
    return {"anyOf": options} if options[1:] else options[0]


if __name__ == "__main__":
    print(json.dumps(config_schema(), indent=2))
