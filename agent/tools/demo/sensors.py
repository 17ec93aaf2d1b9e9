"""The simulated sensors, and what befalls them. Nothing here says what is worth an alert.

The page shows a house with four. The plain demo has a lone pump that runs well and then springs a leak.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from random import Random

from agent.store.history.layout import DAY, HOUR, MINUTE

PERIOD = 5 * MINUTE  # between a sensor's readings
PAST = 21 * DAY
# Seconds before the demo's start.
LEAK, OPEN_DOOR, LOOSE_CABLE = 6 * HOUR, 9.3 * DAY, 4.2 * DAY

Reading = dict[str, float]


@dataclass(frozen=True)
class Sensor:
    # Given the time, the seconds since the demo's start (negative in its past), and a source of noise.
    read: Callable[[float, float, Random], Reading]
    settings: dict[str, object] = field(default_factory=dict)


def _daily(wall: float, peak: float) -> float:
    """From -1 to 1, which it reaches at the local hour `peak`."""
    return math.cos(math.tau * (wall + time.localtime(wall).tm_gmtoff - peak * HOUR) / DAY)


def _approach(seconds: float, scale: float) -> float:
    """0 until `seconds` is positive, and then ever closer to 1."""
    return 1 - math.exp(-max(0.0, seconds) / scale)


def _pump(wall: float, since: float, noise: Random) -> Reading:
    demand, leak = _daily(wall, 18), _approach(since + LEAK, HOUR)
    return {
        "pressure": round(noise.gauss(2.6 - 0.06 * demand - 1.1 * leak, 0.04), 2),
        "current": round(noise.gauss(3.2 + 0.05 * demand + 0.45 * leak, 0.04), 2),
    }


def _freezer(wall: float, since: float, noise: Random) -> Reading:
    # The compressor cools for a third of each cycle, and no two cycles are quite as long.
    phase = (since / (67 * MINUTE) + 0.3 * math.sin(since / (2.3 * HOUR))) % 1
    cycle = min(1.5 * phase, 3 * (1 - phase))
    opened = since + OPEN_DOOR
    door = _approach(opened, HOUR) * (1 - _approach(opened - 3 * HOUR, 0.7 * HOUR))
    return {"temperature": round(noise.gauss(-20.5 + 2.4 * cycle + 14 * door, 0.1), 1)}


def _boiler(wall: float, since: float, noise: Random) -> Reading:
    heating = 1 / (1 + math.exp(-6 * (_daily(wall, 14) + 0.4)))  # it is set back at night
    flow = 36 + 22 * heating + 1.2 * math.sin(since / (0.53 * DAY))
    return {"flow": round(noise.gauss(flow, 0.6), 1), "return": round(noise.gauss(10 + 0.62 * flow, 0.4), 1)}


def _cellar(wall: float, since: float, noise: Random) -> Reading:
    if 0 <= since + LOOSE_CABLE < 7 * HOUR:
        return {}
    weather = math.sin(since / (0.7 * DAY)) + 0.5 * math.sin(since / (0.29 * DAY))
    return {
        "temperature": round(noise.gauss(12.4 + 0.5 * _daily(wall, 17) + 0.2 * weather, 0.05), 1),
        "humidity": round(noise.gauss(63 - 1.5 * _daily(wall, 17) + weather, 0.4), 1),
    }


SENSORS = {
    "pump": Sensor(_pump, {"fields": {"pressure": {"below": 1.8, "for": "30m"}, "current": {}}}),
    "freezer": Sensor(_freezer, {"fields": {"temperature": {"above": -12, "for": "30m"}}}),
    "boiler": Sensor(_boiler),
    "cellar": Sensor(_cellar),
}


# The lone pump: enough to learn from and then watch a healthy pump, and enough to be sure of the leak.
_HEALTHY_INTERVALS = 20
_LEAKING_INTERVALS = 6


def leak_at(window: int) -> int:
    return _HEALTHY_INTERVALS * window


def pump_readings(window: int, seed: int = 0) -> Iterator[Reading]:
    """Motor current in amperes and outlet pressure in bar. The leak shows in the pressure alone."""
    noise = Random(seed)
    for sample in range((_HEALTHY_INTERVALS + _LEAKING_INTERVALS) * window):
        pressure = 2.1 if sample < leak_at(window) else 1.4
        yield {"current": round(noise.gauss(3.2, 0.04), 3), "pressure": round(noise.gauss(pressure, 0.05), 3)}
