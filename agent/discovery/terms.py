"""The closed set of operations that describe where in a message a reading is, and the `Read`s made of them.

They give what Home Assistant would, with one difference: what a message does not say is never made up. An
absent or null key is no reading, whatever `default(0)`, `float(0)` or an `else` would put in its place.
"""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from agent.discovery.entity import Payload

MAX_TEXT = 1024  # the longest string or list that is searched, cut or converted
_LARGEST = 1e30


class Term(NamedTuple):
    operation: str
    parts: tuple["Term", ...] = ()
    value: Any = None  # of a constant, a path or a test


TEXT = Term("text")  # the whole payload


def constant(value: str | float | None) -> Term:
    """Its operation holds its type, since `True` equals `1` but is not written alike."""
    return Term(f"constant {type(value).__name__}", (), value)


def path(*keys: str | int) -> Term:
    return Term("path", (), keys)


def _numeric(value: Any) -> Any:
    """Keeps `*` from repeating a string, and whole numbers from growing without end."""
    if not abs(value) < _LARGEST:
        raise ValueError
    return value


def _text(value: Any) -> str:
    if isinstance(value, list | dict) or value is None or len(text := str(value)) > MAX_TEXT:
        raise ValueError
    return text


def _float(value: Any, _default: Any = None) -> float:
    return float(_numeric(float(_text(value) if isinstance(value, str) else value)))


def _int(value: Any, _default: Any = None, base: int = 10) -> int:
    return int(_float(value) if base == 10 else _numeric(int(_text(value), base)))


def _round(value: Any, digits: int | None = 0, method: str | None = None, _default: Any = None) -> float:
    if method in ("floor", "ceil"):
        scale = 10.0 ** (digits or 0)
        return (math.floor if method == "floor" else math.ceil)(_float(value) * scale) / scale
    if method == "half":
        return round(_float(value) * 2) / 2
    return round(_float(value), digits or None)


def _bool(value: Any, _default: Any = None) -> bool:
    if not isinstance(value, str):
        return bool(_numeric(value))
    words = ("0", "false", "no", "off", "disable", "1", "true", "yes", "on", "enable")
    return words.index(_text(value).strip().lower()) >= len(words) / 2


def _arithmetic(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: operation(_numeric(left), _numeric(right))


def _item(whole: Any, key: Any) -> Any:
    if key == 0 and isinstance(whole, int | float):
        return whole  # Tasmota may announce a list of phases, and then send the first alone
    try:
        return whole[key]
    except (LookupError, TypeError):
        return None


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "float": _float,
    "int": _int,
    "round": _round,
    "bool": _bool,
    "abs": abs,
    "multiply": lambda value, factor: _float(value) * _numeric(factor),
    "bitwise_and": _arithmetic(operator.and_),
    "min": min,
    "max": max,
    "is_number": lambda value: _number(value) is not None,
    "string": _text,
    "lower": lambda value: _text(value).lower(),
    "upper": lambda value: _text(value).upper(),
    "trim": lambda value: _text(value).strip(),
    "strip": lambda value, *marks: _text(value).strip(*marks),
    "split": lambda value, *how: _text(value).split(*how),
    "replace": lambda value, old, new: _text(_text(value).replace(old, _text(new))),
    "startswith": lambda value, start: _text(value).startswith(start),
    "endswith": lambda value, end: _text(value).endswith(end),
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": _arithmetic(operator.add),
    "-": _arithmetic(operator.sub),
    "*": _arithmetic(operator.mul),
    "/": _arithmetic(operator.truediv),
    "//": _arithmetic(operator.floordiv),
    "%": _arithmetic(operator.mod),
    "**": _arithmetic(math.pow),
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "in": lambda part, whole: part in whole,
    "not": operator.not_,
    "item": _item,
    "slice": lambda whole, start, end: _text(whole)[start:end],
    "list": lambda *values: list(values),
    "table": lambda *pairs: dict(pairs),
}
TESTS: dict[str, Callable[[Any], bool]] = {
    "defined": lambda value: value is not None,
    "undefined": lambda value: value is None,
    "none": lambda value: value is None,
    "number": lambda value: isinstance(value, int | float),
    "string": lambda value: isinstance(value, str),
    "true": lambda value: value is True,
    "false": lambda value: value is False,
}


def _value(term: Term, payload: Payload) -> Any:
    """None for what is absent, and for all that is made of it."""
    operation, parts, value = term
    if operation == "path":
        found = payload.json
        for key in value:
            found = _item(found, key)
        return found
    if operation == "text":
        return payload.text or None
    if operation.startswith("constant"):
        return value
    first = _value(parts[0], payload) if parts else None
    if operation == "is":
        return TESTS[value](first)
    if operation == "if":
        return None if first is None else _value(parts[1 if first else 2], payload)
    if operation == "and":
        return first and _value(parts[1], payload)
    if operation == "or":
        return first or (first if (second := _value(parts[1], payload)) is None else second)
    if operation == "default":
        return _value(parts[1], payload) if first is None and _has_fallback(term, payload) else first
    values = [first, *(_value(part, payload) for part in parts[1:])][: len(parts)]
    for part, each in zip(parts, values, strict=True):
        if each is None and part != constant(None):
            return None
        if isinstance(each, str | list | dict) and len(each) > MAX_TEXT:
            return None
    return _OPERATIONS[operation](*values)


def _has_fallback(default: Term, payload: Payload) -> bool:
    """A constant may stand in for a state that a table lacks, but not for a key that the message lacks."""
    wanted, *fallback = default.parts
    if not fallback:
        return False
    is_look_up = wanted.operation == "item" and wanted.parts[0].operation == "table"
    return _value(wanted.parts[1], payload) is not None if is_look_up else any(sources(fallback[0]))


def depth_of(term: Term) -> int:
    depth, level = 0, [term]
    while level:
        depth, level = depth + 1, [part for each in level for part in each.parts]
    return depth


def walk(term: Term) -> Iterator[Term]:
    """It and all its parts. Of an `if`, the results come before the condition."""
    yield term
    for part in (*term.parts[1:], term.parts[0]) if term.operation == "if" else term.parts:
        yield from walk(part)


def sources(term: Term) -> list[Term]:
    """What it reads of a message: its paths, less those that only lead to others, or else the text."""
    found = list(dict.fromkeys(each for each in walk(term) if each.operation in ("path", "text")))
    leading = {each.value[:end] for each in found if each != TEXT for end in range(len(each.value))}
    return [each for each in found if each != TEXT and each.value not in leading] or found


def key_of(term: Term) -> str:
    """The dotted path of the value that it reads. Empty for a bare payload."""
    keys = next((each.value for each in sources(term)), None) or ()
    return ".".join(str(key) for key in keys if key != "")


def _number(value: Any) -> float | None:
    try:
        return None if isinstance(value, bool) else _float(value)
    except (ValueError, TypeError, OverflowError):
        return None


@dataclass(frozen=True)
class _TermRead:
    term: Term

    @cached_property
    def _sources(self) -> list[Term]:
        return sources(self.term)

    def _rendered(self, payload: Payload) -> str | None:
        try:
            if all(_value(source, payload) is None for source in self._sources):
                return None
            return _text(_value(self.term, payload)).strip()
        except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
            return None


@dataclass(frozen=True)
class Number(_TermRead):
    def __call__(self, payload: Payload) -> float | None:
        return _number(self._rendered(payload))


@dataclass(frozen=True)
class Switch(_TermRead):
    on: tuple[str, ...]
    off: tuple[str, ...]

    def __call__(self, payload: Payload) -> float | None:
        text = self._rendered(payload)
        return 1.0 if text in self.on else 0.0 if text in self.off else None
