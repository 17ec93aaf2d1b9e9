"""The kinds of value that a setting can have, as data that both the reader and a schema can use.

A scalar kind turns typed text into a value, or raises ValueError("cause; cure").
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

MAX_NAME = 100  # bytes; leaves room for a suffix where a name becomes a file name
MAX_SENTENCE = 200
MAX_TEXT = 65_535  # bytes; the longest string that MQTT can carry


def quote(text: str) -> str:
    """Typed text as it may stand in a message: short, and with no control characters."""
    text = without_url(text)
    short = text if len(text) <= 40 else text[:40] + "..."
    return f'"{short}"' if short.isprintable() else repr(short)


def without_url(text: str) -> str:
    """A URL under the wrong key is as secret as under the right one."""
    return re.sub(r"://.*", "://...", text, flags=re.DOTALL)


class Scalar:
    def parse(self, text: str) -> Any:
        raise NotImplementedError


@dataclass(frozen=True)
class Integer(Scalar):
    low: int
    high: int
    word: str | None = None  # accepted in place of a number

    def parse(self, text: str) -> int | str:
        if self.word and text.lower() == self.word:
            return self.word
        cure = f"use a whole number from {self.low} to {self.high}"
        cure += f", or {self.word}" if self.word else ""
        match = re.fullmatch(r"([+-]?[0-9](?:_?[0-9]){0,99})(?:\.0*)?", text.strip())
        if not match:
            raise ValueError(f"{quote(text)} is not a whole number; {cure}")
        if not self.low <= (value := int(match[1])) <= self.high:
            raise ValueError(f"{quote(text)} is out of range; {cure}")
        return value


@dataclass(frozen=True)
class Number(Scalar):
    low: float
    high: float

    def parse(self, text: str) -> float:
        cure = f"use a number from {self.low:g} to {self.high:g}"
        try:
            value = float(text.replace("\N{MINUS SIGN}", "-"))  # as copied from a web page
        except ValueError:
            point = ", with a decimal point" if "," in text else ""
            raise ValueError(f"{quote(text)} is not a number; {cure}{point}") from None
        if not self.low <= value <= self.high:  # NaN fails this too
            raise ValueError(f"{quote(text)} is out of range; {cure}")
        return value


UNITS = {"ms": 0.001, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60}
UNITS |= {"h": 3600, "hr": 3600, "hour": 3600, "d": 86_400, "day": 86_400}


@dataclass(frozen=True)
class Duration(Scalar):
    """Seconds, from `90s`, `10 min` or `1h30m`. A bare number is seconds."""

    low: float = 0
    high: float = 365 * 86_400

    def parse(self, text: str) -> float:
        part = r"([0-9]++(?:\.[0-9]++)?|\.[0-9]++) *+([a-z]*+) *+"
        typed = text.strip().lower()
        parts = re.findall(part, typed) if re.fullmatch(f"(?>(?:{part})+)", typed) else []
        if len(parts) == 1 and not parts[0][1]:
            parts = [(parts[0][0], "s")]
        units = [UNITS.get(unit) or UNITS.get(unit.removesuffix("s"), 0) for _, unit in parts]
        if not parts or not all(units):
            raise ValueError(f"{quote(text)} is not a duration; write it like 30s, 10m, 1h30m or 2d")
        seconds = sum(float(number) * unit for (number, _), unit in zip(parts, units, strict=True))
        if not self.low <= seconds <= self.high:
            cure = f"use {spell_duration(self.low)} to {spell_duration(self.high)}"
            raise ValueError(f"{quote(text)} is out of range; {cure}")
        return seconds


class AutoDuration(Duration):
    """A duration, `auto` (None) or `never` (infinite)."""

    WORDS: ClassVar = {"auto": None, "never": math.inf}

    def parse(self, text: str) -> Any:
        if text.lower() in self.WORDS:
            return self.WORDS[text.lower()]
        try:
            return super().parse(text)
        except ValueError as error:
            raise ValueError(f"{error}, or auto or never") from None


class Seconds(float):
    """A window given as a duration, until its stream's `every` turns it into samples."""


class NotSet(str):
    """A default that the config has not chosen itself."""


class Window(Integer):
    """A count of samples, or a duration with its unit."""

    def parse(self, text: str) -> Any:
        try:
            seconds = Duration().parse(text) if text[-1:].isalpha() else None
        except ValueError:
            seconds = None
        return super().parse(text) if seconds is None else Seconds(seconds)


def spell_duration(seconds: float) -> str:
    """In the largest unit that divides it."""
    unit = next((unit for unit in "dhm" if seconds and seconds % UNITS[unit] == 0), "s")
    return f"{seconds / UNITS[unit]:.10g}{unit}"


@dataclass(frozen=True)
class Choice(Scalar):
    spellings: Mapping[str, Any]  # matched in any letter case

    def parse(self, text: str) -> Any:
        for spelling, value in self.spellings.items():
            if spelling.lower() == text.lower():
                return value
        raise ValueError(f"{quote(text)} is not a choice; use {' or '.join(self.spellings)}")


class Switch(Choice):
    """Yes or no in place of a section. What else stands there is not quoted: it may be a login."""

    def parse(self, text: str) -> Any:
        try:
            return super().parse(text)
        except ValueError:
            cure = "write `key: value` lines such as `host: ...`, or false for none"
            raise ValueError(f"takes settings, not a value or list; {cure}") from None


class Text(Scalar):
    def parse(self, text: str) -> str:
        if not text.strip():
            raise ValueError("is empty; give it a value")
        if any(map(_is_control, text)):
            raise ValueError("holds a control character; use one line of plain text")
        if len(text.encode()) > MAX_TEXT:
            raise ValueError(f"is longer than {MAX_TEXT} bytes; shorten it")
        return text


def _is_control(character: str) -> bool:
    """Controls, line separators, surrogates and noncharacters. Brokers drop a client that sends most."""
    code = ord(character)
    ranges = (0, 0x1F), (0x7F, 0x9F), (0x2028, 0x2029), (0xD800, 0xDFFF), (0xFDD0, 0xFDEF)
    return not character.isprintable() and (code & 0xFFFE == 0xFFFE or any(a <= code <= b for a, b in ranges))


class Sentence(Text):
    def parse(self, text: str) -> str:
        if len(text := super().parse(text.strip())) > MAX_SENTENCE:
            raise ValueError(f"is longer than {MAX_SENTENCE} characters; shorten it")
        return text


class Secret(Text):
    """Text that is never shown."""

    def parse(self, text: str) -> str:
        return text and super().parse(text)


class FilePath(Text):
    """A path, which the reader takes as relative to the config file."""


class Credential(Text):
    """The name of a file in systemd's folder of credentials."""

    def parse(self, text: str) -> str:
        if "/" in super().parse(text) or text in (".", ".."):
            raise ValueError("not a credential's name; give the name that stands in LoadCredential=")
        return text


class Name(Text):
    """One level of a topic."""

    def parse(self, text: str) -> str:
        super().parse(text)
        if found := re.search("[/+#]", text):
            raise ValueError(f'a name becomes a topic level, so it cannot hold "{found[0]}"; use - or _')
        if text in (".", ".."):
            raise ValueError(f"{quote(text)} is not a name; use letters or digits")
        if len(text.encode()) > MAX_NAME:
            raise ValueError(f"a name is at most {MAX_NAME} bytes long; shorten it")
        return text


class Pattern(Text):
    """A regular expression whose named groups are fields."""

    def parse(self, text: str) -> str:
        # Most other languages name a group without the P.
        text = re.sub(r"(?<!\\)\(\?<(?=\w+>)", "(?P<", super().parse(text))
        try:
            groups = re.compile(text).groupindex
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"not a regular expression: {error}; mend it, in single quotes") from None
        if not groups:
            raise ValueError("has no named group; name each field, as in 'T=(?P<temp>[-0-9.]+)'")
        return text


@dataclass(frozen=True)
class Several:
    """A list of values, which becomes a tuple. One value needs no brackets."""

    item: "Scalar | Section"


@dataclass(frozen=True)
class Section:
    """A mapping that becomes the dataclass `cls`."""

    cls: type[Any]
    short: str | None = None  # the key that a lone value stands for
    required: tuple[str, ...] = ()
    inherits: bool = False  # starts from the top-level section of the same name


@dataclass(frozen=True)
class Named:
    """Sections or values under names that the user chooses."""

    section: Section | Scalar
    names: Text = field(default_factory=Text)
    listed: bool = False  # may be written as a list, or as one name


Kind = Scalar | Several | Section | Named
