"""Reads a time that is spread over columns for the year, the month, the day and so on."""

import re
from collections.abc import Sequence

from agent.formats import times

_PARTS = (
    "year|yy(?:yy)?|yr|jahr|ann[eé]e|a[nñ]o|anno|jaar",
    "month|mon?|(?-i:MM)|monat|mois|mes|mese|maand",
    "day|dd|dy|tag|jour|d[ií]a|giorno|dag",
    "hour|hh|hr|stunde|heure|hora|ora|uur",
    "minute|min|mi|mn|(?-i:mm)|minuto|minuut",
    "second|sec|ss|sekunde|seconde|segundo",
)


def columns(names: Sequence[str], row: Sequence[str]) -> list[int]:
    """Those of the year and of as many smaller parts as follow it. None without a day."""
    found: list[int] = []
    for part in _PARTS:
        own = [i for i, name in enumerate(names) if re.fullmatch(part, name, re.I) and row[i].isdecimal()]
        # `min` and `mm` are a minimum and rain, unless they stand right after the hour.
        if not own or (len(found) > 3 and own[0] != found[-1] + 1):
            break
        found.append(own[0])
    return found if len(found) >= 3 and read(row, found) is not None else []


def read(row: Sequence[str], places: list[int]) -> float | None:
    year, month, day, *clock = (row[index].strip().zfill(2) for index in places)
    return times.from_text(f"{year}-{month}-{day} {':'.join([*clock, '00', '00', '00'][:3])}")
