"""Reads `--changes`: where in a recording the user knows that something changed."""

import os
import re
from collections.abc import Iterator

import numpy as np

from agent.errors import UserError
from agent.formats import times
from agent.tools.row_recorder import Segment

MAX_BYTES = 1_000_000

_SAMPLE = re.compile(r"[-+]?[0-9]{1,20}")
_NUMBER = re.compile(r"[0-9]{1,20}(?:\.[0-9]+)?")
_ELAPSED = re.compile(rf"({_NUMBER.pattern}) ?(s|ms)")
_COMPACT = re.compile(r"(20[0-9]{6})([0-9]{6})?")


def known_changes(text: str, segment: Segment) -> list[int]:
    """The sorted rows of `segment` that `text` names.

    `text` is a comma-separated list, or the path of a file with one entry a line. An entry is a sample
    number, as alerts count them, or a time, which stands for the earliest row at or after it.
    """
    rows = {_row(entry, segment, place) for place, entry in _entries(text)}
    if not rows:
        raise UserError(f'--changes: "{text}" names no change')
    return sorted(rows)


def _entries(text: str) -> Iterator[tuple[str, str]]:
    """Each entry, after the place to name if it is wrong."""
    if not os.path.exists(text):
        yield from (("--changes", entry) for entry in _split(text))
        return
    try:
        with open(text, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"--changes: cannot read {text}: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise UserError(f"--changes: {text} is over {MAX_BYTES // 10**6} MB; it should list only the changes")
    for number, line in enumerate(content.decode("utf-8-sig", "replace").splitlines(), 1):
        yield from ((f"{text}:{number}", entry) for entry in _split(line.partition("#")[0]))


def _split(text: str) -> Iterator[str]:
    """Cut at the commas, except those inside a time such as `Mon, Jan 5, 2026, 10:00`."""
    parts = text.split(",")
    while parts:
        size = next((n for n in (4, 3, 2) if _holds_commas(",".join(parts[:n]).strip(' "'))), 1)
        if entry := ",".join(parts[:size]).strip().strip('"'):
            yield entry
        del parts[:size]


def _holds_commas(text: str) -> bool:
    # After seconds, a comma and digits could be a fraction. In a list they are a sample number.
    return not re.search(r":[0-9]{2},[0-9]+$", text) and any(times.from_text(text, o) for o in times.ORDERS)


def _row(entry: str, segment: Segment, place: str) -> int:
    first, last = segment.first, segment.first + len(segment.times) - 1
    if _SAMPLE.fullmatch(entry) and first <= int(entry) <= last:
        return int(entry) - first
    if not (moments := _moments(entry)):
        if _SAMPLE.fullmatch(entry):
            raise UserError(f"{place}: the recording has samples {first} to {last}, and no sample {entry}")
        kinds = "a file, a sample number or a time" if place == "--changes" else "a sample number or a time"
        raise UserError(f'{place}: "{entry[:80]}" is not {kinds} such as 2026-03-09T10:24:00')
    if np.isnan(segment.times).all():
        raise UserError(f'{place}: "{entry}" is a time, but the recording has none; give sample numbers')
    start, stop = float(np.nanmin(segment.times)), float(np.nanmax(segment.times))
    inside = [moment for moment in moments if start <= moment <= stop]
    if not inside:
        span = f"{times.timestamp(start)} to {times.timestamp(stop)}"
        raise UserError(f'{place}: "{entry}" is outside the recording, which runs from {span}')
    if len(inside) > 1:
        raise UserError(f'{place}: "{entry}" may have the day or the month first; write the year first')
    later = np.where(segment.times >= inside[0], segment.times, np.inf)  # times may run backwards
    return int(later.argmin())


def _moments(entry: str) -> set[float]:
    """The epoch seconds that an entry may mean: two if its day and month can be swapped."""
    if elapsed := _ELAPSED.fullmatch(entry):
        return {float(elapsed[1]) * (1e-3 if elapsed[2] == "ms" else 1.0)}
    if compact := _COMPACT.fullmatch(entry):
        found = [times.from_text(f"{compact[1]}T{compact[2] or '000000'}")]
    elif _NUMBER.fullmatch(entry):
        found = [times.from_epoch(float(entry))]
    elif (moment := times.from_text(entry)) is not None:
        found = [moment]
    else:
        found = [times.from_iso(entry), *(times.from_text(entry, order) for order in times.ORDERS)]
    return {moment for moment in found if moment is not None}
