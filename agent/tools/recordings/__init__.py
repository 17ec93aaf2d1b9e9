"""Reads what people save, through the decoder that reads what devices send."""

from agent.tools.recordings.parts import Messages, Part, Skipped
from agent.tools.recordings.reader import read

__all__ = ["Messages", "Part", "Skipped", "read"]
