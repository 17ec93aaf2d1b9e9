"""Change-interval detection with the Isolation Distributional Kernel. NumPy only, no I/O."""

from icid_lite._detector import Detector
from icid_lite._results import Change, Interval, Level, Move

__all__ = ["Change", "Detector", "Interval", "Level", "Move"]
