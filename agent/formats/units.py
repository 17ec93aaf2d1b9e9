"""Keeps a field in one unit when a device changes between W and kW, or mA and A."""

_PREFIXES = {"n": -9, "µ": -6, "μ": -6, "u": -6, "m": -3, "c": -2, "d": -1, "h": 2, "k": 3, "K": 3}
_PREFIXES |= {"M": 6, "G": 9}
# The spellings of each unit, and the prefixes that it is met with.
_SCALED = {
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
}
_PLAIN = (
    "°C ºC ℃ C",
    "°F ºF ℉ F",
    "% %RH",
    "lb lbs LB",
    "oz",
    "gn GN",
    "ct",
    "psi",
    "kn",
    "km/h",
    "m/s",
    "mph",
)

KNOWN: dict[str, tuple[str, int]] = {
    prefix + spelling: (spellings.split()[0], _PREFIXES.get(prefix, 0))
    for spellings, prefixes in (_SCALED | dict.fromkeys(_PLAIN, "")).items()
    for spelling in spellings.split()
    for prefix in ("", *prefixes)
} | {"KG": ("g", 3), "t": ("g", 6), "ppm": ("ppm", 0), "ppb": ("ppm", -3)}
"""By spelling: the unit without its prefix, and the power of ten."""
KNOWN |= {"m³": ("l", 3), "m3": ("l", 3), "m³/h": ("l/h", 3), "m3/h": ("l/h", 3)}


def in_first_unit(name: str, value: float, unit: str, first: dict[str, str], most: int) -> tuple[str, float]:
    """The field and its value, in the unit that it first came in. `first` remembers up to `most` of those.

    A unit that no prefix turns into the first makes a field of its own.

    >>> first = {}
    >>> [in_first_unit("p", *each, first, 9) for each in [(820.0, "W"), (1.1, "kW"), (3.0, "mA")]]
    [('p', 820.0), ('p', 1100.0), ('p (A)', 3.0)]
    """
    base, power = KNOWN[unit]
    if KNOWN[first.get(name, unit)][0] != base:
        name = f"{name} ({base})"
    if name not in first and len(first) < most:
        first[name] = unit
    shift = power - KNOWN[first.get(name, unit)][1]
    return name, float(f"{value * 10.0**shift:.15g}") if shift else value
