"""Reads what people save, through the decoder that reads what devices send."""

from agent.recordings.records import Record, read

__all__ = ["Record", "read"]
