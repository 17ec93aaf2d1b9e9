"""Reads what people save, through the decoder that reads what devices send."""

from agent.recordings.files import Record
from agent.recordings.records import read

__all__ = ["Record", "read"]
