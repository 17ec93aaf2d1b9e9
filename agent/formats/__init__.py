"""Bytes in, readings out: what devices print and publish. No I/O and no NumPy."""

from agent.formats.bulk_parse import LEAST_RUN
from agent.formats.decoder import Decoder, is_instrument
from agent.formats.lines import LineSplitter
from agent.formats.spellings import SpellingDecoder, decoder_for
from agent.formats.values import MAX_DEPTH, MAX_FIELDS, MAX_LINE, MAX_MESSAGE, TIME, Reading, Unreadable

__all__ = [
    "LEAST_RUN",
    "MAX_DEPTH",
    "MAX_FIELDS",
    "MAX_LINE",
    "MAX_MESSAGE",
    "TIME",
    "Decoder",
    "LineSplitter",
    "Reading",
    "SpellingDecoder",
    "Unreadable",
    "decoder_for",
    "is_instrument",
]
