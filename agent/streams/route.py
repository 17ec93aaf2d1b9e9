"""How one topic or port leads to one stream, or with `split_by` to a route for each device."""

from collections.abc import Sequence
from dataclasses import dataclass
from dataclasses import field as made

from agent.formats import Decoder, Unreadable
from agent.streams.decoding import Batch
from agent.streams.sharing import Sharing
from agent.streams.stream import Stream


@dataclass(slots=True, eq=False)
class Route:
    name: str  # the stream's
    parent: str  # its name in the config
    source: str
    decoder: Decoder
    field: str | None = None  # what a joined topic's value is called
    stream: Stream | None = None  # under a wildcard, None until the topic has sent something to watch
    sharing: Sharing | None = None  # looks out for several devices, where there should be one
    splits: bool = False  # then it has no stream of its own, only `devices`
    devices: dict[str, "Route"] = made(default_factory=dict)  # those with a stream, by their marks
    shared: "Route | None" = None  # for a device: the route that it was split from
    mark: str | None = None

    def batch(
        self, payloads: Sequence[bytes | Unreadable], nows: Sequence[float], walls: Sequence[float]
    ) -> Batch:
        return Batch(self.decoder, payloads, nows, walls, self.field, sharing=self.sharing)
