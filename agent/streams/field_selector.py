"""Which fields a stream watches: chosen from its first samples, and added to when one joins later."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from agent.blocks import Block
from agent.formats import MAX_FIELDS, Reading
from agent.streams import housekeeping
from agent.streams.field_names import BATTERY, TOTAL, words
from agent.streams.newcomers import CLEAR_REPORTS, Newcomers

# An unnamed field must come this often among the first samples, or it is a stray so far.
LEAST_REPORTS = 3
RISING = "rises evenly, as a clock or counter does"
# A supposed counter joins when it has fallen this often. Each rise forgives a part, so resets do not add up.
JOIN_FALLS, FORGIVEN = 8.0, 0.125
# A total over such a period falls again and again, and is a total all the same.
_PERIODS = frozenset("today yesterday day daily week month year last previous".split())


class FieldSelector:
    def __init__(self, named: Collection[str]) -> None:
        self._named = tuple(named)
        self.ignored: dict[str, str] = {}  # housekeeping, each with the reason
        self.counters: dict[str, tuple[float, float]] = {}  # until they fall: the last value, and the falls
        self.newcomers = Newcomers()

    def left_out(self, watched: Collection[str]) -> dict[str, str]:
        reasons = dict.fromkeys(self.counters, RISING) | self.ignored
        return {name: reasons[name] for name in sorted(reasons) if name not in watched}

    def choose(self, samples: Sequence[Reading]) -> list[str]:
        """The fields to watch, going by a stream's first samples. With none, it may be asked again."""
        values: dict[str, list[float]] = {}
        for sample in samples:
            for name, value in sample.items():
                if name in values or len(values) < MAX_FIELDS:
                    values.setdefault(name, []).append(value)
        if self._named:
            return [name for name in self._named if name in values]
        least = min(LEAST_REPORTS, max(map(len, values.values()), default=0))
        often = [name for name in values if len(values[name]) >= least]
        reasons = housekeeping.left_out(
            often, {name: values[name] for name in often if _may_be_reading(name)}
        )
        self.ignored = dict(list((self.ignored | reasons).items())[:MAX_FIELDS])
        usual = [name for name in often if name not in reasons]
        for sample in samples:
            for name in sample if len(often) < len(values) else ():
                is_due = name not in often and self.newcomers.note(name, sample[name], often, sample)
                if is_due and name not in usual and not self._ignores(name, often):
                    usual.append(name)
        # With nothing else to watch, a meter's total or a lone voltage is what the user came for.
        usual = usual or [name for name in often if reasons[name] == TOTAL and housekeeping.is_meter(name)]
        if not usual and len(often) == 1 and reasons[often[0]] in (BATTERY, TOTAL):
            usual = often if housekeeping.keeps_falling(values[often[0]]) else []
        rising = [name for name in usual if housekeeping.counts_up(values[name])]
        rising = rising if len(rising) < len(usual) else []
        totals = [name for name in reasons if reasons[name] == TOTAL and _may_be_reading(name)]
        self.counters = {
            name: (values[name][-1], 0.0) for name in rising + totals if name in rising or name not in usual
        }
        return [name for name in usual if name not in rising]

    def joiners(self, block: Block, watched: Collection[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row from which further fields should be watched, and those."""
        names = [name for name in block.fields if name not in watched and self._needs_a_look(name, block)]
        done = 0
        for row, values in enumerate(block.columns(tuple(names)).tolist() if names else ()):
            others = [(n, v) for n, v in zip(names, values, strict=True) if v == v and n not in watched]
            if others and not self._named:
                self.newcomers.count_samples(row - done)
                sample, done = next(block[row : row + 1].readings()), row
                others = [(n, v) for n, v in others if self._has_earned_it(n, sample, watched)]
            if others:
                yield row, [name for name, _ in others]
        self.newcomers.count_samples(len(block) - done)

    def stopgaps(self, watched: Collection[str]) -> list[str]:
        """The totals that are watched only because there was nothing else."""
        return [name for name in watched if name in self.ignored]

    def _needs_a_look(self, name: str, block: Block) -> bool:
        """A counter that only rises is followed here, at one go."""
        if name not in self.counters:
            return name not in self.ignored
        last, falls = self.counters[name]
        counts = [last, *(v for v in block.values[:, block.fields.index(name)].tolist() if v == v)]
        if falls or counts != sorted(counts):
            return True
        self.counters[name] = counts[-1], 0.0
        return False

    def _has_earned_it(self, name: str, sample: Mapping[str, float], watched: Collection[str]) -> bool:
        value = sample[name]
        if name in self.counters:
            last, falls = self.counters[name]
            falls = falls + 1 if value < last else max(0.0, falls - FORGIVEN * (value > last))
            self.counters[name] = value, falls
            if falls >= JOIN_FALLS:
                self.ignored.pop(name, None)
            return falls >= JOIN_FALLS
        if name in self.ignored:
            return False
        known = [*watched, *self.ignored, *self.counters]
        is_due = self.newcomers.note(name, value, known, sample)
        if (is_due or self.newcomers.reports(name) == CLEAR_REPORTS) and self._ignores(
            name, [*known, *sample]
        ):
            if self.ignored.get(name) == TOTAL and _may_be_reading(name):
                self.counters[name] = value, 0.0
            return False
        return is_due

    def _ignores(self, name: str, others: Collection[str]) -> bool:
        reason = housekeeping.left_out([*others, name]).get(name)
        if reason and len(self.ignored) < MAX_FIELDS:
            self.ignored[name] = reason
        return bool(reason)


def _may_be_reading(name: str) -> bool:
    return housekeeping.is_meter(name) and _PERIODS.isdisjoint(words(name))
