"""Checks on the settings that callers pass. Each returns the plain value, or raises ValueError."""

import math
from collections.abc import Collection
from numbers import Integral, Real


def whole_number(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        *first, last = (f'"{choice}"' for choice in choices)
        raise ValueError(f"{name} must be {', '.join(first)} or {last}, not {value!r}")
    return value


def checked_alpha(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"alpha must be a number of at least 0, not {value!r}")
    return float(value)


def checked_psi(value: object) -> int | None:
    """None stands for "auto"."""
    return None if value == "auto" else whole_number('psi, if not "auto",', value, 2)


def checked_seed(value: object) -> int:
    return whole_number("seed", value, 0) % (1 << 63)
