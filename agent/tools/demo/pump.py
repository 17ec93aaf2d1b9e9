"""A simulated pump that runs well for a while and then springs a leak."""

import random
from collections.abc import Iterator

# In intervals: enough to learn from and then watch a healthy pump, and enough to be sure of the leak.
_HEALTHY = 20
_LEAKING = 6


def leak_at(window: int) -> int:
    return _HEALTHY * window


def readings(window: int, seed: int = 0) -> Iterator[dict[str, float]]:
    """Motor current in amperes and outlet pressure in bar. The leak shows in the pressure alone."""
    noise = random.Random(seed)
    for sample in range((_HEALTHY + _LEAKING) * window):
        pressure = 2.1 if sample < leak_at(window) else 1.4
        yield {"current": round(noise.gauss(3.2, 0.04), 3), "pressure": round(noise.gauss(pressure, 0.05), 3)}
