"""An open state folder, with what the outputs keep in it. Importing this loads no NumPy."""

import json
import math
from collections.abc import Set
from dataclasses import dataclass, field
from pathlib import Path

from agent.config.addresses import ExactTopic, Topic
from agent.logs import log
from agent.store.folder import Folder
from agent.store.outbox import MAX_ALERTS, RETRIES_AT_ONCE, Outbox
from agent.topics import is_incomplete_share

_FILE = "agent.json"
_MAX_BYTES = 16 << 20


@dataclass(frozen=True)
class BrokerState:
    """`agent.json`: what the agent has left on the broker, so that it can tidy up after a restart."""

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


def _read(folder: Folder) -> BrokerState:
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


def _write(folder: Folder, state: BrokerState) -> bool:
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


# Seconds between writes of the broker's state, and between tries at alerts that the disk refused.
RECORD_PERIOD, RETRY_PERIOD = 600.0, 5.0


class State:
    def __init__(self, path: Path) -> None:
        self.folder = Folder(path)
        self.on_broker = _read(self.folder)
        self.outbox = Outbox(self.folder, self.on_broker.alerts_set_aside)
        self.outbox.lost = self.on_broker.alerts_lost
        names = self.folder.read("outputs", 1 << 16) or b"mqtt"
        self.outputs = set(names.decode(errors="replace").split())
        self._next_record = self._next_retry = -math.inf

    def set_outputs(self, names: Set[str], has_heirs: bool = True) -> None:
        """An output that comes as another goes takes over its alerts, so mending a URL loses none."""
        known, self.outputs = self.outputs, set(names)
        if count := self.outbox.keep_only(names, heirs := names - known if has_heirs else set()):
            fate = "go to the new one" if heirs else "will not be sent there"
            log.warning(
                "%d alert(s) waited for an output that is no longer in the config, and %s", count, fate
            )
            self.outbox.save_unsaved(MAX_ALERTS)
        if names != known:
            self.folder.write({"outputs": "\n".join([*sorted(names), ""]).encode() or b"\n"})

    def tend(self, on_broker: BrokerState, now: float, last: bool = False) -> None:
        """Write what is due, or everything if this is the `last` time."""
        if last or now >= self._next_retry:
            self._next_retry = now + RETRY_PERIOD
            self.outbox.save_unsaved(MAX_ALERTS if last else RETRIES_AT_ONCE)
        if last or (now >= self._next_record and on_broker != self.on_broker):
            self._next_record = now + RECORD_PERIOD
            self.record(on_broker)

    def record(self, on_broker: BrokerState) -> None:
        if _write(self.folder, on_broker):
            self.on_broker = on_broker
