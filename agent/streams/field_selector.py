"""Which fields a stream watches: chosen from its first samples, and added to when one joins later."""

from collections.abc import Collection, Sequence

from agent.formats import MAX_FIELDS, Reading
from agent.streams import housekeeping

# An unnamed field must come this often among the first samples, or it is a stray.
LEAST_REPORTS = 3
# Later, one joins after this many reports within JOIN_WITHIN samples. Line noise never adds up to that.
JOIN_REPORTS, JOIN_WITHIN = 32, 10_000
# A supposed counter joins when it has fallen this often. Each rise forgives a part, so resets do not add up.
JOIN_FALLS, FORGIVEN = 8.0, 0.125


class FieldSelector:
    def __init__(self, named: Collection[str]) -> None:
        self._named = tuple(named)
        self.ignored: set[str] = set()  # housekeeping, by name
        self.counters: dict[str, tuple[float, float]] = {}  # by behaviour: the last value, and its falls
        self._reports: dict[str, int] = {}
        self._round = 0

    def choose(self, samples: Sequence[Reading]) -> list[str]:
        """The fields to watch, going by a stream's first samples."""
        values: dict[str, list[float]] = {}
        for sample in samples:
            for name, value in sample.items():
                if name in values or len(values) < MAX_FIELDS:
                    values.setdefault(name, []).append(value)
        if self._named:
            return [name for name in self._named if name in values]
        least = min(LEAST_REPORTS, max(map(len, values.values()), default=0))
        usual = [name for name in values if len(values[name]) >= least and not self._ignores(name)]
        rising = [name for name in usual if housekeeping.counts_up(values[name])]
        if len(rising) == len(usual):  # with nothing else to watch, it is what the user came for
            return usual
        self.counters = {name: (values[name][-1], 0.0) for name in rising}
        return [name for name in usual if name not in self.counters]

    def joiners(self, sample: Reading, watched: Collection[str], number: int) -> list[str]:
        """The fields of sample `number` that are not watched, and should be from now on."""
        if number // JOIN_WITHIN != self._round:
            self._round, self._reports = number // JOIN_WITHIN, {}
        others = [name for name in sample if name not in watched and name not in self.ignored]
        if self._named:
            return others
        return [name for name in others if self._has_earned_it(name, sample[name])]

    def stays_out(self, name: str, values: Sequence[float]) -> bool:
        """Whether these values of an unwatched field bring it no nearer to joining."""
        if name in self.ignored:
            return True
        last, falls = self.counters.get(name, (0.0, None))
        return falls == 0 and last <= values[0] and list(values) == sorted(values)

    def pass_by(self, name: str, last: float) -> None:
        """Note the last of the values with which a field `stays_out`."""
        if name in self.counters and name not in self.ignored:
            self.counters[name] = last, 0.0

    def _has_earned_it(self, name: str, value: float) -> bool:
        if name in self.counters:
            last, falls = self.counters[name]
            falls = falls + 1 if value < last else max(0.0, falls - FORGIVEN * (value > last))
            self.counters[name] = value, falls
            return falls >= JOIN_FALLS
        if name not in self._reports and (len(self._reports) >= MAX_FIELDS or self._ignores(name)):
            return False
        self._reports[name] = self._reports.get(name, 0) + 1
        return self._reports[name] >= JOIN_REPORTS

    def _ignores(self, name: str) -> bool:
        ignored = housekeeping.by_name(name)
        if ignored and len(self.ignored) < MAX_FIELDS:
            self.ignored.add(name)
        return ignored
