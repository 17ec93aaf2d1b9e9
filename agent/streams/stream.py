"""One stream: blocks in, events out. It only wires the steps together.

block ─ clock ─ fields, rates ─┬─ resampler (with `every`) ─ row builder ─ checks of rows ─┬─ alert maker
                               └─ checks of readings ──────────────────────────────────────┘
"""

import math
from collections.abc import Callable
from dataclasses import replace

from agent.alerts.maker import AlertMaker
from agent.alerts.mute import Mute
from agent.blocks import Block
from agent.checks.change import ChangeCheck
from agent.checks.check import Check
from agent.checks.findings import Finding
from agent.checks.limits import LimitsCheck
from agent.checks.probes import ProbesCheck
from agent.checks.silence import SilenceCheck
from agent.checks.unusual import UnusualCheck
from agent.config import StreamSettings
from agent.formats import TIME, Decoder, Unreadable
from agent.formats.times import timestamp
from agent.logs import excerpt
from agent.streams import conditioning
from agent.streams.complaints import Complaints
from agent.streams.events import Event, Health, Held, StateChange, Unsaved
from agent.streams.in_order import InOrder
from agent.streams.missing_fields import MissingFields
from agent.streams.rates import Rates
from agent.streams.resampler import Resampler
from agent.streams.row_builder import SETTLING, RowBuilder, Rows
from agent.streams.sample_clock import SampleClock, without_stamps


class Stream:
    def __init__(
        self, agent: str, name: str, settings: StreamSettings, emit: Callable[[Event], None]
    ) -> None:
        self.name, self.settings, self._emit = name, settings, emit
        self.found_on: str | None = None  # its source, if a wildcard or `split_by` found it
        self.mark: str | None = None  # its device's, with `split_by`
        self.decoders: dict[str, Decoder] = {}  # here so that their headers are saved with it
        self.last_alert: dict[str, str | None] | None = None
        self.connected = False
        self.complaints, self.dropped = Complaints(name), 0
        self.rows = RowBuilder(name, settings)
        self.silence, self.change = SilenceCheck(name, settings), ChangeCheck(name, settings)
        self.unusual, self.limits = UnusualCheck(name, settings), LimitsCheck(name, settings)
        self.probes = ProbesCheck(name, settings)
        self.checks: list[Check] = [self.silence, self.probes, self.limits, self.change, self.unusual]
        self.alerts, self.mute = AlertMaker(agent, name, settings), Mute()
        self.revision = 0  # rises with what is worth saving though no sample brought it
        self._found = InOrder(emit, self._send_finding)
        self._run, self._send = self.complaints.guard, self._found.send
        self._missing = MissingFields(name, settings)
        self.clock = SampleClock()
        self._rates = Rates([name for name, field in settings.fields.items() if field.rate])
        self._resume_at: float | None = None  # when its source came back, until the resampler runs again
        self._resampler = Resampler(settings.every) if settings.every else None
        self._announced: tuple[str, tuple[str, ...], float | None] = "", (), None
        self._limit_changes = 0

    def retune(self, agent: str, settings: StreamSettings) -> None:
        """Apply settings under which every check has the same identity."""
        self.alerts.agent, self.settings, self.alerts.settings = agent, settings, settings
        for check in self.checks:
            check.retune(settings)

    def set_connected(self, connected: bool, now: float) -> None:
        self.connected = connected
        self.clock.await_backlog(now)
        if not connected:
            self.unusual.interrupt()
        if math.isnan(self.clock.stamp):
            self._rates.interrupt()
        if self._resampler:
            self._resampler.stop()
            # A sensor that reports on change may have nothing to say for hours.
            self._resume_at = now if connected and self.rows.row and not self.silence.silent else None
            self._resume(now)
        # The broker's absence is no sensor's fault. An unplugged port is a silent sensor.
        if not self.settings.serial:
            self.silence.restart(now if connected else None)
        elif self.silence.since is None:
            self.silence.restart(now)

    def _resume(self, now: float) -> None:
        if self._resampler and self._resume_at is not None and not self.clock.awaits_backlog(now):
            self._resampler.start(self._resume_at)
            self._resume_at = None

    def take(self, block: Block, retained: bool = False) -> None:
        self._missing.note(without_stamps(block))
        if self.rows.samples + self.rejected + len(block) > SETTLING:
            self._missing.warn()
        if retained:
            for at in range(len(block)):
                self._take_retained(block[at : at + 1])
        elif not self.rows.row and len(block) > SETTLING:  # the rest may depend on which fields are chosen
            self._take_new(block[:SETTLING])
            self._take_new(block[SETTLING:])
        else:
            self._take_new(block)

    def _take_new(self, block: Block) -> None:
        sent = good = heard = self.clock.place(block)
        if fields := self.settings.fields:
            sent = conditioning.pick(heard, fields)
            good = conditioning.rule_out(sent, fields)
            heard = conditioning.signs_of_life(heard, sent, good, fields, self.complaints.reject)
        self._found.hold(self._run(self.probes.look, good, sent, self.rows.row, self.rows.samples))
        if len(heard):
            self._take_readings(heard)
            self.silence.late_at = self.clock.late_at
        self._found.release()

    def _take_retained(self, sample: Block) -> None:
        newer, undated = self.clock.is_newer(sample), TIME not in sample.fields
        sample = conditioning.usable(without_stamps(sample), self.settings.fields, self.complaints.reject)
        if len(sample) and self.rows.takes_retained(next(sample.readings()), newer, self._rates.names):
            self._take_readings(sample)
        elif len(sample) and (newer or undated):  # a door may have closed while nobody listened
            plain = tuple(name for name in sample.fields if name not in self._rates.names)
            sample = replace(sample, fields=plain, values=sample.columns(plain))
            self._send(self._run(self.limits.take, sample, self.rows.samples))

    def _take_readings(self, block: Block) -> None:
        """A sample with no value is a message without a named field: only a sign of life."""
        now = float(block.nows[-1])
        if self.mute.is_over(float(block.nows[0]), float(block.walls[0])):
            self._end_mute(float(block.nows[0]), float(block.walls[0]))
        self._send(self._run(self.silence.take, block, self.rows.samples))
        if len(counts := conditioning.with_values(block) if self.settings.fields else block):
            self._check_readings(counts)
        self._found.release(now)
        if self.rows.row or self._announced[0] == "silent" or self.limits.changes != self._limit_changes:
            self.announce(now)

    def _check_readings(self, counts: Block) -> None:
        block = self._rates.apply(counts) if self._rates.names else counts
        for check in self.checks:
            if not check.takes_rows and check is not self.silence and check is not self.probes:
                readings = counts if check.takes_counts else block
                self._found.hold(self._run(check.take, readings, self.rows.samples))
        if self._resampler:
            for steps in self._resampler.take(block):
                self._take_rows(self.rows.take(steps))
        else:
            self._take_rows(self.rows.take(conditioning.with_values(block) if self._rates.names else block))

    def _take_rows(self, rows: Rows) -> None:
        for block, first in rows:
            found = self._run(self.change.take, block, first) if self.change in self.checks else []
            # The other checks are brought up to each change in turn, so it is judged on what was known then.
            done = 0
            for each in found:
                if isinstance(each, Finding):
                    upto = max(done, int(block.nows.searchsorted(each.now, "right")))
                    self._check_rows(block[done:upto], first + done)
                    each, done = replace(each, unusual=self._is_unusual(each)), upto
                self._send([each])
            self._check_rows(block[done:] if done else block, first + done)

    def _check_rows(self, block: Block, first: int) -> None:
        for check in self.checks if len(block) else ():
            if (
                check.takes_rows
                and check is not self.change
                and not (check is self.unusual and self.mute.is_set)
            ):
                self._send(self._run(check.take, block, first))

    def _is_unusual(self, change: Finding) -> bool:
        try:
            if self.mute.is_set:
                return not change.seen_before
            return self.unusual.is_unusual(change) or self.alerts.filter.accepted.is_worse(change)
        except Exception:
            self.complaints.fault(1)
            return True

    def advance(self, now: float, wall: float, proven: float) -> bool:
        """Let time pass. True if a check is overdue, but the source was last `proven` alive too early."""
        self._resume(now)
        if self._resampler and not self.clock.awaits_backlog(now):
            for steps in self._resampler.advance(min(now, self.silence.deadline), wall - now):
                self._take_rows(self.rows.take(steps))
        self._missing.advance(now)
        self.limits.count_downtime(now, wall)
        # What the broker kept may yet end a spell.
        waits = (not self.connected and not self.settings.serial) or self.clock.awaits_backlog(now)
        due = [c for c in self.checks if c.deadline < min(now, proven) and not (waits and c is self.limits)]
        for check in sorted(due, key=lambda check: check.deadline):
            self._send(self._run(check.advance, now, wall, self.rows.samples))
        if self.mute.is_over(now, wall):
            self._end_mute(now, wall)
        if self._resampler and self.silence.silent:
            self._resampler.stop()
        self.announce(now)
        return any(check.deadline < now for check in self.checks)

    def set_mute(self, mute: Mute) -> None:
        """While it is set, alerts are held back and nothing is learned."""
        self.mute = mute
        if mute.is_set:
            self.silence.learning = self.probes.learning = self.change.learning = False
            self.unusual.interrupt()

    def _end_mute(self, now: float, wall: float) -> None:
        self.mute, self.silence.learning, self.probes.learning = Mute(), True, True
        self.change.learn_again()
        self.probes.tell_again()
        self.note_unsaved()
        self._send(
            [*self.limits.still_broken(now, wall), *self.silence.still_silent(now, wall, self.rows.samples)]
        )

    def note_unsaved(self) -> None:
        self.revision += 1
        self._emit(Unsaved(self.name))

    def finish(self) -> None:
        """No more will come, so check what still waits."""
        self._take_rows(self.rows.settle())
        self._missing.warn()

    def _send_finding(self, found: Finding) -> None:
        admitted = None if self.mute.is_set else self.alerts.filter.admit(found, self.settings)
        alert = self.alerts.make(admitted or found, self.change.detector.psi if self.rows.row else None)
        if admitted is None:
            self._emit(Held(alert, "muted" if self.mute.is_set else "routine"))
        else:
            self.last_alert = {"time": timestamp(alert.time), "kind": alert.kind, "summary": alert.summary}
            self._emit(alert)

    def skip(self, what: Unreadable) -> None:
        self.complaints.reject(f"{what.reason}: {excerpt(what.text)}")

    @property
    def rejected(self) -> int:
        return self.complaints.count

    def announce(self, now: float) -> None:
        """Tell of any change in its state, its limits or its mute."""
        self.limits.note_lasting(now)
        if self.limits.changes != self._limit_changes:
            self._limit_changes = self.limits.changes
            self.note_unsaved()
        if (news := (self.state, self.limits.broken, self.mute.until)) != self._announced:
            learned, self._announced = (self._announced[0], news[0]) == ("learning", "watching"), news
            self._emit(StateChange(self.name, self.health(), now, learned))

    @property
    def latest(self) -> dict[str, float]:
        """Each watched field's last reading, which under `every` is newer than its last row."""
        return self.rows.latest(self._resampler.last if self._resampler else {})

    @property
    def state(self) -> str:
        if not self.connected:
            return "disconnected"
        return (
            "silent"
            if self.silence.silent
            else "learning"
            if self.change.detector.progress < 1
            else "watching"
        )

    def health(self) -> Health:
        rows, progress = self.rows, round(self.change.detector.progress, 2)
        counts = rows.samples, self.rejected + rows.strays, self.dropped
        return Health(
            self.state, progress, *counts, tuple(rows.row), self.limits.broken, timestamp(self.mute.until)
        )
