"""The outputs that the config asks for: the broker, phones, both or neither."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from agent.alerts.alert import Alert
from agent.alerts.words import spoken
from agent.config import Config
from agent.config.settings import PRIORITIES, NotifySettings
from agent.inputs.worker import Wakeup
from agent.logs import log
from agent.mqtt.link import BrokerLink
from agent.outputs.mqtt import MqttOutput
from agent.outputs.output import Output
from agent.store.state import BrokerState, State

if TYPE_CHECKING:
    from agent.outputs.heartbeat import Heartbeat
    from agent.outputs.phone.phones import Phones
    from agent.problems.problems import Problems
    from agent.site import Site

BROKER_GRACE = 900.0  # seconds; a reboot or an upgrade of the broker's machine takes less
RELIST_PERIOD = 600.0  # open problems give the readings now
BROKER = "MQTT broker", "", "away"


class Outputs:
    def __init__(self, state: State, loop: Wakeup, now: float) -> None:
        self._state, self._loop = state, loop
        self.mqtt: MqttOutput | None = None
        self.phones: Phones | None = None
        self.heartbeat: Heartbeat | None = None
        self._broker_seen_at = self._relist_at = now
        self._listed: int | None = None  # the revision of the problems that the broker has

    @property
    def all(self) -> list[Output]:
        return [*([self.mqtt] if self.mqtt else []), *(self.phones.outputs if self.phones else [])]

    @property
    def tested(self) -> list[Output]:
        return [*self.all, *([self.heartbeat] if self.heartbeat else [])]

    def set_link(self, agent: str, link: BrokerLink | None) -> None:
        self.mqtt = MqttOutput(agent, link, self._state) if link else None
        self._listed = None

    def configure(self, config: Config, urls: tuple[NotifySettings, ...]) -> None:
        if self.mqtt:
            self.mqtt.configure(config)
        if urls and not self.phones:
            from agent.outputs.phone.phones import Phones

            self.phones = Phones(self._state, self._loop)
        if self.phones:
            self.phones.configure(urls, config)
        if not config.heartbeat:
            self.heartbeat = None
        elif not self.heartbeat or self.heartbeat.url != config.heartbeat:
            from agent.outputs.heartbeat import Heartbeat

            self.heartbeat = Heartbeat(config.heartbeat, self._state.outbox, self._loop)
        self._state.set_outputs({output.name for output in self.all})
        for output in self.all:
            output.wake()

    def send(self, alert: Alert) -> None:
        """Phones learn of a lasting condition from the problems, and not from a queue."""
        queued: list[Output] = [self.mqtt] if self.mqtt else []
        if alert.kind == "test":
            queued = self.tested
        elif alert.is_passing and self.phones:
            wanted = PRIORITIES[: PRIORITIES.index(alert.priority) + 1]
            queued += (output for output in self.phones.outputs if output.least in wanted)
        self._state.outbox.add(alert, [output.name for output in queued])
        log.info("alert: %s", alert.summary)
        for output in self.all:
            output.wake()

    def refresh(self, site: "Site", now: float, everything: bool = False) -> None:
        if self.mqtt:
            self.mqtt.refresh(site.settings, site.healths(everything), now, at_once=everything)
            self._listed = None if everything else self._listed

    def tell(self, site: "Site", now: float, wall: float) -> None:
        """Bring phones and the broker's list up to date with the problems, and say that all is running."""
        if self.phones:
            self.phones.send(site, now, wall)
        if self.heartbeat:
            self.heartbeat.turn(now, not self.mqtt or self.mqtt.link.online)
        if self.mqtt and (self._listed != site.problems.revision or now >= self._relist_at):
            self._listed = site.problems.revision
            self._relist_at = now + RELIST_PERIOD if site.problems.open else math.inf
            self.mqtt.send_problems(site.open_problems(now, wall))

    def watch_broker(self, config: Config, problems: "Problems", now: float, wall: float) -> None:
        """A broker that stays away is a problem. Its streams raise none meanwhile, not even a silence."""
        is_needed = self.mqtt and (
            config.discover or not all(each.serial for each in config.streams.values())
        )
        if not self.mqtt or not is_needed or self.mqtt.link.online:
            self._broker_seen_at = now
            problems.set_trouble(BROKER, None, wall, "It can be reached again." if is_needed else "")
        elif now - self._broker_seen_at >= BROKER_GRACE:
            words = (
                f"It has been out of reach for {spoken(BROKER_GRACE)}, so its sensors are not being watched."
            )
            problems.set_trouble(BROKER, words, wall)

    def on_broker(self) -> BrokerState:
        if self.mqtt:
            return self.mqtt.on_broker()
        outbox = self._state.outbox
        return replace(
            self._state.on_broker, alerts_lost=outbox.lost, alerts_set_aside=outbox.set_aside_count
        )
