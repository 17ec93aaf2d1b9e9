"""Tells one device's messages from the others on a shared topic, by the values of some fields."""

import re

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
