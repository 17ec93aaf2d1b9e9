"""Value templates, parsed into terms. A template is a stranger's text, and is never run.

A term is one of the few operations in `terms.py`. None loops or calls out, so the work of reading a message
is bounded by the template's length. Whatever else Jinja allows is refused with a reason.
"""

import re
from collections.abc import Callable
from functools import lru_cache

from agent.discovery.terms import FUNCTIONS, TESTS, TEXT, Term, constant, depth_of, path, sources

MAX_LENGTH = 4096  # characters. A table of a Z-Wave notification's states is among the longest
MAX_TOKENS = 500
MAX_DEPTH = 24

_TAG_START = re.compile(r"(\{[{%])[-+]?")
_TOKEN = re.compile(
    r"""\s*(-?[}%]\}|(?<=\.)\d+|\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|\w+|'[^'\\]*'|"[^"\\]*"|[=!<>]=|//|\*\*|\S)""",
    re.ASCII,
)
_TOO_LONG, _TOO_DEEP = "its template is too long", "its template is too deeply nested"
_ENDS = ("}}", "-}}", "%}", "-%}")
_CONSTANTS = {"true": True, "True": True, "false": False, "False": False, "none": None, "None": None}
_METHODS = ("split", "lower", "upper", "strip", "replace", "startswith", "endswith")
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "in")


class Unreadable(Exception):
    """Its text is the cause, in a few words for the owner."""


def parse(template: str) -> Term:
    """
    >>> parse("{{ value_json['a'].b }}")
    Term(operation='path', parts=(), value=('a', 'b'))
    """
    found = _term_or_cause(template) if len(template) <= MAX_LENGTH else _TOO_LONG
    if isinstance(found, str):
        raise Unreadable(found)
    return found


@lru_cache(256)
def _term_or_cause(template: str) -> Term | str:
    """Refusals are cached too, as all of a device's components may share one template."""
    try:
        parser = _Parser(_tokens(template))
        term = parser.body()
        parser.expect("")
    except Unreadable as error:
        return str(error)
    if depth_of(term) > MAX_DEPTH:
        return _TOO_DEEP
    return term if sources(term) else "its template reads nothing from the message"


def _tokens(template: str) -> list[str]:
    """The text between tags comes out as if it were `{{ 'text' }}`."""
    tokens: list[str] = []
    place = 0
    while True:
        start = _TAG_START.search(template, place)
        text = template[place : start.start() if start else None]
        if "{#" in text:
            raise Unreadable("its template has a comment")
        if text.strip():
            tokens += ["{{", f"'{text.strip()}'", "}}"]
        if not start:
            return tokens
        tokens.append(start[1])
        place, open_tables = start.end(), 0
        while tokens[-1] not in _ENDS:
            if not (token := _TOKEN.match(template, place)):
                raise Unreadable("its template is unfinished")
            if len(tokens) >= MAX_TOKENS:
                raise Unreadable(_TOO_LONG)
            word = "}" if open_tables and token[1] == "}}" else token[1]
            open_tables += (word == "{") - (word == "}")
            tokens.append(word)
            place = token.start(1) + len(word)
        tokens[-1] = tokens[-1].lstrip("-")


def _item(whole: Term, key: Term) -> Term:
    is_plain_key = key.operation in ("constant str", "constant int")
    if whole.operation == "path" and is_plain_key and len(whole.value) < MAX_DEPTH:
        return path(*whole.value, key.value)
    return Term("item", (whole, key))


def _call(name: str, arguments: list[Term]) -> Term:
    if name in ("default", "d"):
        return Term("default", tuple(arguments[:2]))
    if name == "iif" and len(arguments) >= 3:
        return Term("if", tuple(arguments[:3]))
    if name in ("is_defined", "from_json") and arguments[:1] == [TEXT]:
        return TEXT if name == "is_defined" else path()
    if name == "is_defined" and arguments:
        return arguments[0]
    if name not in FUNCTIONS:
        raise Unreadable(f'its template uses "{name[:30]}"')
    return Term(name, tuple(arguments))


class _Parser:
    """One method for each of Jinja's levels of precedence, the loosest first."""

    def __init__(self, tokens: list[str]) -> None:
        self._rest = ["", "", *reversed(tokens)]
        self._depth = 0

    def _take(self, *wanted: str) -> str:
        return self._rest.pop() if self._rest[-1] in wanted else ""

    def _refusal(self) -> Unreadable:
        word = self._rest[-2] if self._rest[-1] == "{%" else self._rest[-1]
        if word.isascii() and word.isidentifier():
            return Unreadable(f'its template uses "{word[:30]}"')
        return Unreadable("its template is not understood")

    def expect(self, token: str) -> None:
        if self._rest[-1] != token:
            raise self._refusal()
        self._rest.pop()

    def _name(self) -> str:
        if not (self._rest[-1].isascii() and self._rest[-1].isidentifier()):
            raise self._refusal()
        return self._rest.pop()

    def _nested(self, read: Callable[[], Term]) -> Term:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise Unreadable(_TOO_DEEP)
        term = read()
        self._depth -= 1
        return term

    def _statement(self, word: str) -> bool:
        if found := self._rest[-2:] == [word, "{%"]:
            del self._rest[-2:]
        return found

    def body(self) -> Term:
        """At most one value or one `if` block. Several side by side would make text, and no reading."""
        if self._take("{{"):
            term = self._expression()
            self.expect("}}")
            return term
        if not self._statement("if"):
            return constant(None)
        term = self._nested(self._branches)
        if not self._statement("endif"):
            raise self._refusal()
        self.expect("%}")
        return term

    def _branches(self) -> Term:
        condition = self._expression()
        self.expect("%}")
        then, otherwise = self.body(), constant(None)
        if self._statement("elif"):
            otherwise = self._nested(self._branches)
        elif self._statement("else"):
            self.expect("%}")
            otherwise = self.body()
        return Term("if", (condition, then, otherwise))

    def _expression(self) -> Term:
        return self._nested(self._conditional)

    def _conditional(self) -> Term:
        term = self._either()
        if not self._take("if"):
            return term
        condition = self._either()
        return Term("if", (condition, term, self._expression() if self._take("else") else constant(None)))

    def _chain(self, operand: Callable[[], Term], *operators: str) -> Term:
        term = operand()
        while operator := self._take(*operators):
            term = Term(operator, (term, operand()))
        return term

    def _either(self) -> Term:
        return self._chain(lambda: self._chain(self._comparison, "and"), "or")

    def _comparison(self) -> Term:
        if self._take("not"):
            return Term("not", (self._nested(self._comparison),))
        term = self._sum()
        if self._take("not"):
            self.expect("in")
            return Term("not", (Term("in", (term, self._sum())),))
        if operator := self._take(*_COMPARISONS):
            return Term(operator, (term, self._sum()))
        return term

    def _sum(self) -> Term:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Term:
        return self._chain(lambda: self._chain(self._filtered, "**"), "*", "/", "//", "%")

    def _filtered(self) -> Term:
        term = Term("-", (constant(0), self._selected())) if self._take("-") else self._selected()
        while mark := self._take("|", "is"):
            if mark == "|":
                term = _call(self._name(), [term, *self._arguments()])
                continue
            is_negated = self._take("not")
            if self._rest[-1].lower() not in TESTS:
                raise self._refusal()
            term = Term("is", (term,), self._name().lower())
            if is_negated:
                term = Term("not", (term,))
        return term

    def _arguments(self) -> list[Term]:
        return self._listed(self._argument, ")") if self._take("(") else []

    def _argument(self) -> Term:
        if self._rest[-2:] == ["=", "default"]:  # which is never used: see `terms.py`
            del self._rest[-2:]
            self._expression()
            return constant(None)
        return self._expression()

    def _listed(self, read: Callable[[], Term], end: str) -> list[Term]:
        terms = []
        while not self._take(end):
            terms.append(read())
            if self._rest[-1] != end:
                self.expect(",")
        return terms

    def _selected(self) -> Term:
        term = self._atom()
        while mark := self._take(".", "["):
            if mark == "[":
                term = self._subscript(term)
            elif self._rest[-1].isdecimal():
                term = _item(term, self._atom())
            elif self._rest[-2] != "(":
                term = _item(term, constant(self._name()))
            elif self._take("get"):
                key, *fallback = self._arguments() or [constant(None)]
                term = _call("default", [_item(term, key), *fallback]) if fallback else _item(term, key)
            elif self._rest[-1] in _METHODS:
                term = _call(self._name(), [term, *self._arguments()])
            else:
                raise self._refusal()
        return term

    def _subscript(self, whole: Term) -> Term:
        start = constant(None) if self._rest[-1] == ":" else self._expression()
        if self._take(":"):
            term = Term(
                "slice", (whole, start, constant(None) if self._rest[-1] == "]" else self._expression())
            )
        else:
            term = _item(whole, start)
        self.expect("]")
        return term

    def _pair(self) -> Term:
        key = self._expression()
        self.expect(":")
        return Term("list", (key, self._expression()))

    def _atom(self) -> Term:
        token = self._rest[-1]
        if self._take("("):
            terms = self._listed(self._expression, ")")
            return terms[0] if len(terms) == 1 else Term("list", tuple(terms))
        if self._take("["):
            return Term("list", tuple(self._listed(self._expression, "]")))
        if self._take("{"):
            return Term("table", tuple(self._listed(self._pair, "}")))
        if self._take("value", "value_json"):
            return TEXT if token == "value" else path()
        if self._take(*_CONSTANTS):
            return constant(_CONSTANTS[token])
        if len(token) > 1 and token[0] in "'\"":
            return constant(self._rest.pop()[1:-1])
        if re.fullmatch(r"[0-9]{1,20}(\.[0-9]+)?([eE][-+]?[0-9]+)?", token):
            self._rest.pop()
            return constant(int(token) if token.isdecimal() else float(token))
        if self._rest[-2] == "(":
            return _call(self._name(), self._arguments())
        raise self._refusal()
