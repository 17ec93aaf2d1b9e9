"""A field's unit: from the config, or else where its name leaves no doubt."""

import re

from agent.config import FieldSettings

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
