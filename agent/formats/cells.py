"""Cuts a line into cells and names them, for what a device prints and for a saved table alike."""

import re
from collections.abc import Callable, Sequence

from agent.formats.values import Refused

DECIMAL_COMMA = re.compile(r"[-+]?[0-9]++,[0-9]++(?:[eE][-+]?[0-9]++)?")


def split(text: str, separator: str, most_cuts: int = -1) -> list[str]:
    """The cells of one line, not yet trimmed. As a separator, a space stands for any run of blanks."""
    if '"' not in text:
        return text.split(None if separator == " " else separator, most_cuts)
    import csv  # few devices quote, and the daemon is smaller without it

    try:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise Refused("broken quotes") from None


def with_point(cell: str) -> str:
    """The cell with a decimal point, if it is a number with a decimal comma."""
    return cell.replace(",", ".") if DECIMAL_COMMA.fullmatch(cell) else cell


def column_names(header: Sequence[str], respell: Callable[[str], str] = str) -> tuple[str, ...]:
    """A name of its own for each column.

    >>> column_names(["t", "", "t"])
    ('t', 'c2', 't_3')
    """
    found: dict[str, None] = {}
    for index, cell in enumerate(header, 1):
        name = respell(cell or f"c{index}")
        while name in found:
            name = f"{name}_{index}"
        found[name] = None
    return tuple(found)
