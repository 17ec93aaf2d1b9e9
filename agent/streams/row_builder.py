"""Samples that may each carry other fields, as full rows for a detector."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from agent.checks.change import MakeWatch, Watch
from agent.config import StreamSettings, most_fields
from agent.events import Event
from agent.formats import Columns, Reading
from agent.logs import Throttle, log
from agent.streams.field_selector import FieldSelector

# Samples held back to see which fields a stream really has. They are scored afterwards.
SETTLING = 32
NAMES_SHOWN = 30


def listed(names: Iterable[str]) -> str:
    shown = list(names)
    more = f" and {len(shown) - NAMES_SHOWN} more" if len(shown) > NAMES_SHOWN else ""
    return (", ".join(shown[:NAMES_SHOWN]) or "none") + more


def missing_fields(missing: list[str], seen: Iterable[str]) -> str:
    import difflib  # which a daemon with a right config never needs

    names = list(seen)[: 10 * NAMES_SHOWN]
    like = [n for n in names if n.rpartition(".")[2].casefold() == missing[0].casefold()]
    like = like or difflib.get_close_matches(missing[0], names, 1)
    hint = f'; did you mean "{like[0]}"?' if like and like[0] != missing[0] else ""
    return f"{listed(missing)} has not appeared; the fields that did: {listed(names)}{hint}"


class Table:
    def __init__(
        self,
        name: str,
        settings: StreamSettings,
        emit: Callable[[Event], None],
        make_watch: MakeWatch = Watch,
    ) -> None:
        self._make_watch = make_watch
        self._name, self.settings, self._emit = name, settings, emit
        self.selector = FieldSelector(settings.fields or settings.topics)
        self.held: list[tuple[Reading, float, float | None]] = []
        self.row: Reading = {}  # the latest value of each watched field
        self.watch: Watch | None = None
        self.strays = 0  # samples with no field that is watched
        self._complaints = Throttle()

    @cached_property
    def _most(self) -> int:
        return max(1, most_fields(self.settings.detector))

    @property
    def samples(self) -> int:
        return self.watch.samples if self.watch else len(self.held)

    @property
    def before_choice(self) -> int:
        """How many samples it is sure to take before the one at which ψ is chosen."""
        return self.watch.before_choice if self.watch else SETTLING

    def fits(self, columns: Columns) -> bool:
        """Whether each of these samples would make a row, and leave the watched fields as they are."""
        others = [name for name in columns if name not in self.row]
        return len(others) < len(columns) and all(self.selector.stays_out(n, columns[n]) for n in others)

    def add_block(self, columns: Columns, start: int, nows: Sequence[float], walls: Sequence[float]) -> bool:
        """`add` for samples that `fit`: one for each of `walls`, from `start` on."""
        assert self.watch
        row, stop = self.row, start + len(walls)
        rows = array("d", row.values()) * len(walls)
        for index, name in enumerate(row):
            if name in columns:
                rows[index :: len(row)] = columns[name][start:stop]
        for name, column in columns.items():
            if name in row:
                row[name] = column[stop - 1]
            else:
                self.selector.pass_by(name, column[stop - 1])
        return self.watch.add_block(rows, nows, walls)

    def add(self, sample: Reading, now: float, wall: float | None) -> bool:
        """Take a sample, in which an absent field keeps its value. True if a detector has had work."""
        if self.watch is None:
            self.held.append((sample, now, wall))
            return len(self.held) >= SETTLING and self.settle()
        row = self.row
        if sample.keys() <= row.keys():
            row.update(sample)
        else:
            joiners = self.selector.joiners(sample, row, self.watch.samples + self.strays)
            if joiners := joiners[: max(0, self._most - len(row))]:
                log.info("%s: %s joins, so learning starts again", self._name, listed(joiners))
                row.update(dict.fromkeys(joiners, 0.0))
                self.watch = self.start_watch(self.watch.samples)
            own = {name: sample[name] for name in row if name in sample}
            if not own and not self.settings.every:
                self.strays += 1
                return False
            row.update(own)
        return self.watch.add(row.values(), now, wall)

    def start_watch(self, first: int) -> Watch:
        unwatched = sorted(self.selector.ignored | (self.selector.counters.keys() - self.row.keys()))
        aside = f"; not the clocks, counters and housekeeping: {listed(unwatched)}" if unwatched else ""
        log.info("%s: watching %s%s", self._name, listed(self.row), aside)
        return self._make_watch(self._name, tuple(self.row), self.settings, self._emit, first)

    def settle(self) -> bool:
        """Choose the fields from the samples held so far, and score those. False if there are none."""
        if not self.held:
            return False
        held, self.held = self.held, []
        samples = [sample for sample, _, _ in held]
        if not (fields := self.selector.choose(samples)):
            self.strays += len(held)
            if self.selector.ignored and self._complaints.allows():
                names = listed(sorted(self.selector.ignored))
                log.warning(
                    "%s: sends only housekeeping (%s); name one in `fields` to watch it", self._name, names
                )
            return False
        if len(fields) > self._most:
            log.warning("%s: only its first %d fields fit in memory at this window", self._name, self._most)
            del fields[self._most :]
        self.row = {name: next(sample[name] for sample in samples if name in sample) for name in fields}
        self.watch = self.start_watch(0)
        for entry in held:
            self.add(*entry)
        return True
