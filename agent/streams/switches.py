"""The class of each field of a stream. A name suggests one, and holds while the readings are only 0 and 1."""

from collections.abc import Container
from dataclasses import replace
from typing import Any

from agent import topics
from agent.blocks import Block
from agent.config import StreamSettings
from agent.device_classes import CLASSES, class_by_name
from agent.formats import MAX_FIELDS


class Switches:
    def __init__(self) -> None:
        self._classes: dict[str, str] = {}  # by field; empty for one that has proved to be a measurement
        self._case: object = None
        self._suggested: dict[str, str] = {}  # for the fields of the last block

    def classed(self, settings: StreamSettings) -> StreamSettings:
        """The settings with all that follows from the fields' classes. The config's word counts most."""
        found = {name: _suggest(name, settings, settings.topic or "", False) for name in settings.fields}
        found |= {name: each for name, each in self._classes.items() if name in found or not settings.fields}
        found |= {name: each.class_ for name, each in settings.fields.items() if each.class_}
        plain = replace(settings, classed={}) if settings.classed else settings
        classed = {name: plain.of_field(name).of_class(each) for name, each in found.items() if each}
        return replace(plain, classed=classed) if classed else plain

    def note(self, block: Block, settings: StreamSettings, topic: str, worded: Container[str]) -> bool:
        """Whether a class has changed. `worded` are the fields that have come as `true` or `ON`."""
        if settings.device:
            return False
        if (
            case := (block.fields, settings.fields, bool(worded) and [n in worded for n in block.fields])
        ) != (self._case):
            self._case = case
            suggested = {name: _suggest(name, settings, topic, name in worded) for name in block.fields}
            self._suggested = {name: each for name, each in suggested.items() if each}
        has_changed = False
        for name, suggestion in self._suggested.items():
            known = self._classes.get(name)
            if (known == "" and name not in worded) or (known is None and len(self._classes) >= MAX_FIELDS):
                continue
            values = {value for value in block.values[:, block.fields.index(name)].tolist() if value == value}
            if values and (proved := suggestion if name in worded or values <= {0, 1} else "") != known:
                self._classes[name] = proved
                has_changed = True
        return has_changed

    def export(self) -> dict[str, str]:
        return dict(self._classes)

    def restore(self, facts: dict[str, Any]) -> None:
        self._classes = {name: each for name, each in facts.items() if each == "" or each in CLASSES}


def _suggest(name: str, settings: StreamSettings, topic: str, is_worded: bool) -> str | None:
    named = settings.fields.get(name)
    if named and named.rate:
        return None
    # A limit between off and on says that the owner takes it for a switch.
    is_limited = bool(named and (named.above == 0 or named.below == 1))
    by_name = class_by_name(topics.last_name(topic) if name == "value" else name, is_worded or is_limited)
    return by_name or ("running" if is_worded else None)
