"""Reads what people save, through the decoder that reads what devices send."""

from agent.tools.recordings.files import Record
from agent.tools.recordings.records import read

__all__ = ["Record", "read"]
