"""A recording without topics that holds several devices: parted by `split_by`, or else warned of."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from agent.blocks import Block
from agent.config import StreamSettings
from agent.streams.events import Event
from agent.streams.sharing import FIRST, Sharing
from agent.streams.stream import Stream
from agent.tools.playback.capture import ROWS, Capture
from agent.tools.playback.stream import PlayedStream
from agent.tools.recordings import Part
from agent.tools.recordings.files import Source


def play_split(
    parts: Iterable[Part],
    agent: str,
    name: str,
    settings: StreamSettings,
    emit: Callable[[Event], None],
    make_stream: Callable[..., PlayedStream],
) -> list[Stream]:
    streams = {name: replace(settings, serial=None, topic=ROWS)}

    def with_own_source(
        agent: str, name: str, _: StreamSettings, emit: Callable[[Event], None]
    ) -> PlayedStream:
        return make_stream(agent, name, settings, emit)

    played = Capture(agent, streams, emit, with_own_source).play_table(parts)
    for stream in played:
        stream.found_on = None
    return played


def warning_if_shared(
    parts: Iterable[Part], path: str, name: str, settings: StreamSettings
) -> Iterator[Part]:
    """The same parts. Keys that are text show only in a file's lines, which a pipe does not give twice."""
    sharing = Sharing(settings, name, recording=True)
    if path != "-" and Path(path).is_file():
        lines = chain.from_iterable(Source(path).batches())
        sharing.note([line for _, line in islice(lines, FIRST - 1)])
    for part in parts:
        if isinstance(part, Block):
            sharing.note_block(part)
        yield part
