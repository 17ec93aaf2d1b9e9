"""The class of each field of a stream. A name suggests one, and holds if the readings are 0 and 1."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from agent import topics
from agent.blocks import Block
from agent.config import StreamSettings
from agent.device_classes import CLASSES, class_by_name, class_by_words
from agent.formats import MAX_FIELDS

# One or two other values are a switch's error codes. So many different ones are a measurement's.
MEASURED = 3
LATE_SWITCH = "a switch that was first read after learning had begun"


class Switches:
    def __init__(self, is_recorded: bool) -> None:
        self._is_recorded = is_recorded  # then nothing tells which fields were words
        self._others: dict[str, set[float]] = {}  # by field: its first readings other than 0 and 1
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

    def note(self, block: Block, settings: StreamSettings, topic: str, worded: Mapping[str, str]) -> bool:
        """Whether a class has changed. `worded` is as a decoder gives it."""
        if settings.device:
            return False
        case = block.fields, settings.fields, [each for each in worded.items() if each[0] in block.fields]
        if case != self._case:
            self._case = case
            found = {n: _suggest(n, settings, topic, n in worded, self._is_recorded) for n in block.fields}
            for name in filter(worded.get, block.fields):
                label = topics.last_name(topic) if name == "value" else name
                found[name] = class_by_words(worded[name], label, topic)
            self._suggested = {name: each for name, each in found.items() if each}
        has_changed = False
        for name, suggestion in self._suggested.items():
            if name not in self._others and len(self._others) >= MAX_FIELDS:
                continue
            others, known = self._others.setdefault(name, set()), self._classes.get(name)
            is_sure = worded.get(name) == ""  # a measurement may begin with `open`, but not with `true`
            if len(others) >= MEASURED and not is_sure:
                continue
            values = {value for value in block.values[:, block.fields.index(name)].tolist() if value == value}
            others.update(list(values - {0, 1})[:MEASURED])
            is_switch = is_sure or (len(others) < MEASURED and bool(known or values & {0, 1}))
            if values and (proved := suggestion if is_switch else "") != known:
                self._classes[name] = proved
                has_changed = True
        return has_changed

    def export(self) -> dict[str, str]:
        return {n: each for n, each in self._classes.items() if each or len(self._others[n]) >= MEASURED}

    def restore(self, facts: dict[str, Any]) -> None:
        self._classes = {name: each for name, each in facts.items() if each == "" or each in CLASSES}
        self._others = {name: set(() if each else range(MEASURED)) for name, each in self._classes.items()}


def _suggest(
    name: str, settings: StreamSettings, topic: str, is_worded: bool, may_be: bool = False
) -> str | None:
    named = settings.fields.get(name)
    if named and named.rate:
        return None
    # A limit between off and on says that the owner takes it for a switch.
    is_limited = bool(named and (named.above == 0 or named.below == 1))
    by_name = class_by_name(
        topics.last_name(topic) if name == "value" else name, is_worded or may_be or is_limited
    )
    return by_name or ("running" if is_worded else None)
