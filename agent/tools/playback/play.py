"""Plays a recording: a table as one stream, and a capture as its topics lead."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

from agent.blocks import Block
from agent.config import Config, StreamSettings
from agent.device_watch import Watch
from agent.discovery.house import House
from agent.errors import UserError
from agent.formats import Decoder, decoder_for
from agent.formats.times import Order
from agent.logs import listed
from agent.site import Event, Site
from agent.streams.router import Route
from agent.streams.sharing import FIRST, Sharing
from agent.streams.stream import Stream
from agent.tools import recordings
from agent.tools.playback.capture import (
    ROWS,
    Capture,
    Message,
    alerts_last,
    in_time_order,
    messages_of,
    streams_of_capture,
)
from agent.tools.playback.phone import Phone, Received, Step, steps_of_messages, steps_of_rows
from agent.tools.playback.stream import Clock, PlayedStream, pass_time, undated
from agent.tools.recordings import Messages, Part, Skipped
from agent.tools.recordings.files import Source

# Unreadable lines looked past, to see whether a recording is a table or a capture of topics.
MAX_PREAMBLE = 100


class OtherTopics(UserError):
    """A capture or an export has none of the topics that the streams read."""


class Playback:
    """Iterate over it to play a file, or stdin for "-"."""

    def __init__(
        self,
        path: str,
        dates: Order | None,
        agent: str,
        streams: dict[str, StreamSettings],
        make_stream: Callable[[str, StreamSettings], Stream] = PlayedStream,
        to_phone: bool = False,
        discovers: Config | None = None,
    ) -> None:
        """With `to_phone` it plays in small steps, in the order of time, and adds what a phone gets."""
        self._to_phone, self._discovers = to_phone, discovers
        self._path, self._dates = path, dates
        self._agent, self._settings, self._make_stream = agent, streams, make_stream
        self.site = Site(make_stream=make_stream)

    @property
    def streams(self) -> list[Stream]:
        """Those that got samples."""
        return [stream for stream in self.site.streams.values() if stream.rows.samples]

    def __iter__(self) -> Iterator[Event | Received]:
        name, settings = next(iter(self._settings.items()))
        is_alone = len(self._settings) == 1
        read = partial(recordings.read, self._path, settings if is_alone else None, dates=self._dates)
        decoder = decoder_for(settings)  # decodes nothing, but tells a table's stream of its switches
        rest, head = read(progress=True, worded=decoder.worded), []
        for part in islice(rest, MAX_PREAMBLE):
            head.append(part)
            if not isinstance(part, Skipped):
                break
        parts = chain(head, rest)
        if is_capture := bool(head) and isinstance(head[-1], Messages):
            yield from self._play_capture(parts, read if self._path != "-" else None)
        elif not is_alone:
            raise UserError(f"say with --stream which of these the recording is: {listed(self._settings)}")
        elif settings.split_by:
            yield from self._play_split(parts, name, settings)
        else:
            yield from map(undated, self._play_table(parts, name, settings, decoder))
        if not self.streams:
            raise self._nothing_found(is_capture)

    def _play_capture(
        self, parts: Iterable[Part], read_again: Callable[[], Iterator[Part]] | None
    ) -> Iterator[Event | Received]:
        if self._discovers:
            streams = {name: each for name, each in self._settings.items() if each.filters}
            config = replace(self._discovers, streams=streams)
            (watch := Watch(self.site, House(config))).configure(config, 0.0)
            played = self._step_through(steps_of_messages(self.site, messages_of(parts), self._path, watch))
            return (each for each in played if self._to_phone or not isinstance(each, Received))
        if not any(each.topic or each.topics for each in self._settings.values()):
            self._settings = streams_of_capture(*next(iter(self._settings.items())), read_again)
        runs: Iterable[Iterable[Message]] = (messages_of([part]) for part in parts)
        joined = {topic for each in self._settings.values() for topic in each.topics.values()}
        if read_again and joined:
            runs = in_time_order(read_again, joined)
        self.site.configure(self._agent, self._settings, 0.0)
        if self._to_phone:
            return self._step_through(steps_of_messages(self.site, messages_of(parts), self._path))
        return Capture(self.site).play(runs)

    def _play_split(
        self, parts: Iterable[Part], name: str, settings: StreamSettings
    ) -> Iterator[Event | Received]:
        """The rows are routed as one topic, and each device's stream keeps the config's own source."""
        self.site = Site(make_stream=lambda name, _: self._make_stream(name, settings))
        self.site.configure(self._agent, {name: replace(settings, serial=None, topic=ROWS)}, 0.0)
        if self._to_phone:
            (route,) = self.site.router.routes_for(ROWS)
            yield from self._step_through(steps_of_rows(self.site, route, parts, self._path))
        else:
            yield from Capture(self.site).play_table(parts)
        for stream in self.site.streams.values():
            stream.found_on = None

    def _play_table(
        self, parts: Iterable[Part], name: str, settings: StreamSettings, decoder: Decoder
    ) -> Iterator[Event | Received]:
        site, stream, clock = self.site, self._make_stream(name, settings), Clock()
        site.configure(self._agent, {}, 0.0)
        stream.decoders[""] = decoder
        site.add(stream, 0.0)
        if self._to_phone:
            route = Route(name, name, ROWS, decoder, stream=stream)
            yield from self._step_through(steps_of_rows(site, route, parts, self._path))
            return
        sharing = Sharing(settings, name, recording=True)
        # Keys that are text show only in a file's lines, which a pipe does not give twice.
        if self._path != "-" and Path(self._path).is_file():
            lines = chain.from_iterable(Source(self._path).batches())
            sharing.note([line for _, line in islice(lines, FIRST - 1)])
        for part in parts:
            if isinstance(part, Skipped):
                stream.skip(part.what)
            elif isinstance(part, Block):
                sharing.note_block(part)
                events = site.take(stream, block := clock.timed(part))
                now, wall = float(block.nows[-1]), float(block.walls[-1])
                events += pass_time(site, stream, now, wall)  # the last rows may have been rejected
                partings = site.compare_siblings(now, wall)
                yield from alerts_last(events + partings, {}) if partings else events
        yield from site.finish()

    def _step_through(self, steps: Iterable[Step]) -> Iterator[Event | Received]:
        phone = Phone(self.site)
        for now, wall, events in steps:
            yield from phone.wait_until(now, wall)
            yield from phone.hear(events)
        yield from phone.hear(self.site.finish())
        yield from phone.finish()

    def _nothing_found(self, is_capture: bool) -> UserError:
        wanted = [name for s in self._settings.values() for name in s.fields or filter(None, [s.topic])]
        problem = f"{self._path}: found no samples{f' of {listed(dict.fromkeys(wanted))}' if wanted else ''}"
        if is_capture and len(self._settings) > 1:
            problem += "; if its topics are not the config's, say with --stream which stream it is"
        return OtherTopics(problem) if is_capture else UserError(problem)
