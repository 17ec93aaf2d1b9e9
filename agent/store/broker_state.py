"""`agent.json`: what the agent has left on the broker, so that it can tidy up after a restart."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path

from agent.config.kinds import ExactTopic, Topic
from agent.store.folder import Folder
from agent.topics import is_incomplete_share

_FILE = "agent.json"
_MAX_BYTES = 16 << 20


@dataclass(frozen=True)
class BrokerState:
    filters: frozenset[str] = frozenset()  # a persistent session keeps subscriptions
    retained: frozenset[str] = frozenset()  # topics
    alerts_lost: int = 0
    alerts_set_aside: int = 0
    # These change all the time, and are no reason to write.
    receipts: tuple[tuple[int, int], ...] = field(default=(), compare=False)  # packet ids and checksums
    settled: float = field(default=-math.inf, compare=False)  # monotonic; see BirthWait


def _boot() -> str | None:
    """Monotonic times hold within one boot."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None


def read(folder: Folder) -> BrokerState:
    if (data := folder.read(_FILE, _MAX_BYTES)) is None:
        return BrokerState()
    try:
        saved = json.loads(data)
        filters, retained = saved["filters"], saved["retained"]
        if not isinstance(filters + retained, list):
            raise ValueError
        return BrokerState(
            frozenset(Topic().parse(each) for each in filters if not is_incomplete_share(each)),
            frozenset(map(ExactTopic().parse, retained)),
            int(saved["alerts_lost"]),
            int(saved.get("alerts_set_aside", 0)),
            tuple((int(packet_id), int(checksum)) for packet_id, checksum in saved.get("receipts", ())),
            float(saved["settled"]) if saved.get("boot", "") == _boot() else -math.inf,
        )
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        folder.set_aside(_FILE, "it is not a list of topics")
        return BrokerState()


def write(folder: Folder, state: BrokerState) -> bool:
    saved = {
        "filters": sorted(state.filters),
        "retained": sorted(state.retained),
        "alerts_lost": state.alerts_lost,
        "alerts_set_aside": state.alerts_set_aside,
        "receipts": state.receipts,
    }
    if math.isfinite(state.settled) and (boot := _boot()):
        saved |= {"boot": boot, "settled": state.settled}
    return folder.write({_FILE: json.dumps(saved).encode()})
