"""The plain demo's pump, which runs well and then springs a leak."""

from collections.abc import Iterator
from random import Random

# Enough to learn from and then watch a healthy pump, and enough to be sure of the leak.
_HEALTHY_INTERVALS = 20
_LEAKING_INTERVALS = 6


def leak_at(window: int) -> int:
    return _HEALTHY_INTERVALS * window


def pump_readings(window: int, seed: int = 0) -> Iterator[dict[str, float]]:
    """Motor current in amperes and outlet pressure in bar. The leak shows in the pressure alone."""
    noise = Random(seed)
    for sample in range((_HEALTHY_INTERVALS + _LEAKING_INTERVALS) * window):
        pressure = 2.1 if sample < leak_at(window) else 1.4
        yield {"current": round(noise.gauss(3.2, 0.04), 3), "pressure": round(noise.gauss(pressure, 0.05), 3)}
