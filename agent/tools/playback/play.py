"""Plays a recording: a table as one stream, and a capture as its topics lead."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain, islice

from agent.blocks import Block
from agent.config import StreamSettings
from agent.errors import UserError
from agent.formats.times import Order
from agent.logs import listed
from agent.streams.events import Event
from agent.streams.stream import Stream
from agent.tools import recordings
from agent.tools.playback.capture import (
    Capture,
    Message,
    in_time_order,
    messages_of,
    streams_of_capture,
)
from agent.tools.playback.shared_rows import play_split, warning_if_shared
from agent.tools.playback.stream import Clock, PlayedStream
from agent.tools.recordings import Messages, Part, Skipped

# Unreadable lines looked past, to see whether a recording is a table or a capture of topics.
MAX_PREAMBLE = 100


class OtherTopics(UserError):
    """A capture or an export has none of the topics that the streams read."""


def play(
    path: str,
    dates: Order | None,
    agent: str,
    streams: dict[str, StreamSettings],
    emit: Callable[[Event], None],
    make_stream: Callable[..., PlayedStream] = PlayedStream,
) -> list[Stream]:
    """Play a file, or stdin for "-", and return the streams that got samples."""
    name, settings = next(iter(streams.items()))
    read = partial(recordings.read, path, settings if len(streams) == 1 else None, dates=dates)
    parts, head = read(progress=True), []
    for part in islice(parts, MAX_PREAMBLE):
        head.append(part)
        if not isinstance(part, Skipped):
            break
    if is_capture := bool(head) and isinstance(head[-1], Messages):
        if not any(s.topic or s.topics for s in streams.values()):
            streams = streams_of_capture(name, settings, read if path != "-" else None)
        runs: Iterable[Iterable[Message]] = (messages_of([part]) for part in chain(head, parts))
        if path != "-" and (joined := {t for s in streams.values() for t in s.topics.values()}):
            runs = in_time_order(read, joined)
        played = Capture(agent, streams, emit, make_stream).play(runs)
    elif len(streams) > 1:
        raise UserError(f"say with --stream which of these the recording is: {listed(streams)}")
    elif settings.split_by:
        played = play_split(chain(head, parts), agent, name, settings, emit, make_stream)
    else:
        rows = warning_if_shared(chain(head, parts), path, name, settings)
        played = [_play_table(rows, make_stream(agent, name, settings, emit))]
    if not (fed := [stream for stream in played if stream.rows.samples]):
        wanted = [name for s in streams.values() for name in s.fields or filter(None, [s.topic])]
        problem = f"{path}: found no samples{f' of {listed(dict.fromkeys(wanted))}' if wanted else ''}"
        if is_capture and len(streams) > 1:
            problem += "; if its topics are not the config's, say with --stream which stream it is"
        raise (OtherTopics if is_capture else UserError)(problem)
    return fed


def _play_table(parts: Iterable[Part], stream: PlayedStream) -> Stream:
    clock = Clock()
    for part in parts:
        if isinstance(part, Skipped):
            stream.skip(part.what)
        elif isinstance(part, Block):
            stream.take(block := clock.timed(part))
            # The last rows may have been rejected.
            stream.pass_time(float(block.nows[-1]), float(block.walls[-1]))
    stream.finish()
    return stream
