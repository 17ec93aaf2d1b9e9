"""An open state folder, with all that is kept in it."""

import math
from collections.abc import Mapping
from pathlib import Path

from agent.store import broker_state
from agent.store.broker_state import BrokerState
from agent.store.checkpoints import Checkpoints
from agent.store.folder import Folder
from agent.store.outbox import Outbox
from agent.streams.stream import Stream

# Seconds between writes of the ledger, and between tries at alerts that the disk refused.
LEDGER_PERIOD, RETRY_PERIOD = 600.0, 5.0


class State:
    def __init__(self, path: Path) -> None:
        self.folder = Folder(path)
        self.checkpoints = Checkpoints(self.folder)
        self.outbox = Outbox(self.folder)
        self.on_broker = broker_state.read(self.folder)
        self.outbox.lost = self.on_broker.alerts_lost
        self._next_ledger = self._next_retry = -math.inf

    def tend(
        self, streams: Mapping[str, Stream], current: BrokerState, now: float, last: bool = False
    ) -> None:
        """Write what is due, or everything if this is the `last` time."""
        if last or now >= self._next_retry:
            self._next_retry = now + RETRY_PERIOD
            self.outbox.save_unsaved()
        (self.checkpoints.write_all if last else self.checkpoints.write_due)(streams, now)
        if (last or now >= self._next_ledger) and current != self.on_broker:
            self._next_ledger = now + LEDGER_PERIOD
            if broker_state.write(self.folder, current):
                self.on_broker = current
