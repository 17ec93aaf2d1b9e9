"""Tells one device's messages from the others on a shared topic, by the values of some fields.

`select` keeps one device's readings. `split_by` keeps all, and ends each with a mark: a field whose name says
which device sent it. So the device travels with its sample wherever numbers do.
"""

import re
from collections.abc import Iterable, Mapping

DEVICE = "\0"  # begins a mark, and parts its keys and values
ANY = "\0"  # what `select` wants of a key of `split_by`
MAX_VALUE = 200  # characters

_DECIMAL = re.compile(r"([-+]?)([0-9]++)(?:\.([0-9]*+))?")
_HEX = re.compile(r"0x[0-9a-f]{1,32}")


def canonical(value: str | float) -> str:
    """One spelling for all that a person would call the same value.

    Digits are compared as text, so that long ids stay apart, and `12E3` is an id, not 12000.

    >>> {canonical(each) for each in ("012", "12.0", 12.0, "0x0C", '"12"')}
    {'12'}
    """
    if not isinstance(value, str):
        value = f"{value:.0f}" if value.is_integer() else repr(value)
    text = value.strip().strip('"').casefold()
    if _HEX.fullmatch(text):
        return str(int(text, 16))
    if match := _DECIMAL.fullmatch(text):
        sign, whole, fraction = match.groups("")
        return f"{sign.strip('+')}{whole.lstrip('0') or 0}.{fraction}".rstrip("0").rstrip(".")
    return text


def spelled(value: str | float) -> str:
    """A key's value as it stands in the name of a device's stream."""
    return value.strip().strip('"') if isinstance(value, str) else canonical(value)


class _Key(float):
    """Stands in a reading for the value of a key of `split_by`, which may be text."""

    text: str


def noted(value: str | float, wanted: str) -> float:
    """What a reading holds for a selecting field, until `selected` takes it out."""
    if wanted != ANY:
        return float(canonical(value) == wanted)
    key = _Key(1.0)
    key.text = spelled(value)
    return key


def selected(readings: list[dict[str, float]], select: Mapping[str, str]) -> list[dict[str, float]]:
    """The wanted readings, without their selecting fields. One that has keys and numbers gets its mark."""
    kept = []
    for reading in readings:
        notes = {name: reading.pop(name, 0.0) for name in select}
        if all(notes[name] for name, wanted in select.items() if wanted != ANY):
            mark = mark_for((name, note.text) for name, note in notes.items() if isinstance(note, _Key))
            kept.append(reading | {mark: 1.0} if mark and any(reading) else reading)
    return kept


def mark_for(keys: Iterable[tuple[str, str]]) -> str | None:
    """
    >>> device_of(mark_for([("model", "Nexus"), ("id", "7"), ("channel", "")]))
    {'model': 'Nexus', 'id': '7'}
    """
    parts = (f"{DEVICE}{key}{DEVICE}{text[:MAX_VALUE].replace(DEVICE, ' ')}" for key, text in keys if text)
    return "".join(parts) or None


def device_of(mark: str) -> dict[str, str]:
    parts = mark.split(DEVICE)
    return dict(zip(parts[1::2], parts[2::2], strict=False))
