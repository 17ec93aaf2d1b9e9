"""Change-interval detection with the Isolation Distributional Kernel. NumPy only, no I/O.

What is named here, and `icid_lite.metrics`, is public. All but the results are loaded on first use. So a
daemon can start before NumPy has loaded, and never carries the offline part.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from icid_lite._results import Aspect, Change, Departure, How, Interval, Level, Move, Turn

_HOMES = {
    "_calibration": ["SPACING"],
    "_detector": ["Detector"],
    "memory.long_memory": ["LongMemory"],
    "_cost": ["cost"],
    "offline": ["KERNELS", "MEASURES", "Detection", "detect", "detect_points", "map_intervals"],
}
__all__ = [
    "KERNELS", "MEASURES", "SPACING", "Aspect", "Change", "Departure", "Detection", "Detector", "How",
    "Interval", "Level", "LongMemory", "Move", "Turn", "cost", "detect", "detect_points", "map_intervals",
]  # fmt: skip

if TYPE_CHECKING:
    from icid_lite._calibration import SPACING
    from icid_lite._cost import cost
    from icid_lite._detector import Detector
    from icid_lite.memory.long_memory import LongMemory
    from icid_lite.offline import KERNELS, MEASURES, Detection, detect, detect_points, map_intervals
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"icid_lite.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
