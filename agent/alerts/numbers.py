"""Numbers with as many digits as a person needs, and their units."""

import math
import re

from agent.config import FieldSettings
from agent.device_classes import word_for

# Rounding may shift two numbers by this share of the move between them.
ROUNDING = 0.1


def apart(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A value and a range that it lies outside of, to one decimal place that shows the gap and both sizes.

    >>> apart(9.4321, 3.0987, 5.2111), apart(126.2, 0.0004, 85.3), apart(101325.4, 101324.91, 101325.01)
    (('9.4', '3.1', '5.2'), ('126', '0', '85'), ('101325.4', '101324.91', '101325.01'))
    """
    gap, size = max(value - high, low - value), max(abs(value), abs(low), abs(high))
    if not (gap > 0 and 1e-6 <= size < 1e15):
        return plain(value, 3), plain(low, 3), plain(high, 3)
    # One wild value must not round its range away.
    finest = min(
        gap / 3, size / 10, max(abs(low), abs(high), high - low) / 10 or math.inf, (high - low) or math.inf
    )
    decimals = min(max(0, -math.floor(math.log10(max(finest, gap / 1e4)))), 15)
    first, second, third = (plain(round(figure, decimals), 15) for figure in (value, low, high))
    return first, second, third


def numbers(old: float, new: float) -> tuple[str, str]:
    """Both with the fewest digits, from two, that show how far apart they are."""
    for digits in range(2, 18):
        texts = plain(old, digits), plain(new, digits)
        if abs(float(texts[0]) - old) + abs(float(texts[1]) - new) <= ROUNDING * abs(new - old):
            break
    # Readings that are exact with one digit more are shown as the sensor gave them.
    exact = plain(old, digits + 1), plain(new, digits + 1)
    return exact if digits > 3 and (float(exact[0]), float(exact[1])) == (old, new) else texts


def beside(value: float, limit: float) -> str:
    """With the fewest digits, from three, that keep it on its side of the limit.

    >>> beside(-11.2345, -15), beside(-14.9996, -15)
    ('-11.2', '-14.9996')
    """
    texts = (plain(value, digits) for digits in range(3, 18))
    return next((t for t in texts if abs(float(t) - value) <= abs(value - limit) / 2), plain(value, 15))


def plain(value: float, digits: int) -> str:
    """Whole digits are never rounded away, and only extremes get an exponent."""
    if not value:
        return "0"
    if not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


# By the last words of a name, in lower case. One letter alone is as often a phase or a channel as a unit.
_SUFFIXES = {
    r"(?:temp\w*|t)_c|celsius|degc": "°C",
    r"(?:temp\w*|t)_f|fahrenheit|degf": "°F",
    r"power_w|watts": "W",
    r"(?:volts?|voltage)_v|volts": "V",
    r"current_a|amps": "A",
    r"pct|percent": "%",
    r"m3": "m³",
    r"mg_l": "mg/L",
    **{unit.lower(): unit for unit in "kW kWh Wh mA mV Hz hPa kPa bar psi ppm ppb lux rpm mm".split()},
    # Tasmota's names.
    r"^energy_power": "W",
    r"^energy_voltage": "V",
    r"^energy_current": "A",
    r"^energy_total": "kWh",
}
_BRACKETED = re.compile(r"[(\[]([^\d\s()\[\]][^()\[\]]{0,9})[)\]]$")


def unit_of(name: str, settings: FieldSettings | None) -> str:
    """
    >>> [unit_of(name, None) for name in ("temp_c", "Flow (l/min)", "ENERGY.Power", "phase_c", "value")]
    ['°C', 'l/min', 'W', '', '']
    """
    words = re.sub(r"\W", "_", name.lower())
    named = (unit for suffix, unit in _SUFFIXES.items() if re.search(f"(?:^|_)(?:{suffix})$", words))
    unit = (settings and settings.unit) or (
        found[1] if (found := _BRACKETED.search(name)) else next(named, "")
    )
    return f"{unit}/s" if unit and settings and settings.rate else unit


def spaced(unit: str) -> str:
    """As it follows a number."""
    return f" {unit}" if unit[:1] not in ("", "%") else unit


_RATES = {
    "Wh": ("W", 3600),
    "kWh": ("kW", 3600),
    "MWh": ("kW", 3_600_000),
    "J": ("W", 1),
    "kJ": ("kW", 1),
    "MJ": ("kW", 1000),
    **{unit: (f"{unit}/min", 60) for unit in ("L", "l", "mL", "gal")},
}


def rate_unit(unit: str) -> tuple[str, float]:
    """For a meter that counts in `unit`: how people give its rate, and the factor from a rise per second."""
    return _RATES.get(unit, (f"{unit}/h", 3600))


def reading(value: float, unit: str, settings: FieldSettings) -> str:
    """A switch's in a word, and a meter's in the unit of its rate."""
    if settings.rate and unit:
        unit, factor = rate_unit(unit.removesuffix("/s"))
        value *= factor
    return word_for(settings.class_, value) or plain(value, 3) + spaced(unit)
