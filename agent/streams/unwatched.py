"""Topics and devices that get no stream. Each is named once in the log, and in `status`."""

from agent.blocks import Block
from agent.config import StreamSettings
from agent.logs import Throttle, listed, log, printable
from agent.streams import conditioning, housekeeping
from agent.streams.route import Route

MOST_NOTED = 100


def wanted_fields(route: Route, settings: StreamSettings, block: Block) -> tuple[Block, str]:
    """The part of a block that would earn its topic or device a stream, and why the rest would not."""
    if settings.fields:
        return conditioning.pick(block, settings.fields), f"it has none of {listed(settings.fields)}"
    reasons = housekeeping.left_out_of_topic(settings.topic or "", route.source, block.fields)
    fields = tuple(name for name in block.fields if name not in reasons)
    if route.mark and not fields:  # meters that share a radio
        fields = tuple(n for n in reasons if reasons[n] == housekeeping.TOTAL and housekeeping.is_meter(n))
    why = "; ".join(dict.fromkeys(reasons.values()))
    return Block(fields, block.columns(fields), block.nows, block.walls), why


class Unwatched:
    def __init__(self) -> None:
        self.reasons: dict[str, str] = {}  # by the name that the stream would have
        self._more = Throttle()

    def note(self, route: Route, why: str, is_trouble: bool = False) -> None:
        if self.reasons.get(route.name) == why:
            return
        is_new = route.name not in self.reasons and len(self.reasons) < MOST_NOTED
        if is_new or route.name in self.reasons:
            self.reasons[route.name] = why
        if is_new or self._more.allows():
            what = route.name if route.mark else printable(route.source[:200])
            (log.warning if is_trouble else log.info)(
                "%s: not watching %s: %s", route.parent or "#", what, why
            )
