"""Puts together JSON that a device prints over several lines.

Read singly, such lines would pass for samples with other names. So the lines of a document whose
start was missed are refused.
"""

import re

from agent.formats.json_text import is_unfinished, outline
from agent.formats.values import EXCERPT, Unreadable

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
