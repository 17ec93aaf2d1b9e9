"""Finds the fields that say true/false or ON/OFF. A decoder reads only those that it has been told of."""

import re
from collections.abc import Iterable

from agent.formats import Decoder, Unreadable
from agent.formats.values import SWITCH

MOST_LINES = 200  # that are searched, of each topic or file
# Before a colon or an equals sign it is a name, as in {"on": true}.
_STATE = re.compile(rf"""\b(?:{"|".join(SWITCH)})\b(?!["']?\s*[:=])""".encode(), re.IGNORECASE)


def mentions_one(line: bytes) -> bool:
    return bool(_STATE.search(line))


def find(lines: Iterable[bytes], header: tuple[str, ...] | None = None) -> frozenset[str]:
    """The fields that appear once those words are spelled as numbers, whatever the format.

    >>> sorted(find([b'{"door": {"on": true}, "t": 1, "mode": "off grid"}', b"relay=OFF t=2"]))
    ['door.on', 'relay']
    """
    lines = list(lines)
    new = _names((_STATE.sub(b"1", line) for line in lines), header) - _names(lines, header)
    return frozenset(new and new & _names(lines, header, new))  # "1 grid" is a number, but no switch


def _names(lines: Iterable[bytes], header: tuple[str, ...] | None, switches: Iterable[str] = ()) -> set[str]:
    decoder = Decoder(switches=switches)
    decoder.header = header
    results = (result for line in lines for result in decoder.decode(line))
    return {name for result in results if not isinstance(result, Unreadable) for name in result}
