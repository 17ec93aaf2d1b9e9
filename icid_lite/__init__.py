"""Change-interval detection with the Isolation Distributional Kernel. NumPy only, no I/O."""

from typing import TYPE_CHECKING

from icid_lite._detector import Detector
from icid_lite._results import Change, Interval, Level, Move

__all__ = ["Change", "Detection", "Detector", "Interval", "Level", "Move", "detect", "detect_points"]

if TYPE_CHECKING:
    from icid_lite._offline import Detection, detect, detect_points
else:

    def __getattr__(name: str) -> object:
        """The offline part is loaded on first use, so a daemon never carries it."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from icid_lite import _offline

        return getattr(_offline, name)
