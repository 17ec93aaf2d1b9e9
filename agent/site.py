"""All that one agent watches: input goes to its stream, and the stream's findings to `problems`.

Each step returns events, for the caller to send, store or print. It is given the time and reads no clock, so
`run` and `replay` share it.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol, TypeAlias

from agent.alerts.alert import Alert
from agent.blocks import Block, Samples
from agent.checks.findings import Finding, Score
from agent.checks.missing import MissingFields
from agent.checks.siblings import Siblings
from agent.config import StreamSettings
from agent.device_handover import Handover
from agent.events import Health, Held, StateChange, Unsaved
from agent.formats import Unreadable
from agent.logs import Throttle, excerpt, listed, log
from agent.problems import messages
from agent.problems.gate import Gate, Mute
from agent.problems.problems import Problems
from agent.streams.decoding import LONGEST_RUN, Batch, apart, decode, mark_of, unmarked
from agent.streams.router import Route, Router
from agent.streams.saved import Found
from agent.streams.stream import Outcome, Stream

Event: TypeAlias = Samples | Score | Alert | Held | StateChange | Unsaved
SIBLING_STEPS = 8  # in one tick, each of a millisecond or two


class Store(Protocol):
    def found_streams(self) -> Iterable[Found]: ...

    def recall_problems(self, problems: Problems) -> None: ...

    def recall(self, stream: Stream, gate: Gate, now: float) -> bool: ...


class Site:
    def __init__(
        self, store: Store | None = None, make_stream: Callable[[str, StreamSettings], Stream] = Stream
    ) -> None:
        self._store = store
        self.router = Router(make_stream)
        self.problems = Problems()
        self._siblings = Siblings()
        self._handover = Handover()
        self.settings: dict[str, StreamSettings] = {}  # by stream
        self.agent = ""
        self.in_doubt = False  # a sensor is overdue, and only news from the broker can settle it
        self._missing: dict[str, MissingFields] = {}  # by the config's names
        self.revision = self._tidied = 0  # rises whenever streams or their settings may have changed
        self._announced: dict[str, tuple[str, tuple[str, ...], Mute | None]] = {}
        self._changes: dict[str, int] = {}  # each stream's count when it last asked to be saved
        self._stirred: set[str] = set()
        self._complaints = Throttle()
        if store:
            store.recall_problems(self.problems)

    @property
    def streams(self) -> dict[str, Stream]:
        return self.router.streams

    @property
    def gates(self) -> dict[str, Gate]:
        return self.problems.gates

    def configure(self, agent: str, streams: Mapping[str, StreamSettings], now: float) -> dict[str, str]:
        """Returns the new name of each discovered device that has one, by the old."""
        self.agent = agent
        self.revision += 1
        if renamed := self._handover.prepare(self.streams, self.gates, streams, now):
            self.problems.rename(renamed)
        old, self._missing = self._missing, {}
        for name, settings in streams.items():
            is_same = name in old and old[name].settings == settings
            self._missing[name] = old[name] if is_same else MissingFields(name, settings)
        self.router.configure(agent, streams, now)
        self._admit_new(now)
        self.settings = {name: stream.settings for name, stream in self.streams.items()}
        self._announced = {name: self._announced[name] for name in self.streams}
        self._changes = {name: self._changes[name] for name in self.streams}
        for name, stream in self.streams.items():
            self.gates[name].agent, self.gates[name].settings = agent, stream.settings
            self._missing[stream.parent].have_come([*stream.rows.row, *stream.limits.fields])
        return renamed

    def revive(self, now: float) -> None:
        """Start the streams that wildcards and `split_by` had found in an earlier run.

        A silent one gives up its place, unless its silence is a problem that nobody has acknowledged.
        """
        missed = {name for each in self.problems.open if not each.acknowledged for name in each.streams}
        saved = list(self._store.found_streams()) if self._store else []
        self.router.expect(saved)
        for found in saved:
            if not found.is_silent or found.name in missed:
                self.router.revive(found, now)
        self._admit_new(now)

    def add(self, stream: Stream, now: float) -> None:
        """A stream that no topic or port feeds."""
        self._missing[stream.name] = MissingFields(stream.name, stream.settings)
        self.streams[stream.name] = stream
        self.router.new.append(stream)
        self._admit_new(now)

    def _admit_new(self, now: float) -> None:
        for stream in self.router.new:
            name = stream.name
            gate = self.gates[name] = Gate(self.agent, name, stream.settings)
            is_known = bool(self._store and self._store.recall(stream, gate, now))
            is_known |= self._handover.give(stream, gate, now, self.problems.findings_of(name))
            gate.settings = stream.settings
            if gate.knows_problems:
                stream.hold(self.problems.findings_of(name), now)
            gate.recall_unsaved(self.problems.unsaved_alerts(name), stream.rows.samples)
            until = max(self.problems.mutes.get(group, 0.0) for group in ("", stream.parent))
            if until and not is_known:  # which has a mute of its own, or was unmuted
                gate.mute = Mute(until, math.inf)
            if gate.mute:
                stream.pause_learning()
            self._missing[stream.parent].have_come([*stream.rows.row, *stream.limits.fields])
            self.settings[name] = stream.settings
            self._announced[name] = "", (), None
            self._changes[name] = stream.changes
        self.router.new.clear()

    def decode(self, route: Route, batches: Iterable[Batch], enough: Callable[[], bool]) -> list[Block]:
        """The next samples for a route's stream. Under a wildcard, the first that is worth one starts it."""
        blocks, skipped = decode(batches, enough if route.stream or route.splits else lambda: True)
        while blocks and not route.stream and not route.splits:
            if (block := self._start(route, blocks.pop(0))) is not None:
                blocks.insert(0, block)
        for each in skipped if route.stream or route.splits else ():
            self.skip(route, each)
        return [own for block in blocks for own in apart(block)] if route.splits else blocks

    def _start(self, route: Route, block: Block) -> Block | None:
        if (rest := self.router.start(route, block)) is not None:
            self._admit_new(float(rest.nows[0]))
        elif (missing := self._missing[route.parent]).missing:
            missing.note(block)
        return rest

    def skip(self, route: Route, what: Unreadable) -> None:
        if route.stream:
            route.stream.skip(what)
        elif self._complaints.allows():
            log.warning("%s: skipped a message: %s: %s", route.name, what.reason, excerpt(what.text))

    def at_once(self, route: Route, block: Block) -> int:
        """How many of these samples their stream can take in one short step."""
        stream = route.devices.get(mark_of(block) or "", route).stream
        return stream.change.at_once if stream else LONGEST_RUN

    def stream_for(self, route: Route, block: Block) -> tuple[Stream | None, Block]:
        """The stream that a decoded block is for, and what that is to take. A new device gets one."""
        if mark := mark_of(block):
            route, block = route.of_device(mark) if route.splits else route, unmarked(block)
            if not route.stream and (rest := self._start(route, block)) is not None:
                block = rest
        elif route.splits:
            keys, fields = listed(self.router.settings_of(route).split_by), listed(filter(None, block.fields))
            self.skip(route, Unreadable(f"`split_by` finds no {keys} in it", fields))
        return route.stream, block

    def take(self, stream: Stream, block: Block, retained: bool = False) -> list[Event]:
        gate = self.gates[stream.name]
        events: list[Event] = []
        if gate.mute or not gate.knows_problems:
            events = self._catch_up(stream, float(block.nows[0]), float(block.walls[0]))
        if (missing := self._missing[stream.parent]).missing:
            missing.note(block)
        outcome = stream.take(block, retained)
        if stream.settings is not gate.settings:  # a field has shown its class
            gate.settings = self.settings[stream.name] = stream.settings
            self.revision += 1
            events.append(Unsaved(stream.name))
        events += self._events(stream, outcome)
        # A first health message that waits for the next tick may name the fields.
        if stream.rows.row or not all(isinstance(event, Samples) for event in events):
            events += self.news(stream, float(block.nows[-1]))
        return events

    def take_all(self, route: Route, batches: list[Batch], retained: bool = False) -> Iterator[Event]:
        """Decode and take all of these, for a caller with no other stream to serve meanwhile."""
        waiting = deque(batches)
        while waiting:
            for decoded in self.decode(route, waiting, lambda: False):
                stream, block = self.stream_for(route, decoded)
                if stream:
                    yield from self.take(stream, block, retained)
            while waiting and not waiting[0].left:
                waiting.popleft()

    def set_offline(self, stream: Stream, offline: str | None, now: float, wall: float) -> list[Event]:
        return self._events(stream, stream.set_offline(offline, now, wall)) + self.news(stream, now)

    def advance(self, now: float, wall: float, broker_alive: float) -> list[Event]:
        """Let time pass for every stream and problem. The broker was last heard at `broker_alive`."""
        events: list[Event] = []
        self.in_doubt = False
        gates = self.gates
        for name, stream in self.streams.items():
            if now >= stream.due or gates[name].mute:
                events += self.advance_one(stream, now, wall, now if stream.settings.serial else broker_alive)
                self.in_doubt |= stream.due < now and stream.is_overdue(now)
        events += self.compare_siblings(now, wall, SIBLING_STEPS)
        if self._tidied != self.revision:
            self._end_unwatched(now, wall)
        self.problems.note_missing(self._missing, now, wall)
        self.problems.recheck_acknowledged(self._limited_reading, wall)
        self.problems.advance(wall, self._silences(now, wall))
        return events

    def advance_one(self, stream: Stream, now: float, wall: float, proven: float) -> list[Event]:
        self._stirred.add(stream.name)
        events = self._events(stream, stream.advance(now, wall, proven))
        return events + self._catch_up(stream, now, wall) + self.news(stream, now)

    def compare_siblings(self, now: float, wall: float, steps: int | None = None) -> list[Event]:
        """Up to `wall`, by which all readings must have come. Without `steps`, all at once."""
        if math.isfinite(wall) and (steps is None or self._siblings.is_due(wall)):
            hours = {name: stream.unusual.hours for name, stream in self.streams.items()}
            alphas = {name: stream.settings.detector.alpha for name, stream in self.streams.items()}
            self._siblings.begin(hours, alphas, wall)
        events: list[Event] = []
        for parting in self._siblings.go_on(steps):
            stream = self.streams.get(parting.member.stream)
            if stream and (parting.departure or not stream.unusual.is_wrong(parting.member.field)):
                finding = replace(parting.finding(now, wall, stream.rows.samples), psi=stream.change.psi)
                events += [*self._verdicts(stream, [finding]), Unsaved(stream.name)]
        return events

    def _end_unwatched(self, now: float, wall: float) -> None:
        self._tidied = self.revision
        self.problems.keep_only(self.streams.keys(), wall)
        wrong = {name: stream.wrong(now, wall) for name, stream in self.streams.items()}
        self.problems.end_others(wrong, wall, say_so=False)

    def _limited_reading(self, stream: str, field: str) -> float | None:
        known = self.streams[stream].limits.fields.get(field) if stream in self.streams else None
        return known.value if known else None

    def _silences(self, now: float, wall: float) -> Iterator[tuple[float, float]]:
        for silence in (stream.silence for stream in self.streams.values()):
            if silence.since is not None and silence.deadline < math.inf:
                yield wall + (silence.since - now), wall + (silence.deadline - now)

    def finish(self) -> list[Event]:
        """No more will come."""
        for missing in self._missing.values():
            missing.warn()
        return [event for stream in self.streams.values() for event in self._events(stream, stream.finish())]

    def skip_stall(self, now: float) -> None:
        """The agent itself stood still, so the pause up to `now` is no sensor's fault."""
        for stream in self.streams.values():
            stream.skip_stall(now)

    def _events(self, stream: Stream, outcome: Outcome) -> list[Event]:
        return [*outcome.samples, *outcome.scores, *self._verdicts(stream, outcome.findings)]

    def _verdicts(self, stream: Stream, findings: Iterable[Finding]) -> Iterable[Alert | Held]:
        return filter(None, [self.problems.take(stream.name, finding) for finding in findings])

    def news(self, stream: Stream, now: float) -> list[Event]:
        """Any change in the stream's state, limits or mute since it was last asked for."""
        name = stream.name
        events: list[Event] = []
        if (changes := stream.changes) != self._changes[name]:
            self._changes[name] = changes
            events.append(Unsaved(name))
        before, after = self._announced[name], (stream.state, stream.limits.broken, self.gates[name].mute)
        if after != before:
            self._announced[name] = after
            learned = (before[0], after[0]) == ("learning", "watching")
            events.append(StateChange(name, self.health(name), now, learned))
        return events

    def mute(self, stream: Stream, seconds: float, now: float, wall: float) -> None:
        """Meanwhile alerts are held back, and nothing is learned."""
        self.gates[stream.name].mute = Mute(wall + seconds, now + seconds)
        self.problems.revision += 1
        stream.pause_learning()

    def unmute(self, stream: Stream, now: float) -> None:
        """The mute ends when time next passes, so that a stopped agent tells what is wrong once it runs."""
        if (gate := self.gates[stream.name]).mute:
            gate.mute = Mute(None, now)

    def _catch_up(self, stream: Stream, now: float, wall: float) -> list[Event]:
        """Take in what an earlier release left wrong, and end a mute that is over."""
        gate = self.gates[stream.name]
        if not gate.knows_problems:
            gate.knows_problems = True
            self.problems.adopt(stream.name, stream.wrong(now, wall), wall, is_told=not gate.mute)
        if not (gate.mute and gate.mute.is_over(now, wall)):
            return []
        gate.mute = None
        self.problems.revision += 1
        stream.resume_learning(now)
        wrong = stream.wrong(now, wall)
        self.problems.end_others({stream.name: wrong}, wall, say_so=True)
        return [Unsaved(stream.name), *self._verdicts(stream, wrong)]

    def call_fine(self, alert: Alert, wall: float) -> str:
        """Returns what has changed, for the owner. Raises UserError if nothing can."""
        said = self.gates[alert.stream].call_fine(self.streams[alert.stream], alert, wall)
        self.problems.note_fine(alert, wall)
        return said

    def undo_fine(self, alert: Alert, now: float, wall: float) -> str:
        stream = self.streams[alert.stream]
        said = self.gates[stream.name].undo_fine(stream, alert, wall)
        self.problems.undo_fine(alert)
        stream.unusual.hold(self.problems.findings_of(stream.name), now)
        return said

    def next_message(
        self, output: str, passing: Sequence[Alert], now: float, wall: float
    ) -> messages.Message | None:
        """What a phone is to be told now, if anything. `passing` are the alerts that wait for it."""
        if self.problems.is_gathering(wall) or not (passing or self.problems.due(output)):
            return None
        self._refresh(now, wall)
        return messages.next_message(self.agent, self.problems, output, passing, wall)

    def open_problems(self, now: float, wall: float) -> list[dict[str, object]]:
        self._refresh(now, wall)
        return messages.listing(self.problems, wall)

    def _refresh(self, now: float, wall: float) -> None:
        troubled = {condition.stream for _, condition in self.problems.conditions()}
        for name in troubled & self.streams.keys():
            stream = self.streams[name]
            self.problems.refresh(name, stream.wrong(now, wall), stream.latest)

    def health(self, name: str) -> Health:
        stream = self.streams[name]
        return Health(
            state=stream.state,
            progress=round(stream.progress, 2),
            samples=stream.rows.samples,
            rejected=stream.rejected + stream.rows.strays,
            dropped=stream.dropped,
            fields=tuple(stream.rows.row),
            broken=stream.limits.broken,
            muted_until=self.gates[name].muted_until,
        )

    def healths(self, everything: bool) -> dict[str, Health]:
        """Of every stream, or of those that `advance` has found stirred since the last call."""
        names = self.streams if everything else self._stirred & self.streams.keys()
        self._stirred = set()
        return {name: self.health(name) for name in names}
