"""An open state folder, with what the outputs keep in it. Importing this loads no NumPy."""

import math
from collections.abc import Set
from pathlib import Path

from agent.logs import log
from agent.store import broker_state
from agent.store.broker_state import BrokerState
from agent.store.folder import Folder
from agent.store.outbox import MAX_ALERTS, RETRIES_AT_ONCE, Outbox

# Seconds between writes of the broker's state, and between tries at alerts that the disk refused.
RECORD_PERIOD, RETRY_PERIOD = 600.0, 5.0


class State:
    def __init__(self, path: Path) -> None:
        self.folder = Folder(path)
        self.on_broker = broker_state.read(self.folder)
        self.outbox = Outbox(self.folder, self.on_broker.alerts_set_aside)
        self.outbox.lost = self.on_broker.alerts_lost
        self._next_record = self._next_retry = -math.inf

    def set_outputs(self, names: Set[str]) -> None:
        """An output that comes as another goes takes over its alerts, so mending a URL loses none."""
        known = set((self.folder.read("outputs", 4096) or b"mqtt").decode(errors="replace").split())
        if count := self.outbox.keep_only(names, heirs := names - known):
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
        if broker_state.write(self.folder, on_broker):
            self.on_broker = on_broker
