"""A stored memory names its tests and summaries, so that a later release may add, drop or reorder them."""

from collections.abc import Mapping, Sequence

import numpy as np

from icid_lite._arrays import Array
from icid_lite._state import fitting
from icid_lite.memory.course import Course
from icid_lite.memory.records import Records

# Those of format 2, which does not name them.
_UNNAMED = {
    "tests": """rest+0 run+0 still+0 running+8 running-8 duty+24 level+1 level-1 level+4 level-4 level+24
        level-24 time_of_day+4 time_of_day-4 peak-4 peak-24 base+24 roughness+4 roughness+24 drift+24
        drift-24""",
    "summaries": """mean_1 mean_4 mean_24 peak_4 peak_24 base_24 rough_4 rough_24 running duty between high
        low finest pause still rest run top bottom""",
}
_TAUGHT = 1 << 32  # beyond any number of a field's own
# A field's arrays whose last axis runs over the one or the other.
_ARRAYS = {"tests": ("accepted", "worst", "records"), "summaries": ("today", "days")}


def as_array(names: Sequence[str]) -> Array:
    return np.frombuffer(" ".join(names).encode(), np.uint8).copy()


def upgrade(field: dict[str, Array]) -> None:
    """Add what format 2 lacks. It knew no weekdays, and numbered a teacher's faults below zero."""
    faults = np.atleast_1d(field["faults"])
    field["faults"] = np.where(faults < 0, _TAUGHT - faults, faults)
    field["ends"] = np.full(len(faults), -1, np.int64)
    field |= Course().export() | Records(len(_UNNAMED["tests"].split())).export()


def rearrange(field: dict[str, Array], state: Mapping[str, Array], axis: str, names: Sequence[str]) -> None:
    """Put a field's stored arrays in the order of `names`, with NaN for a name that is new."""
    stored = (np.asarray(state[axis]).tobytes().decode() if axis in state else _UNNAMED[axis]).split()
    places = [stored.index(name) if name in stored else -1 for name in names]
    for key in _ARRAYS[axis]:
        array = np.asarray(field.get(key))
        if array.shape[-1:] != (len(stored),) or array.dtype.kind != "f":
            raise ValueError(f"the state needs {key} for each of its {len(stored)} {axis}")
        unknown = np.full((*array.shape[:-1], 1), np.nan)
        field[key] = np.concatenate((array, unknown), axis=-1)[..., places]
    if axis == "tests" and (excused := int(fitting(field, "excused", np.array(0, np.int64)))) != -1:
        field["excused"] = np.array(places.index(excused) if excused in places else -1, np.int64)
