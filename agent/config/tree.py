"""YAML as a bounded tree of nodes that know their line.

A scalar stays the text that was typed, so `no`, `050` and `0123456` mean what their setting makes of
them. No message from here quotes a value: any value may be a password.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from agent.config.kinds import without_url

MAX_BYTES = 1 << 20  # thousands of commented streams
MAX_DEPTH = 32  # the deepest setting is at 6
MAX_NODES = 200_000  # counted as if every alias were written out
NODE_CHARACTERS = 25  # a long text counts once more for each run of this many

_QUOTE = "put quotes around a value that starts with a symbol or holds ': '"
_NOT_UTF8 = "not UTF-8 text; save the file as UTF-8"
_COMMENTED = re.compile(r"""(?:[^'"\ufffd]*\s)?#""")
_LAYOUT = re.compile(r"(?m)^[ \xa0-]*+(?:[\w.-]++[ \xa0]*+:[ \xa0]*+)?")  # up to where the value starts

Key = tuple[str, ...]  # the parts of a dotted key


class BadSetting(Exception):
    """Something wrong at a dotted key, on a line that the catcher looks up."""

    def __init__(self, path: Key, problem: str) -> None:
        super().__init__(f"{'.'.join(path)}: {problem}")
        self.path, self.problem = path, problem


class Mistake(Exception):
    """Something wrong at a line and a dotted key, in a file that the catcher names."""

    def __init__(self, line: int, path: Key, problem: str) -> None:
        if "password" in path[:2] and path[0] != "streams":  # below it, keys are pieces of the password
            path = path[: path.index("password") + 1]
        if "notify" in path[:1]:
            path = path[:1]
        path = tuple(key if len(key) <= 200 else key[:40] + "..." for key in map(without_url, path))
        place = ".".join(key if key.isprintable() else repr(key) for key in path)
        super().__init__(f"{line}: {place}: {problem}" if path else f"{line}: {problem}")


@dataclass
class Node:
    line: int
    value: "str | list[Node] | dict[str, Entry]"
    bare: bool = False  # a scalar without quotes
    commented: bool = False  # nothing but a comment stands where the value should
    size: int = field(default=1, repr=False)

    @property
    def missing(self) -> bool:
        return self.bare and self.value == ""


@dataclass
class Entry:
    line: int  # of the key
    node: Node
    merged: bool = False  # came by `<<`, so it yields to the same setting under another spelling


def parse(data: bytes) -> Node:
    if len(data) > MAX_BYTES:
        raise Mistake(1, (), f"larger than {MAX_BYTES >> 20} MiB; is this the config file?")
    text = _decode(data)
    try:
        return _Builder(text).document()
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise Mistake(line, (), "holds a control character; remove it") from None
    except yaml.MarkedYAMLError as error:
        raise _explain(error, text) from None
    except (ValueError, OverflowError):  # PyYAML lets chr() fail on an escape past the last code point
        raise Mistake(1, (), "a backslash escape is not valid; use single quotes") from None


def _decode(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        if wide:
            line = data.count(b"\n", 0, error.start) + 1
            raise Mistake(line, (), _NOT_UTF8) from None
        text = data.decode("utf-8-sig", "replace")
        # An unknown code page does no harm in a comment. A # after a quote may not start one.
        for line, content in enumerate(re.split(r"\r\n?|\n", text), 1):
            if "\ufffd" in content and not _COMMENTED.match(content):
                raise Mistake(line, (), _NOT_UTF8) from None
    text = re.sub(r"\r\n?", "\n", text)
    # What comes along with an example that is copied from a web page or a chat.
    text = _LAYOUT.sub(lambda match: match[0].replace("\xa0", " "), text) if "\xa0" in text else text
    return re.sub(r"(?m)^```\w*+ *+$", "", text)


def _explain(error: yaml.MarkedYAMLError, text: str) -> Mistake:
    mark, opened = error.problem_mark, error.context_mark
    line = mark.line + 1 if mark else 1
    context = error.context or ""
    if mark and text[mark.index : mark.index + 1] == "\t":
        return Mistake(line, (), "YAML does not allow a tab here; use spaces")
    if opened and "simple key" in context:
        return Mistake(opened.line + 1, (), "not a `key: value` line; put a colon and a space after the key")
    if opened and "quoted" in context:
        cure = "close the quote, and use single quotes around a backslash"
        return Mistake(opened.line + 1, (), f"quoted text is not valid; {cure}")
    if opened and "flow" in context:
        return Mistake(opened.line + 1, (), f"a [ or {{ is not closed or lacks a comma; mend it, or {_QUOTE}")
    cure = f"check the indentation and the space after each colon (on the line above too), and {_QUOTE}"
    return Mistake(line, (), f"not valid YAML; {cure}")


class _Builder:
    def __init__(self, text: str) -> None:
        self._text = text
        self._events: Iterator[Any] = yaml.parse(text, Loader=yaml.SafeLoader)
        self._anchors: dict[str, Node] = {}
        self._count = 0

    def document(self) -> Node:
        root = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self._events), (), 0)
                if root is None or root.missing:
                    root = node
                elif not node.missing:
                    raise Mistake(node.line, (), "a second YAML document; remove the --- above it")
        return root or Node(1, "", bare=True)

    def _node(self, event: Any, path: Key, depth: int) -> Node:
        line = event.start_mark.line + 1
        alias = isinstance(event, yaml.AliasEvent)
        # An anchor is known only once its node is complete, so no node can hold itself.
        if alias and event.anchor not in self._anchors:
            raise Mistake(line, path, f"* refers to an anchor that is not defined above; {_QUOTE}")
        before = self._count
        self._count += self._anchors[event.anchor].size if alias else 1
        self._count += len(getattr(event, "value", "")) // NODE_CHARACTERS
        if self._count > MAX_NODES:
            raise Mistake(line, path, f"more than {MAX_NODES} values with aliases written out; use fewer")
        if alias:
            return self._anchors[event.anchor]
        if depth > MAX_DEPTH:
            raise Mistake(line, path, f"nested more than {MAX_DEPTH} deep; check the brackets")
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise Mistake(line, path, f"! starts a YAML tag, and tags are not supported; {_QUOTE}")
        if isinstance(event, yaml.ScalarEvent):
            node = Node(line, event.value, bare=event.style is None)
            if node.missing and event.end_mark:
                end = event.end_mark.index
                node.commented = self._text[end : end + 80].lstrip(" ").startswith("#")
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node(line, [self._node(item, path, depth + 1) for item in self._children()])
        else:
            node = Node(line, self._mapping(path, depth + 1))
        node.size = self._count - before
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, path: Key, depth: int) -> dict[str, Entry]:
        own: dict[str, Entry] = {}
        for event in self._children():
            key = self._node(event, path, depth)
            if not isinstance(key.value, str):
                raise Mistake(key.line, path, f"a key must be a name, not a list or mapping; {_QUOTE}")
            here = (*path, key.value)
            if key.value in own:
                first = own[key.value].line
                raise Mistake(key.line, here, f"duplicate key, first on line {first}; keep one")
            own[key.value] = Entry(key.line, self._node(next(self._events), here, depth))
        if (merge := own.pop("<<", None)) is None:
            return own
        merged: dict[str, Entry] = {}
        for source in merge.node.value if isinstance(merge.node.value, list) else [merge.node]:
            if not isinstance(source.value, dict):
                raise Mistake(merge.line, (*path, "<<"), "only mappings can be merged; write `<<: *anchor`")
            for name, entry in source.value.items():
                if name not in own:
                    merged.setdefault(name, Entry(entry.line, entry.node, merged=True))
        return merged | own
