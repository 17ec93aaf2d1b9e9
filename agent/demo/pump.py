"""A simulated pump that runs well for a while and then springs a leak."""

import random
from collections.abc import Iterator

FIELDS = ("current", "pressure")
WINDOW = 50
# Long enough to learn from, and then watch a healthy pump for a while.
LEAK_AT = 20 * WINDOW
LENGTH = LEAK_AT + 6 * WINDOW


def readings(seed: int = 0) -> Iterator[dict[str, float]]:
    """Motor current in amperes and outlet pressure in bar. The leak shows in the pressure alone."""
    noise = random.Random(seed)
    for sample in range(LENGTH):
        pressure = 2.1 if sample < LEAK_AT else 1.4
        yield {"current": round(noise.gauss(3.2, 0.04), 3), "pressure": round(noise.gauss(pressure, 0.05), 3)}
