"""Which fields a stream watches: chosen from its first samples, and added to when one joins later."""

from collections.abc import Collection, Iterator, Sequence

from agent.blocks import Block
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
        if not usual:  # a meter's total, with nothing else to watch, is what the user came for
            usual = [name for name in values if len(values[name]) >= least and housekeeping.is_meter(name)]
            self.ignored.difference_update(usual)
        rising = [name for name in usual if housekeeping.counts_up(values[name])]
        if len(rising) == len(usual):  # with nothing else to watch, it is what the user came for
            return usual
        self.counters = {name: (values[name][-1], 0.0) for name in rising}
        return [name for name in usual if name not in self.counters]

    def joiners(self, block: Block, watched: Collection[str], first: int) -> Iterator[tuple[int, list[str]]]:
        """Each row from which further fields should be watched, and those. Its samples count from `first`."""
        names = tuple(name for name in block.fields if name not in watched and name not in self.ignored)
        for row, values in enumerate(block.columns(names).tolist() if names else ()):
            if (first + row) // JOIN_WITHIN != self._round:
                self._round, self._reports = (first + row) // JOIN_WITHIN, {}
            others = ((n, v) for n, v in zip(names, values, strict=True) if v == v and n not in watched)
            if joiners := [name for name, value in others if self._named or self._has_earned_it(name, value)]:
                yield row, joiners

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
        ignored = bool(housekeeping.by_name(name))
        if ignored and len(self.ignored) < MAX_FIELDS:
            self.ignored.add(name)
        return ignored
