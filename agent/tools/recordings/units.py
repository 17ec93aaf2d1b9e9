"""Keeps a column in one unit, where an export picks the prefix for each cell: `990 W`, then `1.50 kW`."""

import re
from collections.abc import Iterable
from functools import lru_cache

from agent.errors import UserError
from agent.formats.values import UNIT, Refused
from agent.tools.recordings.cells import UNIT_NAME
from agent.tools.recordings.files import note
from agent.tools.recordings.series import VALUE

_COLUMN = re.compile(r"units?|uom|einheit|unitofmeasure(?:ment)?")
_IN_CELL = re.compile(rf"[0-9.)]\s?({UNIT})$")
_IN_HEADING = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_PREFIXES |= {"T": 1e12, "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
_BASES = (
    "W Wh Wp VA VAh var VAr varh A Ah V Hz Pa bar g m L J N Ω S s B b bps lx Sv % ppm ppb psi rpm".split()
)
_OTHERS = {"min": ("s", 60.0), "h": ("s", 3600.0), "hour": ("s", 3600.0), "day": ("s", 86400.0)}
_OTHERS |= {
    "week": ("s", 604800.0),
    "m³": ("L", 1e3),
    "m3": ("L", 1e3),
    "bar": ("Pa", 1e5),
    "mbar": ("Pa", 1e2),
}
_OTHERS |= {"C": ("C", 1.0), "F": ("F", 1.0), "kw": ("W", 1e3), "kwh": ("Wh", 1e3), "w": ("W", 1.0)}
_COUNTS = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "Bil": 1e9}  # beside bare numbers: 950, 1.2 K


def columns(keys: list[str], sample: list[list[str]]) -> dict[int, int]:
    """For each column of values whose units have a column of their own, that column."""
    found = {}
    valued = [index for index, key in enumerate(keys) if VALUE.fullmatch(key)]
    for index, key in enumerate(keys):
        # `unit` may also say which machine a row is about.
        if _COLUMN.fullmatch(key) and any(
            UNIT_NAME.fullmatch(x[index]) or _measure(x[index]) for x in sample
        ):
            found[valued[0] if len(valued) == 1 else index - 1] = index
    return found


def in_cell(cell: str) -> str:
    return found[1] if (found := _IN_CELL.search(cell)) else ""


class Unit:
    """One column's unit: the one in its heading, or else its first, though W rather than kW."""

    def __init__(self, name: str, first_cells: Iterable[str], place: str) -> None:
        self._name, self._place = name, place
        units = [in_cell(cell) for cell in first_cells if any(map(str.isdigit, cell))]
        self._bare = "" in units and all(unit in _COUNTS for unit in units if unit)
        self._unit = next(filter(None, units), "")
        if (known := _measure(self._unit)) and known[1] > 1:
            self._unit = next((unit for unit in units if _measure(unit) == (known[0], 1.0)), self._unit)
        headed = _measure(heading[1]) if (heading := _IN_HEADING.search(name)) else None
        if heading and headed and (not self._unit or (known and known[0] == headed[0])):
            self._unit = heading[1]

    def convert(self, value: float, unit: str, line: int) -> float:
        """Raises UserError for a unit of something else, and Refused for one that is not known."""
        if self._bare and unit in _COUNTS:
            return _rounded(value * _COUNTS[unit])
        self._unit = self._unit or unit
        if unit in ("", self._unit):
            return value
        own, usual = _measure(unit), _measure(self._unit)
        if not own or not usual:
            if unit.casefold().rstrip("s") == self._unit.casefold().rstrip("s"):
                return value
            raise Refused(f"{self._name} is in {self._unit}, not {unit}")
        if own[0] != usual[0]:
            raise UserError(
                f"{self._place}:{line}: {self._name} mixes {self._unit} and {unit}; export it in one unit"
            )
        if own != usual:
            note(self._place, f"{self._name} mixes units, and is read in {self._unit}")
        return _rounded(value * own[1] / usual[1])


def _rounded(value: float) -> float:
    return float(f"{value:.15g}")  # 1.1 kW is 1100 W, not 1100.0000000000002


@lru_cache(maxsize=256)
def _measure(unit: str) -> tuple[str, float] | None:
    """The base unit, and how many of it make this one."""
    unit = re.sub("^[°º]|^deg", "", re.sub("[µμ]", "u", unit.replace("℃", "C").replace("℉", "F")))
    top, per, bottom = unit.partition("/")
    if per:
        above, below = _measure(top), _measure(bottom)
        return (f"{above[0]}/{below[0]}", above[1] / below[1]) if above and below else None
    if other := _OTHERS.get(unit) or (len(unit) > 3 and _OTHERS.get(unit.removesuffix("s"))):
        return other
    unit = re.sub("l$", "L", unit)
    if unit in _BASES:
        return unit, 1.0
    for prefix, factor in _PREFIXES.items():
        if unit.startswith(prefix) and unit[len(prefix) :] in _BASES:
            return unit[len(prefix) :], factor
    return None
