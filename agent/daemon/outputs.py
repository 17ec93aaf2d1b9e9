"""The outputs that the config asks for: the broker, phones, both or neither."""

from dataclasses import replace
from typing import TYPE_CHECKING

from agent.alerts.alert import Alert, make_alert
from agent.alerts.words import spoken
from agent.checks.findings import Finding
from agent.config import Config, StreamSettings
from agent.logs import log
from agent.mqtt.link import BrokerLink
from agent.outputs.mqtt import MqttOutput
from agent.outputs.output import Output
from agent.store.state import BrokerState, State

if TYPE_CHECKING:
    from agent.outputs.phone.phones import Phones
    from agent.site import Site

BROKER_GRACE = 900.0  # seconds; a reboot or an upgrade of the broker's machine takes less


class Outputs:
    def __init__(self, state: State) -> None:
        self._state = state
        self.mqtt: MqttOutput | None = None
        self.phones: Phones | None = None
        self._broker_watch = BrokerWatch()

    @property
    def all(self) -> list[Output]:
        return [*([self.mqtt] if self.mqtt else []), *(self.phones.outputs if self.phones else [])]

    def set_link(self, agent: str, link: BrokerLink | None) -> None:
        self.mqtt = MqttOutput(agent, link, self._state) if link else None

    def configure(self, config: Config, urls: tuple[str, ...]) -> None:
        if self.mqtt:
            self.mqtt.configure(config)
        if urls and not self.phones:
            from agent.outputs.phone.phones import Phones

            self.phones = Phones(self._state)
        if self.phones:
            self.phones.configure(urls)
        self._state.set_outputs({output.name for output in self.all})
        for output in self.all:
            output.wake()

    def send(self, alert: Alert) -> None:
        if self.phones:
            self.phones.keep_trace(alert)
        self._queue(alert, self.all)

    def _queue(self, alert: Alert, outputs: list[Output]) -> None:
        self._state.outbox.add(alert, [output.name for output in outputs])
        log.info("alert: %s", alert.summary)
        for output in outputs:
            output.wake()

    def refresh(self, site: "Site", now: float, everything: bool = False) -> None:
        if self.mqtt:
            self.mqtt.refresh(site.settings, site.healths(everything), now, at_once=everything)

    def tick(self, config: Config, site: "Site", now: float, wall: float) -> None:
        self.refresh(site, now)
        if self.phones and (phones := self.phones.outputs):
            from agent.outputs.phone.output import LONGEST_SILENCE_GATHER

            for phone in phones:
                is_waiting = bool(self._state.outbox.count(phone.name))
                phone.more_silences_near = is_waiting and site.is_silence_near(now, LONGEST_SILENCE_GATHER)
            if self.mqtt and (alert := self._broker_watch.look(config, self.mqtt.link.online, now, wall)):
                self._queue(alert, [*phones])

    def on_broker(self) -> BrokerState:
        if self.mqtt:
            return self.mqtt.on_broker()
        outbox = self._state.outbox
        return replace(
            self._state.on_broker, alerts_lost=outbox.lost, alerts_set_aside=outbox.set_aside_count
        )


class BrokerWatch:
    """Tells phones of a broker that stays away. Its streams raise no alert meanwhile, not even a silence."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._told = False

    def look(self, config: Config, online: bool, now: float, wall: float) -> Alert | None:
        if online or all(stream.serial for stream in config.streams.values()):
            is_back = self._told and online
            self._told, self._since = False, None
            return _broker_alert(config, "resumed", "it can be reached again", now, wall) if is_back else None
        self._since = now if self._since is None else self._since
        if self._told or now - self._since < BROKER_GRACE:
            return None
        self._told = True
        words = f"it has been out of reach for {spoken(BROKER_GRACE)}, so its sensors are not being watched"
        return _broker_alert(config, "silent", words, now, wall)


def _broker_alert(config: Config, kind: str, words: str, now: float, wall: float) -> Alert:
    alert = make_alert(config.name, "MQTT broker", StreamSettings(), Finding.at_moment(kind, now, wall))
    return replace(alert, summary=f"{alert.stream}: {words}")
