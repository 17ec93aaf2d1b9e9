"""The daemon's share of discovery: it stores the house, and lets go of devices that have left."""

import math
from typing import TYPE_CHECKING

from agent.config import Config
from agent.discovery.house import FILE, MAX_FILE, House
from agent.mqtt.link import BrokerLink
from agent.store.folder import Folder

if TYPE_CHECKING:
    from agent.device_watch import Watch

# Seconds between writes. It doubles while announcements keep changing, as an SD card wears.
FIRST_PERIOD, LONGEST_PERIOD = 2.0, 3600.0
REPEATED_WITHIN = 15.0  # seconds after connecting by which a broker has sent all that it retains


def stored_house(config: Config, folder: Folder) -> House:
    return House(config, folder.read(FILE, MAX_FILE) if config.discover else None)


class Devices:
    def __init__(self, watch: "Watch", folder: Folder) -> None:
        self._watch, self._house, self._folder = watch, watch.house, folder
        self._written = self._house.revision
        self._saved_alarms = self._alarms()
        self._period, self._due = FIRST_PERIOD, 0.0
        self._repeated_at = math.inf

    def set_connected(self, connected: bool, now: float) -> None:
        self._house.reconnected()
        self._repeated_at = now + REPEATED_WITHIN if connected else math.inf

    def tick(self, link: BrokerLink | None, now: float, handled: float) -> None:
        """All input up to `handled` has been taken."""
        if not (link and self._house.is_on):
            return
        if min(handled, link.alive_at) > self._repeated_at > -math.inf:
            self._repeated_at = -math.inf
            # A broker that has kept our session has kept its retained messages too.
            self._house.forget_withdrawn(broker_remembers=link.resumed)
        elif now > self._repeated_at > -math.inf:
            link.probe()
        if self._repeated_at == -math.inf:
            self._watch.forget_departed()
        # A new alarm does not wait: after a crash, what the broker had kept for it could not be read.
        if self._written != self._house.revision and (
            now >= self._due or self._alarms() - self._saved_alarms
        ):
            is_restless = now < self._due + self._period
            self._period = min(2 * self._period, LONGEST_PERIOD) if is_restless else FIRST_PERIOD
            self._due = now + self._period
            self.save()

    def _alarms(self) -> set[tuple[str, str]]:
        entities = (each.entities[name] for each in self._house.streams.values() for name in each.alarms)
        return {(entity.id, entity.topic) for entity in entities}

    def save(self) -> None:
        house = self._house
        if house.is_on and self._written != house.revision and self._folder.write({FILE: house.export()}):
            self._written = house.revision
        self._saved_alarms = self._alarms()
