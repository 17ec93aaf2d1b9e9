"""All that one agent watches: input goes to its stream, and the stream's findings to `problems`.

Each step returns events, for the caller to send, store or print. It is given the time and reads no clock, so
`run` and `replay` share it.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Protocol, TypeAlias

from agent.alerts.alert import Alert
from agent.blocks import Block, Samples
from agent.checks.findings import Score
from agent.config import StreamSettings
from agent.events import Health, Held, StateChange, Unsaved
from agent.formats import Unreadable
from agent.logs import Throttle, excerpt, listed, log
from agent.problems.gate import Gate, Mute
from agent.streams.decoding import LONGEST_RUN, Batch, apart, decode, mark_of, unmarked
from agent.streams.router import Route, Router
from agent.streams.saved import Found
from agent.streams.stream import Outcome, Stream

Event: TypeAlias = Samples | Score | Alert | Held | StateChange | Unsaved


class Store(Protocol):
    def found_streams(self) -> Iterable[Found]: ...

    def recall(self, stream: Stream, gate: Gate, now: float) -> None: ...


class Site:
    def __init__(
        self, store: Store | None = None, make_stream: Callable[[str, StreamSettings], Stream] = Stream
    ) -> None:
        self._store = store
        self.router = Router(make_stream)
        self.gates: dict[str, Gate] = {}
        self.settings: dict[str, StreamSettings] = {}  # by stream
        self._agent = ""
        self.in_doubt = False  # a sensor is overdue, and only news from the broker can settle it
        self._announced: dict[str, tuple[str, tuple[str, ...], Mute | None]] = {}
        self._changes: dict[str, int] = {}  # each stream's count when it last asked to be saved
        self._stirred: set[str] = set()
        self._complaints = Throttle()

    @property
    def streams(self) -> dict[str, Stream]:
        return self.router.streams

    def configure(self, agent: str, streams: Mapping[str, StreamSettings], now: float) -> None:
        self._agent = agent
        self.router.configure(agent, streams, now)
        self._admit_new(now)
        self.settings = {name: stream.settings for name, stream in self.streams.items()}
        self.gates = {name: self.gates[name] for name in self.streams}
        self._announced = {name: self._announced[name] for name in self.streams}
        self._changes = {name: self._changes[name] for name in self.streams}
        for name, gate in self.gates.items():
            gate.agent, gate.settings = agent, self.settings[name]

    def revive(self, now: float) -> None:
        """Start the streams that wildcards and `split_by` had found in an earlier run."""
        for found in self._store.found_streams() if self._store else ():
            self.router.revive(found, now)
        self._admit_new(now)

    def add(self, stream: Stream, now: float) -> None:
        """A stream that no topic or port feeds."""
        self.streams[stream.name] = stream
        self.router.new.append(stream)
        self._admit_new(now)

    def _admit_new(self, now: float) -> None:
        for stream in self.router.new:
            gate = self.gates[stream.name] = Gate(self._agent, stream.name, stream.settings)
            if self._store:
                self._store.recall(stream, gate, now)
            if gate.mute:
                stream.pause_learning()
            self.settings[stream.name] = stream.settings
            self._announced[stream.name] = "", (), None
            self._changes[stream.name] = stream.changes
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
        events = self._end_mute(stream, block.nows[0], block.walls[0]) if self.gates[stream.name].mute else []
        events += self._events(stream, stream.take(block, retained))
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

    def advance(self, now: float, wall: float, broker_alive: float) -> list[Event]:
        """Let time pass for every stream. The broker was last heard at `broker_alive`."""
        events: list[Event] = []
        self.in_doubt = False
        for name, stream in self.streams.items():
            if now >= stream.due or self.gates[name].mute:
                events += self.advance_one(stream, now, wall, now if stream.settings.serial else broker_alive)
                self.in_doubt |= stream.due < now and stream.is_overdue(now)
        return events

    def advance_one(self, stream: Stream, now: float, wall: float, proven: float) -> list[Event]:
        self._stirred.add(stream.name)
        events = self._events(stream, stream.advance(now, wall, proven))
        return events + self._end_mute(stream, now, wall) + self.news(stream, now)

    def finish(self, stream: Stream) -> list[Event]:
        return self._events(stream, stream.finish())

    def skip_stall(self, now: float) -> None:
        """The agent itself stood still, so the pause up to `now` is no sensor's fault."""
        for stream in self.streams.values():
            stream.skip_stall(now)

    def _events(self, stream: Stream, outcome: Outcome) -> list[Event]:
        return [*outcome.samples, *outcome.scores, *map(self.gates[stream.name].judge, outcome.findings)]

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
        stream.pause_learning()

    def unmute(self, stream: Stream, now: float) -> None:
        """The mute ends when time next passes, so that a stopped agent tells what is wrong once it runs."""
        if (gate := self.gates[stream.name]).mute:
            gate.mute = Mute(None, now)

    def _end_mute(self, stream: Stream, now: float, wall: float) -> list[Event]:
        gate = self.gates[stream.name]
        if not (gate.mute and gate.mute.is_over(now, wall)):
            return []
        gate.mute = None
        return [Unsaved(stream.name), *self._events(stream, stream.resume_learning(float(now), float(wall)))]

    def call_fine(self, alert: Alert, wall: float) -> str:
        """Returns what has changed, for the owner. Raises UserError if nothing can."""
        gate = self.gates[alert.stream]
        gate.require_answerable(alert)
        return gate.call_fine(alert, self.streams[alert.stream].accept(alert, wall))

    def health(self, name: str) -> Health:
        stream = self.streams[name]
        return Health(
            state=stream.state,
            progress=round(stream.change.detector.progress, 2),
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

    def is_silence_near(self, now: float, within: float) -> bool:
        """Whether a stream has stopped, and will be called silent within so many seconds."""
        return any(stream.silence.is_near(now, within) for stream in self.streams.values())
