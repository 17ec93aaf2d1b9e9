"""Reads what people save, through the decoder that reads what devices send."""

from agent.blocks import Block
from agent.tools.recordings.parts import Messages, Part, Skipped
from agent.tools.recordings.reader import read

__all__ = ["Block", "Messages", "Part", "Skipped", "read"]
