"""Tells a file of an instrument's lines from a table, which it can look much like."""

from collections.abc import Iterable

from agent.formats import logs
from agent.formats.decoder import FORMATS, GENERAL
from agent.formats.lines import unframed
from agent.formats.values import Context, Refused


def is_instrument(lines: Iterable[bytes]) -> bool:
    """Whether most of these lines are in a format that only a `Decoder` reads rightly."""
    context, lead = Context(recording=True), 0
    for line in lines:
        if text := unframed(line.decode(errors="replace")).strip():
            name = _format_of(text, context)
            # `temp 21.5` is also how a topic and its payload are saved.
            spaced = name == "labelled" and not set(text) & set("\t,;|")
            lead += 1 if name and name not in GENERAL and not spaced else -1
    return lead > 0


def _format_of(text: str, context: Context) -> str:
    name = ""
    try:
        text = logs.unwrap(text)
        for name, parse in FORMATS.items():
            if parse(text, context) is not None:
                return name
    except Refused:
        return name
    return ""
