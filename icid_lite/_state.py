"""What a part of the detector has learned, as plain arrays of the same type on every machine."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from icid_lite._arrays import Array


class Learner:
    """A part whose state is a few attributes, each a number or an array."""

    # Each one's name in users' stored files, which must never change, and the attribute that holds it.
    STORED: ClassVar[Mapping[str, str]]
    GAPS: ClassVar[bool] = False  # whether its arrays use NaN or infinity for what is not known

    def export(self) -> dict[str, Array]:
        values = {name: getattr(self, attribute) for name, attribute in self.STORED.items()}
        return {name: np.array(v, np.int64 if type(v) is int else None) for name, v in values.items()}

    def restore(self, state: Mapping[str, Array]) -> None:
        """Take what `export` gave. Raises ValueError, and takes nothing, if it does not fit."""
        checked = [fitting(state, name, own, self.GAPS) for name, own in Learner.export(self).items()]
        for attribute, value in zip(self.STORED.values(), checked, strict=True):
            setattr(self, attribute, value if value.ndim else value.item())


def fitting(state: Mapping[str, Array], name: str, like: Array, gaps: bool = False) -> Array:
    """A copy of `state[name]`. It must have the shape and kind of `like`, and be finite but for `gaps`."""
    given = np.asarray(state.get(name))
    if (given.shape, given.dtype.kind) != (like.shape, like.dtype.kind):
        raise ValueError(f"the state needs {name} of shape {like.shape} and type {like.dtype}")
    if not gaps and not np.isfinite(given).all():
        raise ValueError(f"the state's {name} is not finite")
    return np.array(given, like.dtype, order="C")
