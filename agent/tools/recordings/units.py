"""Keeps a column in one unit, where an export picks the prefix for each cell: `990 W`, then `1.50 kW`."""

import re
from collections.abc import Iterable

from agent.errors import UserError
from agent.formats.units import Measure, are_alike, converted, measure, rounded
from agent.formats.values import UNIT, Refused
from agent.tools.recordings.cells import UNIT_NAME
from agent.tools.recordings.files import note
from agent.tools.recordings.series import VALUE

_COLUMN = re.compile(r"units?|uom|einheit|unitofmeasure(?:ment)?")
_IN_CELL = re.compile(rf"[0-9.)]\s?({UNIT})$")
_IN_HEADING = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_COUNTS = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "Bil": 1e9}  # beside bare numbers: 950, 1.2 K


def columns(keys: list[str], sample: list[list[str]]) -> dict[int, int]:
    """For each column of values whose units have a column of their own, that column."""
    found = {}
    valued = [index for index, key in enumerate(keys) if VALUE.fullmatch(key)]
    for index, key in enumerate(keys):
        texts = (row[index] for row in sample)
        # `unit` may also say which machine a row is about.
        if _COLUMN.fullmatch(key) and any(UNIT_NAME.fullmatch(text) or measure(text) for text in texts):
            found[valued[0] if len(valued) == 1 else index - 1] = index
    return found


def in_cell(cell: str) -> str:
    return found[1] if (found := _IN_CELL.search(cell)) else ""


class Unit:
    """One column's unit: the one in its heading, or else its first, though W rather than kW."""

    def __init__(self, name: str, first_cells: Iterable[str], place: str) -> None:
        self._name = name
        self._place = place
        units = [in_cell(cell) for cell in first_cells if any(map(str.isdigit, cell))]
        self._counts = "" in units and all(unit in _COUNTS for unit in units if unit)
        self._unit = _first_unit(units)
        heading = _IN_HEADING.search(name)
        if heading and are_alike(heading[1], self._unit or heading[1]):
            self._unit = heading[1]

    def convert(self, value: float, unit: str, line: int) -> float:
        """Raises UserError for a unit of something else, and Refused for one that is not known."""
        if self._counts and unit in _COUNTS:
            return rounded(value * _COUNTS[unit])
        self._unit = self._unit or unit
        if unit in ("", self._unit):
            return value
        own, usual = measure(unit), measure(self._unit)
        if not own or not usual:
            if unit.casefold().rstrip("s") == self._unit.casefold().rstrip("s"):
                return value
            raise Refused(f"{self._name} is in {self._unit}, not {unit}")
        if own.base != usual.base:
            raise UserError(
                f"{self._place}:{line}: {self._name} mixes {self._unit} and {unit}; export it in one unit"
            )
        if own != usual:
            note(self._place, f"{self._name} mixes units, and is read in {self._unit}")
        return rounded(converted(value, unit, self._unit))


def _first_unit(units: list[str]) -> str:
    """The first, unless it is a multiple of a base that is there too."""
    first = next(filter(None, units), "")
    known = measure(first)
    if known and known.size > 1:
        return next((unit for unit in units if measure(unit) == Measure(known.base, 1.0)), first)
    return first
