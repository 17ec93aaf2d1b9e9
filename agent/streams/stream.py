"""One stream: readings in, events out.

reading ─ conditioning ─ metronome (with `every`) ─ table ─ watch
               └─ silence
"""

import math
from collections.abc import Callable, Sequence

from agent.checks.change import MakeWatch, Watch
from agent.checks.silence import Silence, spoken
from agent.config import StreamSettings
from agent.events import Alert, Event, Health, Position, StateChange
from agent.formats import MAX_FIELDS, Columns, Decoder, Reading, Unreadable
from agent.logs import Throttle, excerpt, log
from agent.messages import timestamp
from agent.streams.conditioning import Conditioner
from agent.streams.resampler import Resampler
from agent.streams.row_builder import SETTLING, Table, listed, missing_fields

# Seconds after a stream's first message at which a configured field that has not come is reported.
WAIT_FOR_FIELDS = 5.0


def identity(s: StreamSettings) -> str:
    """The settings that what is learned depends on. Saved with it, so this text must stay the same."""
    d = s.detector
    source = s.serial.port if s.serial else s.topic or sorted(s.topics.items())
    fields = sorted((name, field.rate) for name, field in s.fields.items())
    reading = s.format, list(s.columns), s.pattern, sorted(s.select.items()), s.every
    choice = () if (d.criterion, d.reselect) == ("entropy", 0) else (d.criterion, d.reselect)
    return ascii((source, fields, reading, (d.window, d.psi, d.rule, d.partitions, d.seed, *choice)))


class Stream:
    def __init__(
        self,
        name: str,
        settings: StreamSettings,
        emit: Callable[[Event], None],
        make_watch: MakeWatch = Watch,
    ) -> None:
        self.name, self.settings, self._emit = name, settings, emit
        self.found_on: str | None = None  # its topic, if a wildcard found it
        self.decoders: dict[str, Decoder] = {}  # here so that their headers are saved with it
        self.last_alert: dict[str, str | None] | None = None
        self.connected = self.silent = False
        self.rejected = self.dropped = 0
        self.table = Table(name, settings, self.emit, make_watch)
        self.silence = Silence(settings.silent_after)
        self._conditioner = Conditioner(settings.fields)
        self._resampler = Resampler(settings.every) if settings.every else None
        self._complaints = Throttle()
        self._state = ""  # as last announced
        self._seen: dict[str, None] | None = {}  # field names, until the configured ones are checked
        self._first: float | None = None
        self.last_wall: float | None = None

    def emit(self, event: Event) -> None:
        if isinstance(event, Alert):
            self.last_alert = {"time": timestamp(event.time), "kind": event.kind, "summary": event.summary}
        self._emit(event)

    def retune(self, settings: StreamSettings) -> None:
        """Apply settings of the same `identity`."""
        self.settings = self.table.settings = settings
        self.silence.fixed = settings.silent_after
        self._conditioner.configure(settings.fields)
        if self.table.watch:
            self.table.watch.retune(settings)

    def set_connected(self, connected: bool, now: float) -> None:
        self.connected = connected
        if self._resampler and not connected:
            self._resampler.stop()
        elif self._resampler and self.table.watch and not self.silent:
            self._resampler.add({}, now)  # a sensor that reports on change may have nothing to say for hours
        # The broker's absence is no sensor's fault. An unplugged port is a silent sensor.
        if not self.settings.serial:
            self.silence.restart(now if connected else None)
        elif self.silence.since is None:
            self.silence.restart(now)

    def take(
        self, reading: Reading | Unreadable, now: float, wall: float | None, retained: bool = False
    ) -> None:
        if isinstance(reading, Unreadable):
            return self.reject(f"{reading.reason}: {excerpt(reading.text)}")
        if self._seen is not None:
            self._note_fields(reading, now)
        if self.settings.fields:
            if not (picked := self._conditioner.pick(reading)):
                return self.reject(f"it has {listed(reading)}, but none of {listed(self.settings.fields)}")
            if not (reading := self._conditioner.valid(picked)):
                return self.reject(f"ruled out by `valid` or `ignore`: {excerpt(str(picked))}")
        if retained and self._is_old(reading):
            return
        if self._resampler:
            self.advance(now, wall, -math.inf)
        if self.silent:
            self._announce_silence(False, wall, "readings are back")
        self.silence.hear(now)
        self.last_wall = wall
        if self.settings.fields and not (reading := self._conditioner.rates(reading, now)):
            return
        if self._resampler:
            self._resampler.add(reading, now)
        elif self.table.add(reading, now, wall) or self._state == "silent":
            self._announce_state(now)

    @property
    def takes_blocks(self) -> bool:
        """Whether it has settled so far that `take` would do no more with a reading than `take_block`."""
        unsettled = self._seen is not None or self.silent or self._state == "silent"
        return bool(self.table.watch) and not (unsettled or self._resampler or self._conditioner.has_rates)

    def take_block(
        self, columns: Columns, nows: Sequence[float], walls: Sequence[float], enough: Callable[[], bool]
    ) -> None:
        """Take readings a few intervals at a time, until it is `enough`. None, if any needs `take`."""
        table, columns = self.table, self._conditioner.pick(columns)
        if not (table.watch and table.fits(columns) and self._conditioner.all_valid(columns)):
            return
        start = 0
        while start < len(nows) and not (start and enough()):
            # A new state is announced at the end of the very next interval.
            step = table.watch.at_once if self.state == self._state else table.watch.missing
            stop = min(len(nows), start + step)
            self.silence.hear_all(nows[start:stop])
            now, self.last_wall = nows[stop - 1], walls[stop - 1]
            if table.add_block(columns, start, nows[start:stop], walls[start:stop]):
                self._announce_state(now)
            start = stop

    def _is_old(self, reading: Reading) -> bool:
        """A retained message counts only if it brings a field for the first time. Its values are held."""
        table = self.table
        if table.watch:
            known = {name for name in reading if name in table.row}
            table.row.update({name: reading[name] for name in known if not self._is_counter(name)})
            return bool(known) or not (self.settings.fields or self.settings.topics)
        held = (sample for sample, _, _ in table.held)
        return any(reading.keys() & sample.keys() for sample in held)

    def _is_counter(self, name: str) -> bool:
        return name in self.settings.fields and self.settings.fields[name].rate

    def advance(self, now: float, wall: float | None, proven: float) -> bool:
        """Let time pass. True if the sensor is overdue, but its source was last `proven` alive too early."""
        deadline = math.inf if wall is None else self.silence.deadline
        if self._resampler and wall is not None:
            for sample, end in self._resampler.due(min(now, deadline)):
                self.table.add(sample, end, wall - (now - end))
        if self._seen and self._first is not None and now - self._first > WAIT_FOR_FIELDS:
            self.check_fields(final=False)
        if now > deadline and wall is not None and not self.silent:
            if proven <= deadline:
                return True
            if self._resampler:
                self._resampler.stop()
            summary = f"no readings for {spoken(self.silence.limit)}"
            self._announce_silence(True, wall - (now - deadline), summary)
        self._announce_state(now)
        return False

    def reject(self, why: str) -> None:
        self.rejected += 1
        if self._complaints.allows():
            log.warning("%s: skipped a message (%d so far): %s", self.name, self.rejected, why)

    def _note_fields(self, reading: Reading, now: float) -> None:
        if self._seen is not None and len(self._seen) < MAX_FIELDS:
            self._seen.update(dict.fromkeys(reading))
        self._first = now if self._first is None else self._first
        if self.table.samples + self.rejected >= SETTLING:
            self.check_fields(final=True)

    def check_fields(self, final: bool) -> None:
        """Warn, once, of configured fields that have not come. Joined topics each have their own pace."""
        if not self._seen or (self.settings.topics and not final):
            return
        seen, self._seen = self._seen, None
        spellings = {name.casefold() for name in seen}
        named = self.settings.fields or self.settings.topics
        if missing := [name for name in named if name.casefold() not in spellings]:
            log.warning("%s: %s", self.name, missing_fields(missing, seen))

    def _announce_silence(self, silent: bool, wall: float | None, what: str) -> None:
        self.silent = silent
        if not silent and wall is not None and self.last_wall is not None and self.silence.since is not None:
            what += f" after {spoken(max(0.0, wall - self.last_wall))}"
        samples, detector, watch = self.table.samples, self.settings.detector, self.table.watch
        start, stop = Position(samples, self.last_wall), Position(samples, wall)
        kind, psi = "silent" if silent else "resumed", watch.detector.psi if watch else None
        summary = f"{self.name}: {what}"
        self.emit(
            Alert(kind, self.name, wall, start, stop, start, summary, psi, detector.window, detector.alpha)
        )

    def _announce_state(self, now: float) -> None:
        if (state := self.state) != self._state:
            learned, self._state = (self._state, state) == ("learning", "watching"), state
            self.emit(StateChange(self.name, self.health(), now, learned))

    @property
    def progress(self) -> float:
        return self.table.watch.detector.progress if self.table.watch else 0.0

    @property
    def state(self) -> str:
        if not self.connected:
            return "disconnected"
        return "silent" if self.silent else "learning" if self.progress < 1 else "watching"

    def health(self) -> Health:
        table, rejected = self.table, self.rejected + self.table.strays
        return Health(
            self.state, round(self.progress, 2), table.samples, rejected, self.dropped, tuple(table.row)
        )
