"""Folds one field's readings into slots of a quarter of an hour, whatever their pace.

A reading stands until the next, so a device that reports only on change is weighed rightly. Every sum runs
in the order of the readings, so how they are cut into calls changes no bit.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from icid_lite._arrays import Array, Floats
from icid_lite._state import Learner
from icid_lite.memory.constants import SLOT, WITNESSES

# The rows of a slot. Sums, over the seconds for which a reading stood...
SECONDS, TOTAL, ON_SECONDS, ON_TOTAL, BETWEEN, ROOT_STEPS = range(6)
# ...and greatest values. LOW and FINEST, the least step between two readings, are kept negated.
HIGH, LOW, FINEST, PAUSE, STILL, REST, RUN = range(6, 13)
EMPTY = np.array([0.0] * HIGH + [-np.inf] * (RUN + 1 - HIGH))[:, None]


class Known(NamedTuple):
    """What earlier days tell about how to read today's."""

    patience: float  # the longest that a reading stands
    low: float  # readings between these need no witness
    high: float
    off: float  # at or below this it rests, and at or above `on` it runs; NaN if that is not known
    on: float


class Slots(Learner):
    STORED: ClassVar = {
        "recent": "_recent",
        "open": "open",
        "since": "_since",
        "was_on": "_was_on",
        "interrupted": "interrupted",
    }
    GAPS: ClassVar = True

    def __init__(self, time: float, value: float) -> None:
        # Rows: time, reading, and the value that it counted as. The last reading has not been folded yet.
        self._recent = np.array([[time], [value], [value]]).repeat(WITNESSES + 1, axis=1)
        self.open = EMPTY.copy()  # the slot of the last reading
        self._since = np.array([time, time])  # when it last changed, and last switched
        self._was_on = False
        self.interrupted = False  # nobody has listened since the last reading

    @property
    def time(self) -> float:
        return float(self._recent[0, -1])

    def fold_rates(self, times: Floats, rates: Floats, known: Known) -> Floats:
        """`fold` for rates, each of which held up to its time. None is wild: a meter may tick only rarely."""
        if not len(times):
            return EMPTY[:, :0]
        self._recent[1, -1] = rates[0]
        return self.fold(times, np.append(rates[1:], 0.0), known._replace(low=-math.inf, high=math.inf))

    def fold(self, times: Floats, readings: Floats, known: Known) -> Floats:
        """(rows, slots): those that these readings complete, from the slot of the reading before them."""
        n, first = len(times), int(self.time // SLOT)
        all_times, raw = np.concatenate((self._recent[0], times)), np.concatenate((self._recent[1], readings))
        starts, stops = all_times[WITNESSES:-1], all_times[WITNESSES + 1 :]
        stood = stops - starts
        gap, pauses = stood > known.patience, stood.copy()
        if self.interrupted and stood[0] > SLOT:
            gap[0], pauses[0] = True, -np.inf
        self.interrupted = False
        values = _borne_out(raw, known)
        # A reading that stands for longer than the few before it did in all is a real change, and no glitch.
        np.copyto(values, raw[WITNESSES:-1], where=(stood > starts - all_times[:n]) & ~gap)
        counted = np.concatenate((self._recent[2, :-1], values, [0.0]))
        self._recent = np.array((all_times[n:], raw[n:], counted[n:]))
        steps = np.abs(values - counted[WITNESSES - 1 : -2])

        on = self._is_on(values, known)
        moved = steps > 0
        switched = on != np.concatenate(([self._was_on], on[:-1]))
        # A gap ends a spell, as nobody knows what happened in it.
        since = np.where(gap, stops, np.where((moved, switched), starts, -np.inf))
        since[:, 0] = np.maximum(since[:, 0], self._since)
        np.maximum.accumulate(since, axis=1, out=since)
        self._since, self._was_on = since[:, -1].copy(), bool(on[-1])

        # Each reading's time is cut into pieces where slots end.
        count = int(stops[-1] // SLOT) - first + 1
        edges = (first + np.arange(1, count)) * float(SLOT)
        places = starts.searchsorted(edges, "right")
        owner: Array | slice = np.insert(np.arange(n), places, places - 1) if count > 1 else slice(None)
        begins = np.insert(starts, places, edges) if count > 1 else starts
        ends = np.concatenate((begins[1:], stops[-1:]))
        seconds, values, on, steps = (
            np.where(gap[owner], 0.0, ends - begins),
            values[owner],
            on[owner],
            steps[owner],
        )

        pieces = np.empty((len(EMPTY), 1 + len(begins)))
        pieces[:, :1], new = self.open, pieces[:, 1:]
        new[SECONDS], new[TOTAL] = seconds, seconds * values
        new[ON_SECONDS], new[ON_TOTAL] = seconds * on, new[TOTAL] * on
        new[BETWEEN] = seconds * ((values > known.off) & (values < known.on))
        new[ROOT_STEPS] = seconds * np.sqrt(steps)
        new[HIGH], new[LOW], new[FINEST] = values, -values, np.where(steps > 0, -steps, -np.inf)
        new[STILL], spell = ends - since[0, owner], ends - since[1, owner]
        new[REST], new[RUN] = spell * ~on, spell * on
        new[HIGH:, seconds == 0] = -np.inf
        if math.isnan(known.on):
            new[ON_SECONDS], new[REST:], self._since[1] = np.nan, -np.inf, stops[-1]
        new[PAUSE] = pauses[owner]
        firsts = np.concatenate(([0], places + np.arange(1, count)))
        slot = np.arange(count).repeat(np.diff(firsts, append=pieces.shape[1]))
        slots = np.empty((len(EMPTY), count))
        for row in range(HIGH):
            slots[row] = np.bincount(slot, pieces[row])
        slots[HIGH:] = np.maximum.reduceat(pieces[HIGH:], firsts, axis=1)
        self.open = slots[:, -1:].copy()
        return slots[:, :-1]

    def _is_on(self, values: Floats, known: Known) -> Array:
        """Between the two thresholds it stays as it was, so that noise switches nothing."""
        high = np.concatenate(([self._was_on], values >= known.on))
        clear = high[1:] | (values <= known.off)
        on: Array = high[np.maximum.accumulate(np.arange(1, len(values) + 1) * clear)]
        return on


def _borne_out(raw: Floats, known: Known) -> Floats:
    """The readings that are to be folded, each cut back to what those before it or earlier days show."""
    n = len(raw) - WITNESSES - 1
    low, high = np.full(n, known.low), np.full(n, known.high)
    for back in range(WITNESSES):
        np.fmin(low, raw[back : back + n], out=low)
        np.fmax(high, raw[back : back + n], out=high)
    values: Floats = np.minimum(np.maximum(raw[WITNESSES:-1], low), high)
    return values
