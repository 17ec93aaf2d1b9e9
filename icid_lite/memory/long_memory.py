"""The long memory of a stream: one for each field, and the rule that one fault is one report."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from icid_lite._arrays import LARGEST, Array, Floats, checked_alpha
from icid_lite._results import Departure, Move, Turn
from icid_lite._state import fitting
from icid_lite.memory import constants as c
from icid_lite.memory import stored, summaries
from icid_lite.memory.field import FieldMemory, Sighting
from icid_lite.memory.usual import TESTS

_USUAL_ALPHA = 3.0
_NO_PATTERN_FAULT = "up", "down", "steadier", "unstuck"
_NEVER = -LARGEST
# Fields that are remembered though they no longer come, in case they return.
_SPARE_FIELDS = 8
_AXES = {"tests": [test.name for test in TESTS], "summaries": summaries.NAMES}


class LongMemory:
    """Learns what is usual for each field over six weeks, and reports what departs from it.

    `alpha` scales every margin, and may be changed between calls. So may `min_change`, which holds the
    least move of a field's median or spread that is worth a report. A reading stands until the next,
    except in the fields named in `rates`: a counter's rate tells of the time before it. How readings are cut
    into calls changes no result.

    >>> times = np.arange(0.0, 12 * 86400, 60)
    >>> power = np.where((times % 3000 < 1200) & (times < 11 * 86400), 90.0, 1.0)
    >>> [(time, [departure])] = LongMemory().feed(times, ["power"], power[:, None])
    >>> departure.aspect, departure.value / 60, departure.high / 60
    ('rest', 170.0, 30.0)
    """

    def __init__(self, alpha: float = _USUAL_ALPHA) -> None:
        self.alpha = checked_alpha(alpha)
        self.min_change: dict[str, float] = {}
        self.rates: set[str] = set()
        self.turns: list[Turn] = []  # in the course of faults, that the latest `feed` brought
        self._fields: dict[str, FieldMemory] = {}
        self._told: dict[str, Floats] = {}  # by field: the fault last reported, when, and its sizes
        self._reports, self._reported_at, self._routine_at, self._time = 0.0, _NEVER, _NEVER, _NEVER
        self._largest = 0.0  # of those reports, in margins
        self._sighted_at = _NEVER

    def feed(
        self, times: object, fields: Sequence[str], readings: object, clock: float = 0.0
    ) -> list[tuple[float, tuple[Departure, ...]]]:
        """Take readings of shape (n, fields), with NaN for none. Returns each report after its time.

        `times` are seconds that never run backwards. With `clock` added they must keep step with the time
        of day and the day of the week; NaN says that this is not known. Raises ValueError, and takes nothing,
        if they do not fit.
        """
        times, readings = np.asarray(times, float), np.asarray(readings, float)
        if times.ndim != 1 or readings.shape != (len(times), len(fields)):
            raise ValueError(f"readings must have shape (times, fields), not {readings.shape}")
        self.turns = []
        if not len(times):
            return []
        if not (self._time <= times[0] <= times[-1] < 1e15 and (times[1:] >= times[:-1]).all()):
            raise ValueError("times must be finite, and never run backwards")
        self._time, sightings = float(times[-1]), list[Sighting]()
        for name, column in zip(fields, readings.T, strict=True):
            if (there := np.isfinite(column)).any():
                own, values = times[there], column[there].clip(-LARGEST, LARGEST)
                if not (old := self._fields.get(name)) or not old.heard:
                    self._fields[name] = FieldMemory(name, float(own[0]), float(values[0]))
                    if old:
                        self._fields[name].learn_from(old)
                sightings += self._fields[name].feed(own, values, clock, self._strictness, name in self.rates)
                self.turns += self._fields[name].turns
                self._fields[name].turns.clear()
        if len(self._fields) > len(fields) + _SPARE_FIELDS:
            for name in [name for name in self._fields if name not in fields][:-_SPARE_FIELDS]:
                del self._fields[name]
                self._told.pop(name, None)
        sightings.sort(key=lambda sighting: sighting.time)
        reports = (
            (time, self._news(list(some))) for time, some in groupby(sightings, lambda each: each.time)
        )
        return [(time, tuple(s.departure for s in news if s.departure)) for time, news in reports if news]

    def is_unusual(
        self, fields: Sequence[str], moves: Sequence[Move], began: float, time: float, seen: bool
    ) -> bool:
        """Whether a change that iCID has just found is worth a report. If so, it counts as one.

        `seen` is the change's `seen_before`. It began at `began`, and became known at `time`.
        """
        known = [
            (memory, move)
            for move in moves
            if (memory := self._fields.get(fields[move.field])) and memory.heard
        ]
        # Within its first slot a field knows less than iCID does.
        sightings = [
            sighting
            for memory, move in known
            if not (seen and not memory.days.slots.size and not memory.days.count)
            and (sighting := memory.sight(move, began, time, self._strictness))
        ]
        if sightings:
            return bool(self._news(sightings))
        # Slots cannot see a rhythm or a waveform. A quick change of one is news where no change is routine.
        steady, self._routine_at = time - self._routine_at > c.DAYS * c.DAY, time
        if not known or known[0][1].how in _NO_PATTERN_FAULT or known[0][0].is_counter:
            return False
        return steady and not seen and time - began < c.HOUR and self._may_report(time, 1.0)

    def _news(self, sightings: list[Sighting]) -> list[Sighting]:
        """These sightings of one moment, the clearest first, if one is a new fault or a much worse one."""
        latest = {each.field: each for each in sightings if each.move >= self.min_change.get(each.field, 0)}
        time, new, worse = sightings[0].time, [], []
        if latest:
            if time - self._sighted_at > c.DAY:
                self._reports = self._largest = 0.0
            self._sighted_at = time
        for name, sighting in latest.items():
            told = self._told.get(name)
            if told is None or told[0] != sighting.fault:
                new.append(name)
            elif time - told[1] <= c.SETTLE:
                np.maximum(told[2:], sighting.sizes, out=told[2:])
            elif (sighting.sizes >= np.maximum(c.GROWTH * told[2:], c.CLEAR)).any():
                worse.append(name)
        size = max((latest[name].size for name in (*new, *worse)), default=0.0)
        if not (size and self._may_report(time, size)):
            return []
        for name in (*new, *worse):
            sizes = np.maximum(latest[name].sizes, self._told[name][2:] if name in worse else 0)
            self._told[name] = np.array([latest[name].fault, time, *sizes])
        return sorted(
            (latest[name] for name in (*new, *worse)), key=lambda s: -s.departure.excess if s.departure else 0
        )

    def _may_report(self, time: float, size: float) -> bool:
        """One fault often shows in several fields. After three reports, each further one waits for a day."""
        is_far_worse = size >= 2 * c.GROWTH * self._largest
        if self._reports >= c.REPEATS and time - self._reported_at <= c.DAY and not is_far_worse:
            return False
        self._reports, self._reported_at = self._reports + 1, time
        self._largest = max(self._largest, size)
        return True

    @property
    def _strictness(self) -> float:
        return max(checked_alpha(self.alpha) / _USUAL_ALPHA, 1e-3)

    def due(self, field: str) -> float:
        """A reading of this field from then on may bring a report. Earlier ones can wait to be fed."""
        return memory.due if (memory := self._fields.get(field)) and memory.heard else -math.inf

    @property
    def days(self) -> int:
        """How many days it knows of its best known field, up to 42."""
        return max((memory.days.count for memory in self._fields.values()), default=0)

    def usual_range(self, field: str) -> tuple[float, float]:
        """The lowest and highest reading of the days that it knows, less their faults; or NaN."""
        memory = self._fields.get(field)
        return (math.nan, math.nan) if memory is None or memory.is_counter else memory.usual.known[1:3]

    def fault(self, field: str) -> int:
        """The number of the field's latest fault, for `accept`. 0 if it has had none."""
        return self._fields[field].fault if field in self._fields else 0

    def accept(self, field: str, fault: int, what: Move | Departure) -> None:
        """From now on, report that behaviour only if it is clearly worse than it was in that fault."""
        if field in self._fields:
            self._fields[field].accept(fault, what)
            self._reports = 0.0

    def is_wrong(self, field: str) -> bool:
        """Whether it has a fault whose end will be among the `turns`."""
        return field in self._fields and self._fields[field].course.is_wrong

    @property
    def accepted(self) -> dict[str, dict[str, float]]:
        """What `accept` has added, by field. Set an earlier one to take the answers since then back."""
        return {name: own for name, memory in self._fields.items() if (own := memory.accepted.by_name())}

    @accepted.setter
    def accepted(self, accepted: Mapping[str, Mapping[str, float]]) -> None:
        for name, memory in self._fields.items():
            memory.accepted.replace(accepted.get(name, {}))

    def learn_from(self, teacher: "LongMemory", clock_ahead: float = 0.0, same_pace: bool = True) -> None:
        """Take in the days that another memory knows. Raises ValueError, and takes nothing, on a misfit.

        Its own times with their `clock` are `clock_ahead` seconds ahead of the teacher's. Unless both
        were read at about the `same_pace`, roughness and spells of standing still are left out.
        """
        for name, other in teacher._fields.items():
            if name in self._fields and not self._fields[name].fits(other):
                raise ValueError(f"{name} is a counter in only one of the two")
        for name, other in teacher._fields.items():
            if name not in self._fields:
                self._fields[name] = FieldMemory(name, 0.0, 0.0)
                self._fields[name].heard = False
            self._fields[name].learn_from(other, round(clock_ahead / c.HOUR), same_pace)

    def interrupt(self) -> None:
        """Nobody is listening, so the pause up to each field's next reading is a gap and not its own."""
        for memory in self._fields.values():
            memory.interrupt()

    def forget_time_of_day(self) -> None:
        """For when `clock` has been lost. It is learned again in a week."""
        for memory in self._fields.values():
            memory.days.forget_hours()
            memory.learn()

    def export(self) -> dict[str, Array]:
        """All that has been learned, as plain arrays, of which a field's are named "FIELD/ARRAY"."""
        state = {"stream": np.array([self._reports, self._reported_at, self._routine_at, self._time])}
        state["episode"] = np.array([self._largest, self._sighted_at])
        state |= {axis: stored.as_array(names) for axis, names in _AXES.items()}
        for name, memory in self._fields.items():
            own = memory.export() | {"told": self._told.get(name, np.zeros(6)).copy()}
            state |= {f"{name}/{key}": array for key, array in own.items()}
        return state

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from what `export` gave. Raises ValueError, and takes nothing, if it does not fit."""
        parts: dict[str, dict[str, Array]] = {}
        for key, array in state.items():
            if key not in ("stream", "episode", *_AXES):
                name, _, own = key.rpartition("/")
                parts.setdefault(name, {"slots": np.empty(0), "faults": np.empty(0)})[own] = array
        counts = fitting(state, "stream", np.zeros(4))
        is_format_2 = "tests" not in state
        episode = np.array([0.0, counts[1]]) if is_format_2 else fitting(state, "episode", np.zeros(2))
        fields = {name: FieldMemory(name, 0.0, 0.0) for name in parts}
        for name, memory in fields.items():
            if is_format_2:
                stored.upgrade(parts[name])
            for axis, names in _AXES.items():
                stored.rearrange(parts[name], state, axis, names)
            memory.restore(parts[name])
            if is_format_2:
                memory.forget_past_faults()
        self._told = {name: fitting(part, "told", np.zeros(6)) for name, part in parts.items()}
        self._fields = fields
        self._largest, self._sighted_at = episode.tolist()
        self._reports, self._reported_at, self._routine_at, self._time = counts.tolist()
