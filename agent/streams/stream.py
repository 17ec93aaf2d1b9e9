"""One stream: a block in, and what its checks found out. It only wires the steps together.

block ─ clock ─ fields ─ rates ─ resampler (with `every`) ─ row builder ─ Samples ─ each check in turn
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

from agent.blocks import NOTHING, Block, Samples
from agent.checks.change import ChangeCheck
from agent.checks.check import Check, Moment
from agent.checks.field_silence import FieldSilenceCheck
from agent.checks.findings import Finding, Score
from agent.checks.limits import LimitsCheck
from agent.checks.silence import SilenceCheck
from agent.checks.unusual import UnusualCheck
from agent.config import StreamSettings
from agent.device_classes import ALARMS
from agent.errors import UserError
from agent.formats import TIME, Decoder, SpellingDecoder, Unreadable
from agent.logs import Throttle, excerpt, log
from agent.streams import conditioning
from agent.streams.conditioning import Rates
from agent.streams.doubts import with_sags
from agent.streams.row_builder import SETTLING, RowBuilder, Rows
from agent.streams.switches import LATE_SWITCH, Switches
from agent.streams.timing import Resampler, SampleClock, without_stamps


@dataclass(slots=True)
class Outcome:
    samples: list[Samples] = field(default_factory=list)
    scores: list[Score] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # in the order of time


class Stream:
    IS_RECORDED = False  # whether a sample's time is when it was taken, and not when it came

    def __init__(self, name: str, settings: StreamSettings, leave_out: Sequence[type[Check]] = ()) -> None:
        self.switches = Switches(self.IS_RECORDED)
        settings = self.switches.classed(settings)
        self.name, self.settings = name, settings
        self.parent = name  # its name in the config
        self.found_on: str | None = None  # its source, if a wildcard or `split_by` found it
        self.mark: str | None = None  # its device's, with `split_by`
        self.decoders: dict[str, Decoder] = {}  # here so that their headers are saved with it
        self.connected = False
        self.rejected = self.dropped = 0
        self.due = -math.inf  # before this `now`, `advance` has nothing to do and its counts stay the same
        self._rejections, self._faults = Throttle(), Throttle()

        self.clock = SampleClock()
        self._rates = Rates([name for name, each in settings.fields.items() if each.rate], self.IS_RECORDED)
        self._resampler = Resampler(settings.every) if settings.every else None
        self._resume_at: float | None = None  # when its source came back, until the resampler runs again
        self.rows = RowBuilder(name, settings)

        self.field_silence = FieldSilenceCheck(name, settings)
        self.silence = SilenceCheck(name, settings)
        self.limits = LimitsCheck(name, settings)
        self.change = ChangeCheck(name, settings)
        if self._resampler:
            self.change.filled = self._resampler.filled
        self.unusual = UnusualCheck(name, settings)
        every = self.field_silence, self.silence, self.limits, self.change, self.unusual
        self.checks: list[Check] = [check for check in every if type(check) not in leave_out]

    def retune(self, settings: StreamSettings) -> None:
        """Apply settings under which every check has the same identity."""
        self.settings = self.switches.classed(settings)
        self.due = -math.inf
        for check in self.checks:
            check.retune(self.settings)

    def set_connected(self, connected: bool, now: float) -> None:
        self.connected = connected
        self.due = -math.inf
        self.clock.await_backlog(now)
        if math.isnan(self.clock.stamp):
            self._rates.interrupt()
        if self._resampler:
            self._resampler.stop()
            # A sensor that reports on change may have nothing to say for hours.
            self._resume_at = now if connected and self.rows.row and not self.silence.silent else None
            self._resume_resampler(now)
        for check in self.checks:
            check.set_connected(connected, now)
        self._note_only_alarms()

    def _resume_resampler(self, now: float) -> None:
        if self._resampler and self._resume_at is not None and not self.clock.awaits_backlog(now):
            self._resampler.start(self._resume_at)
            self._resume_at = None

    def take(self, block: Block, retained: bool = False) -> Outcome:
        return self._outcome_of(self._take, block, retained, cost=len(block))

    def advance(self, now: float, wall: float, proven: float) -> Outcome:
        """Let time pass. Its source is known to have worked until `proven`."""
        outcome = self._outcome_of(self._advance, now, wall, proven)
        if not self._resampler:
            self.due = min([check.idle_until for check in self.checks], default=math.inf)
        return outcome

    def set_offline(self, offline: str | None, now: float, wall: float) -> Outcome:
        """As `SilenceCheck.set_offline`."""
        self.due = -math.inf
        return Outcome(findings=self.silence.set_offline(offline, self._moment(now, wall, now)))

    def finish(self) -> Outcome:
        """No more will come, so check what still waits."""
        return self._outcome_of(self._check_rows, Samples(self.name), self.rows.settle())

    def pause_learning(self) -> None:
        for check in self.checks:
            check.pause_learning()

    def resume_learning(self, now: float) -> None:
        self.due = -math.inf
        for check in self.checks:
            check.resume_learning(now)

    def wrong(self, now: float, wall: float) -> list[Finding]:
        """The broken limits and the silences, as they stand now."""
        moment, outcome = self._moment(now, wall, now), Outcome()
        self._ask_checks(outcome, lambda check: check.wrong(moment), [])
        return outcome.findings

    def hold(self, wrong: Sequence[Finding], now: float) -> None:
        for check in self.checks:
            check.hold(wrong, now)

    def skip_stall(self, now: float) -> None:
        for check in self.checks:
            check.skip_stall(now)

    def accept(self, finding: Finding, wall: float) -> dict[str, float]:
        """As `Check.accept`, for the first check that has an answer."""
        return next(filter(None, (check.accept(finding, wall) for check in self.checks)), {})

    @property
    def accepted(self) -> dict[str, dict[str, Any]]:
        return {check.name: check.accepted() for check in self.checks}

    @accepted.setter
    def accepted(self, accepted: dict[str, dict[str, Any]]) -> None:
        self.due = -math.inf
        for check in self.checks:
            check.set_accepted(accepted.get(check.name, {}))

    def _outcome_of(self, step: Callable[..., None], *arguments: Any, cost: int = 1) -> Outcome:
        """A bug that is met in the step costs so many samples, and nothing that was found before."""
        outcome = Outcome()
        self.due = -math.inf
        try:
            step(outcome, *arguments)
        except UserError:
            raise  # only a recording that cannot be played
        except Exception:
            self.note_fault(cost)
        if outcome.findings:
            outcome.findings.sort(key=attrgetter("now"))
        return outcome

    def _take(self, outcome: Outcome, block: Block, retained: bool) -> None:
        if isinstance(decoder := self.decoders.get(""), SpellingDecoder) and decoder.dead:
            self._retire(decoder.dead)
        if retained:
            for at in range(len(block)):
                self._take_retained(outcome, block[at : at + 1])
        elif not self.rows.row and len(block) > SETTLING:  # the rest may depend on which fields are chosen
            self._take_new(outcome, block[:SETTLING])
            self._take_new(outcome, block[SETTLING:])
        else:
            self._take_new(outcome, block)

    def _retire(self, dead: set[str]) -> None:
        """Stop watching the names whose values come under others, and keep all that was learned."""
        self.change.retire({name: self.rows.row.pop(name) for name in dead if name in self.rows.row})
        for name in dead:
            self.rows.selector.ignored.pop(name, None)
        dead.clear()

    def _take_new(self, outcome: Outcome, block: Block) -> None:
        self._take_heard(outcome, *self._conditioned(self.clock.place(block)))

    def _conditioned(self, block: Block) -> tuple[Block, Block, Block]:
        """What `Samples` calls sent, good and heard."""
        if not (fields := self.settings.fields):
            self._note_switches(block)
            return block, block, block
        sent = conditioning.pick(block, fields)
        good = conditioning.rule_out(sent, fields)
        heard, rejected, why = conditioning.signs_of_life(block, sent, good, fields)
        if rejected:
            self._reject(why, rejected)
        self._note_switches(good)
        return sent, good, heard

    def _note_switches(self, block: Block) -> None:
        # A joined topic's decoder knows only its own name for the value.
        worded = {
            key or n: each for key, decoder in self.decoders.items() for n, each in decoder.worded.items()
        }
        if self.switches.note(block, self.settings, self.found_on or self.settings.topic or "", worded):
            self.retune(self.settings)
        if states := [name for name in worded if worded[name]]:
            self._note_states(states, block)

    def _note_states(self, states: list[str], block: Block) -> None:
        """Of the fields that come in words such as `open`."""
        watched = self.rows.row or self.settings.fields or self.latest or block.fields
        is_alarm = any(self.settings.of_field(name).class_ in ALARMS for name in states)
        self.silence.has_only_doors = not is_alarm and set(watched) <= set(states)
        if self.rows.row and not self.settings.fields:  # were they to join, learning would start again
            for name in set(states) - set(watched):
                self.rows.selector.ignored.setdefault(name, LATE_SWITCH)

    def _take_retained(self, outcome: Outcome, sample: Block) -> None:
        is_newer, is_undated = self.clock.is_newer(sample), TIME not in sample.fields
        sample = conditioning.with_values(self._conditioned(without_stamps(sample))[-1])
        if not len(sample):
            return
        if self.rows.takes_retained(next(sample.readings()), is_newer, self._rates.names):
            self._take_heard(outcome, NOTHING, NOTHING, sample)
        elif is_newer or is_undated:  # a door may have closed while nobody listened
            plain = tuple(name for name in sample.fields if name not in self._rates.names)
            readings = replace(sample, fields=plain, values=sample.columns(plain))
            self._check(outcome, Samples(self.name, readings=readings))

    def _take_heard(self, outcome: Outcome, sent: Block, good: Block, heard: Block) -> None:
        counts = readings = conditioning.with_values(heard) if self.settings.fields else heard
        if self._rates.names:
            readings = self._rates.apply(counts)
        before = self.settings.named_fields, self.rows.samples, tuple(self.rows.row), self.clock.late_at
        samples = Samples(self.name, *before, sent, good, heard, counts, readings)
        if self._resampler:
            rows = self._rows_of(self._resampler.take(readings))
        else:
            rows = self.rows.take(conditioning.with_values(readings) if self._rates.names else readings)
        self._check_rows(outcome, samples, rows)
        self._note_only_alarms()

    def _note_only_alarms(self) -> None:
        if self.settings.classed and not self.settings.fields:
            self.silence.has_only_alarms = not self.has_learned_fields

    def _rows_of(self, steps: Iterable[Block]) -> Rows:
        return (rows for block in steps for rows in self.rows.take(block))

    def _check_rows(self, outcome: Outcome, samples: Samples, rows: Rows) -> None:
        self.change.aside = self.rows.selector.doubts.refuted
        for each in _with_rows(samples, rows):
            outcome.samples.append(each)
            self._check(outcome, each)
        if (sags := self.rows.sags()) and self.change in self.checks:
            outcome.findings = with_sags(outcome.findings, sags)
            self.unusual.hold(sags, sags[-1].now)  # which tells when each is over

    def _check(self, outcome: Outcome, samples: Samples) -> None:
        found: list[Finding] = []
        self._ask_checks(outcome, lambda check: check.take(samples, tuple(found)), found)

    def _advance(self, outcome: Outcome, now: float, wall: float, proven: float) -> None:
        self._resume_resampler(now)
        if self._resampler and not self.clock.awaits_backlog(now):
            steps = self._resampler.advance(min(now, self.silence.deadline), wall - now)
            self._check_rows(outcome, Samples(self.name), self._rows_of(steps))
        moment = self._moment(now, wall, proven)
        self._ask_checks(outcome, lambda check: check.advance(moment), [])
        if self._resampler and self.silence.silent:
            self._resampler.stop()

    def _moment(self, now: float, wall: float, proven: float) -> Moment:
        broker_is_away = not self.connected and not self.settings.serial
        expects_backlog = broker_is_away or self.clock.awaits_backlog(now)
        return Moment(now, wall, self.rows.samples, min(now, proven), expects_backlog)

    def _ask_checks(
        self, outcome: Outcome, question: Callable[[Check], Iterable[Finding | Score]], found: list[Finding]
    ) -> None:
        """A bug in one check keeps nothing from the others, and loses nothing that it had found."""
        for check in self.checks:
            try:
                for answer in question(check):
                    if isinstance(answer, Score):
                        outcome.scores.append(answer)
                    else:
                        answer = replace(answer, psi=self.change.psi)
                        found[:] = [*(each for each in found if not answer.restates(each)), answer]
            except Exception:
                self.note_fault(1)
        outcome.findings += found

    def skip(self, what: Unreadable) -> None:
        self._reject(f"{what.reason}: {excerpt(what.text)}", 1)

    def drop(self, count: int) -> None:
        self.dropped += count
        self.due = -math.inf

    def _reject(self, why: str, count: int) -> None:
        self.rejected += count
        self.due = -math.inf
        if self._rejections.allows():
            log.warning("%s: skipped a message (%d so far): %s", self.name, self.rejected, why)

    def note_fault(self, count: int) -> None:
        """To be called while handling the exception that cost so many samples."""
        self.rejected += count
        if self._faults.allows():
            log.exception("%s: skipped a message after an internal error; please report this", self.name)

    def is_overdue(self, now: float) -> bool:
        """Whether a check would have a finding, were the source proven to work."""
        return any(check.deadline < now for check in self.checks)

    @property
    def changes(self) -> int:
        """Rises with each change in its checks that a crash should not undo."""
        return sum([check.changes for check in self.checks])

    @property
    def latest(self) -> dict[str, float]:
        """Each watched field's last reading, which under `every` is newer than its last row."""
        latest = self.rows.latest(self._resampler.last if self._resampler else {})
        # An alarm counts from its first reading, also a retained one, and a row may not have it yet.
        alarms = self.settings.classed.keys() & self.limits.fields.keys() - self._rates.names
        return latest | {name: self.limits.fields[name].value for name in sorted(alarms)}

    @property
    def progress(self) -> float:
        """Of the change detector's learning. Doors and alarms have nothing to learn."""
        return self.change.detector.progress if self.has_learned_fields else 1.0

    @property
    def has_learned_fields(self) -> bool:
        settings = self.settings
        return not settings.classed or any(map(settings.is_learned, settings.fields or self.latest))

    @property
    def state(self) -> str:
        if not self.connected:
            return "disconnected"
        if self.silence.silent:
            return "silent"
        return "learning" if self.progress < 1 else "watching"


def _with_rows(samples: Samples, rows: Rows) -> Iterator[Samples]:
    """One for each block of rows. The first also has the earlier stages, and comes even if no row does."""
    for block, first_row in rows:
        yield Samples(*samples[:-2], block, first_row)
        samples = Samples(samples.stream)
    if samples.heard is not NOTHING:
        yield samples
