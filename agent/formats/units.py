"""The table of units, by which a field stays in one unit when its values change between W and kW.

Live data and recordings convert alike. They differ in what they take for a unit: any word may follow a number
in a device's line, so there it must be in `KNOWN`, while an export's cells may hold all that `measure` reads.
"""

import re
from functools import lru_cache
from typing import NamedTuple


class Measure(NamedTuple):
    """Units with the same base can be converted."""

    base: str
    size: float  # how many of the base make one of the unit


_PREFIXES = {"n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "d": 1e-1, "h": 1e2}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_PREFIXES |= {"Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}

# The spellings of each unit, and the prefixes that devices give it.
_UNITS = {
    "W w": "µμumkKMG",
    "Wh wh WH": "mkKMG",
    "VA": "kKM",
    "VAh": "kKM",
    "var VAr VAR Var": "kKM",
    "varh VArh VARh": "kKM",
    "A a": "nµμumk",
    "Ah": "mk",
    "V v": "µμumkK",
    "Hz hz": "mkKMG",
    "Ω Ohm ohm": "mkKM",
    "J": "kMG",
    "Pa pa": "hkKM",
    "bar Bar": "m",
    "g": "µμumkK",
    "l L": "mcdhk",
    "l/h L/h": "m",
    "l/min L/min": "m",
    "m": "µμumck",
    "s": "nµμum",
    "lx lux": "k",
    "Sv/h": "nµμum",
    "S/cm": "µμum",
    "g/m³ g/m3": "µμum",
    "°C ºC ℃ C": "",
    "°F ºF ℉ F": "",
    "% %RH": "",
    "lb lbs LB": "",
    "oz": "",
    "gn GN": "",
    "ct": "",
    "ppm": "",
    "psi": "",
    "kn": "",
    "km/h": "",
    "m/s": "",
    "mph": "",
}
# Units that are a multiple of another, although no prefix says so.
_MULTIPLES = {
    "bar": Measure("Pa", 1e5),
    "KG": Measure("g", 1e3),
    "t": Measure("g", 1e6),
    "m³": Measure("l", 1e3),
    "m3": Measure("l", 1e3),
    "ppb": Measure("ppm", 1e-3),
    "min": Measure("s", 60.0),
    "h": Measure("s", 3600.0),
    "hour": Measure("s", 3600.0),
    "day": Measure("s", 86400.0),
    "week": Measure("s", 604800.0),
}
# In an export these take any prefix but `d`, as dB is no tenth of a byte. Others do not: `kt` is a speed.
_SYMBOLS = "W Wh Wp VA VAh var VAr varh A Ah V Hz Pa bar g m l L J N Ω S s B b bps lx Sv % ppm ppb psi rpm"
_PREFIXED = re.compile(rf"([KMGT]i|[nµμumchkKMGT]|)({_SYMBOLS.replace(' ', '|')})")
# As a device without the sign prints them, or as they look in the wrong encoding: 'C, Â°C, ° C, degrees F.
ODD_DEGREES = (
    r"(?:(?:['`\u2019\u00b4\u02da\u1d52\u2070\ufffd?^øß]|Â[°º]) ?|(?:[°º]|(?i:deg(?:\.|rees?)?|grad)) )"
    r"(?i:c(?:elsius)?|f(?:ahrenheit)?)\b"
)
_ODD_DEGREES = re.compile(ODD_DEGREES)
_DEGREES = re.compile("^[°º]|^deg")

_SPELLINGS = {
    prefix + spelling: Measure(spellings.split()[0], _PREFIXES.get(prefix, 1.0))
    for spellings, prefixes in _UNITS.items()
    for spelling in spellings.split()
    for prefix in ("", *prefixes)
}

KNOWN: dict[str, str] = {spelling: unprefixed.base for spelling, unprefixed in _SPELLINGS.items()}
"""What is taken for a unit in a device's line, and the name of that unit without its prefix."""
KNOWN |= {spelling: _MULTIPLES[spelling].base for spelling in ("KG", "t", "m³", "m3", "ppb")}
KNOWN |= {"m³/h": "l/h", "m3/h": "l/h"}


@lru_cache(maxsize=256)
def with_degree_sign(unit: str) -> str | None:
    """
    >>> with_degree_sign("'C"), with_degree_sign("deg Fahrenheit"), with_degree_sign("rpm")
    ('°C', '°F', None)
    """
    if not _ODD_DEGREES.fullmatch(unit):
        return None
    return "°F" if "f" in unit.lower() else "°C"


@lru_cache(maxsize=256)
def measure(unit: str) -> Measure | None:
    """None for what is no unit.

    >>> measure("mbar"), measure("kWh/day").base
    (Measure(base='Pa', size=100.0), 'Wh/s')
    """
    top, per, bottom = _DEGREES.sub("", with_degree_sign(unit) or unit).partition("/")
    above = _simple(top)
    if not per:
        return above
    below = measure(bottom)
    return Measure(f"{above.base}/{below.base}", above.size / below.size) if above and below else None


def _simple(unit: str) -> Measure | None:
    """The measure of a unit that is no ratio."""
    if len(unit) > 3 and unit[:-1] in _SPELLINGS.keys() | _MULTIPLES.keys():
        unit = unit.removesuffix("s")  # `hours`
    if unit in _SPELLINGS:
        base, size = _SPELLINGS[unit]
    elif unit in _MULTIPLES:
        base, size = unit, 1.0
    elif prefixed := _PREFIXED.fullmatch(unit):
        prefix, symbol = prefixed.groups()
        base = _SPELLINGS[symbol].base if symbol in _SPELLINGS else symbol
        size = _PREFIXES.get(prefix, 1.0)
    else:
        return None
    multiple = _MULTIPLES.get(base, Measure(base, 1.0))
    return Measure(multiple.base, size * multiple.size)


def are_alike(one: str, other: str) -> bool:
    """Whether both are units, and one can be converted to the other."""
    first, second = measure(one), measure(other)
    return first is not None and second is not None and first.base == second.base


def converted(value: float, unit: str, wanted: str) -> float:
    """A value in another unit, which must be alike."""
    old, new = measure(unit), measure(wanted)
    if old is None or new is None or old.size == new.size:
        return value
    return rounded(value * old.size / new.size)


def rounded(value: float) -> float:
    return float(f"{value:.15g}")  # 1.1 kW is 1100 W, not 1100.0000000000002


def in_first_unit(name: str, value: float, unit: str, first: dict[str, str], most: int) -> tuple[str, float]:
    """The field and its value, in the unit that it first came in. `first` remembers up to `most` of those.

    A unit that cannot be converted to the first makes a field of its own.

    >>> first = {}
    >>> [in_first_unit("p", *each, first, 9) for each in [(820.0, "W"), (1.1, "kW"), (3.0, "mA")]]
    [('p', 820.0), ('p', 1100.0), ('p (A)', 3.0)]
    """
    if not are_alike(unit, first.get(name, unit)):
        name = f"{name} ({KNOWN[unit]})"
    if name not in first and len(first) < most:
        first[name] = unit
    return name, converted(value, unit, first.get(name, unit))
