"""Turns the node tree into settings, led by their declarations."""

import os
import re
from dataclasses import replace
from keyword import iskeyword
from pathlib import Path
from typing import Any

from agent.config.addresses import Port
from agent.config.kinds import FilePath, Kind, Named, Scalar, Seconds, Secret, Section, Several
from agent.config.rules import settle
from agent.config.settings import (
    Config,
    DetectorSettings,
    FieldSettings,
    MqttSettings,
    NotifySettings,
    SerialSettings,
    StreamSettings,
    WebSettings,
    settings_of,
)
from agent.config.tree import MAX_BYTES, BadSetting, Entry, Key, Mistake, Node, parse
from agent.errors import UserError


def load(path: str | Path, *, need_streams: bool = True) -> Config:
    """Read a config file. A mistake raises UserError("file:line: dotted.key: cause; cure")."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}; give the path of a readable config file") from None
    reader = _Reader(Path(path).absolute().parent)
    try:
        config = reader.read(Section(Config), Entry(1, parse(data)), ())
        return settle(config, reader.lines, need_streams)
    except BadSetting as bad:
        line = reader.lines.get(bad.path) or reader.lines.get(bad.path[:2], 1)
        raise UserError(f"{path}:{Mistake(line, bad.path, bad.problem)}") from None
    except Mistake as mistake:
        raise UserError(f"{path}:{mistake}") from None


def parse_setting(cls: type[Any], key: str, text: str) -> Any:
    """The value of one scalar setting, as from a command-line flag. Raises ValueError with the cause."""
    name = _spellings(cls).get(key)
    kind = settings_of(cls)[name].kind if name else None
    if not isinstance(kind, Scalar):
        raise ValueError(f"{key} is not a setting with a single value")
    value = kind.parse(text)
    if isinstance(value, Seconds):
        raise ValueError("a duration needs a config with `every`; give a whole number of samples")
    return Path(value) if isinstance(kind, FilePath) else value


def _spellings(cls: type[Any]) -> dict[str, str]:
    return {each: name for name, setting in settings_of(cls).items() for each in (name, *setting.aliases)}


def _is_empty(node: Node) -> bool:
    return node.bare and node.value in ("", "~", "null")


def _unknown(cls: type[Any], key: str, entry: Entry, path: Key) -> Mistake:
    import difflib  # which a daemon with a right config never needs

    known = settings_of(cls)
    # In braces, a slip of punctuation makes a key of a value, and that value may be a password.
    if entry.node.missing and any(isinstance(setting.kind, Secret) for setting in known.values()):
        cure = "put a space after each colon, and quote a value that holds a comma"
        return Mistake(entry.line, path, f"an unknown key with no value; {cure}")
    if joined := re.match(r"(\w+)[:=]", key):
        return Mistake(entry.line, (*path, joined[1]), "unknown key; write `key: value`, with the space")
    homes = {
        "at the top level": Config,
        'under "mqtt"': MqttSettings,
        'under "detector"': DetectorSettings,
        "under a stream's name": StreamSettings,
    }
    elsewhere = [where for where, home in homes.items() if key in _spellings(home)]
    if cls in (WebSettings, NotifySettings):  # whose logins and addresses are not the broker's
        elsewhere = [where for where in elsewhere if homes[where] is Config]
    if longer := [name for name in known if name.startswith(f"{key}_")]:
        cure = f'did you mean "{longer[0]}"?'
    elif key in _spellings(SerialSettings) and cls is StreamSettings:
        cure = 'move it under "serial"'
    elif key in _spellings(FieldSettings) and cls is not NotifySettings:
        cure = f"move it under a field's name, as in `fields: {{pressure: {{{key}: ...}}}}`"
    elif elsewhere:
        cure = f"move it {elsewhere[0]}"
    elif close := difflib.get_close_matches(key.lower(), _spellings(cls), n=1):
        cure = f'did you mean "{close[0]}"?'
    else:
        cure = f"use one of {', '.join(known)}"
    return Mistake(entry.line, (*path, key), f"unknown key; {cure}")


class _Reader:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.lines: dict[Key, int] = {}
        self._top: dict[str, Any] = {}

    def read(self, kind: Kind, entry: Entry, path: Key) -> Any:
        self.lines[path] = entry.line
        if isinstance(kind, Section):
            value = self._section(kind, entry, path)
        elif isinstance(kind, Named):
            value = self._named(kind, entry, path)
        elif isinstance(kind, Several):
            value = self._several(kind, entry, path)
        else:
            value = self._scalar(kind, entry, path)
        if len(path) == 1:
            self._top[path[0]] = value
        return value

    def _scalar(self, kind: Scalar, entry: Entry, path: Key) -> Any:
        node = entry.node
        if not isinstance(node.value, str):
            raise Mistake(entry.line, path, "takes one value, not a list or mapping; quote it if it is one")
        if node.commented:
            raise Mistake(entry.line, path, "has no value, as # starts a comment; quote a value such as '#'")
        if node.missing:
            raise Mistake(entry.line, path, "has no value; give one, or remove the key")
        try:
            value = kind.parse(node.value)
        except ValueError as error:
            raise Mistake(entry.line, path, str(error)) from None
        if isinstance(kind, FilePath):
            return self._folder / os.path.expanduser(value)
        if isinstance(kind, Port) and not re.match(r"\w+://|COM\d+$", value):
            return str(self._folder / os.path.expanduser(value))
        return value

    def _several(self, kind: Several, entry: Entry, path: Key) -> tuple[Any, ...]:
        node = entry.node
        if isinstance(kind.item, Scalar) if isinstance(node.value, dict) else node.bare and "," in node.value:
            raise Mistake(entry.line, path, "takes a list; write its values in brackets, as in [a, b]")
        items = [Entry(each.line, each) for each in node.value] if isinstance(node.value, list) else [entry]
        return tuple(self.read(kind.item, item, path) for item in items)

    def _section(self, kind: Section, entry: Entry, path: Key) -> Any:
        given = self._given(kind, entry, path)
        for name in kind.required:
            if name not in given:
                raise Mistake(entry.line, path, f"has no {name}; add `{name}:`")
        values = {}
        for name, setting in settings_of(kind.cls).items():
            if name in given:
                values[name] = self.read(setting.kind, given[name], (*path, name))
            elif kind.cls is StreamSettings and name in self._top:
                values[name] = self._top[name]
        if kind.inherits and path[-1] in self._top:
            return replace(self._top[path[-1]], **values)
        return kind.cls(**{name + "_" * iskeyword(name): value for name, value in values.items()})

    @staticmethod
    def _given(kind: Section, entry: Entry, path: Key) -> dict[str, Entry]:
        """The section's entries, by the names of their settings."""
        node = entry.node
        spellings = _spellings(kind.cls)
        if isinstance(node.value, dict):
            entries = node.value
        elif _is_empty(node):
            entries = {}
        elif kind.short and isinstance(node.value, str):
            entries = {kind.short: entry}
        else:
            cure = f"write `key: value` lines with the keys {', '.join(settings_of(kind.cls))}"
            raise Mistake(entry.line, path, f"takes settings, not a value or list; {cure}")
        given: dict[str, Entry] = {}
        for key, each in entries.items():
            if (name := spellings.get(key)) is None:
                raise _unknown(kind.cls, key, each, path)
            earlier = given.get(name)
            if earlier and not earlier.merged:
                raise Mistake(each.line, (*path, key), f"{name} is set on line {earlier.line} too; keep one")
            if not (earlier and each.merged):
                given[name] = each
        return given

    def _named(self, kind: Named, entry: Entry, path: Key) -> dict[str, Any]:
        node = entry.node
        if isinstance(node.value, dict):
            pairs = list(node.value.items())
        elif _is_empty(node):
            pairs = []
        elif isinstance(kind.section, Scalar):
            raise Mistake(entry.line, path, "takes names with values; write `name: value` lines below it")
        elif not kind.listed:
            raise Mistake(entry.line, path, "takes names with settings; write `name:` and indent its keys")
        elif isinstance(node.value, list):
            pairs = [self._item(item, path) for item in node.value]
        elif node.bare and "," in node.value:
            raise Mistake(entry.line, path, "several names need brackets; write [a, b]")
        else:
            pairs = [self._item(node, path)]
        values = {}
        for name, each in pairs:
            if name in values:
                raise Mistake(each.line, (*path, name), "is listed twice; keep one")
            self._scalar(kind.names, Entry(each.line, Node(each.line, name)), (*path, name))
            values[name] = self.read(kind.section, each, (*path, name))
        return values

    @staticmethod
    def _item(node: Node, path: Key) -> tuple[str, Entry]:
        if isinstance(node.value, str):
            return node.value, Entry(node.line, Node(node.line, {}))
        if isinstance(node.value, dict) and len(node.value) == 1:
            return next(iter(node.value.items()))
        raise Mistake(node.line, path, "an item is one name; indent its settings further than the name")
