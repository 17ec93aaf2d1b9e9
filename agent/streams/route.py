"""How one topic or port leads to one stream."""

from collections.abc import Sequence
from dataclasses import dataclass

from agent.formats import Decoder, Unreadable
from agent.streams.decoding import Batch
from agent.streams.stream import Stream


@dataclass(slots=True)
class Route:
    name: str  # the stream's
    parent: str  # its name in the config
    source: str
    decoder: Decoder
    field: str | None = None  # what a joined topic's value is called
    stream: Stream | None = None  # under a wildcard, None until the topic has sent something to watch

    def batch(
        self, payloads: Sequence[bytes | Unreadable], nows: Sequence[float], walls: Sequence[float]
    ) -> Batch:
        return Batch(self.decoder, payloads, nows, walls, self.field)
