"""The outputs that the config asks for: the broker, phones, both or neither."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from agent.alerts.alert import Alert
from agent.config import Config
from agent.daemon.broker_watch import BrokerWatch
from agent.inputs.inbox import Inbox
from agent.logs import log
from agent.outputs.mqtt import MqttOutput
from agent.outputs.output import Output
from agent.store.broker_state import BrokerState
from agent.store.state import State

if TYPE_CHECKING:
    from agent.outputs.phone.phones import Phones
    from agent.streams.stream import Stream

LAST_OUTPUT = 0.7  # seconds allowed for the broker on the way out


class Outputs:
    def __init__(self, config: Config, inbox: Inbox, state: State) -> None:
        self._inbox, self._state = inbox, state
        self.mqtt = MqttOutput(config, inbox, state) if config.mqtt.enabled else None
        self._phones: Phones | None = None
        self._broker_watch = BrokerWatch()

    @property
    def all(self) -> list[Output]:
        return [*([self.mqtt] if self.mqtt else []), *(self._phones.outputs if self._phones else [])]

    def set_urls(self, urls: tuple[str, ...]) -> None:
        if urls and not self._phones:
            from agent.outputs.phone.phones import Phones

            self._phones = Phones(self._state)
        if self._phones:
            self._phones.configure(urls)
        self._state.set_outputs({output.name for output in self.all})
        for output in self.all:
            output.thread.wakeup.set()

    def replace_broker(self, config: Config) -> None:
        """The new one's thread is yet to be started."""
        self.hang_up()
        self._state.record(self.on_broker())
        self.mqtt = MqttOutput(config, self._inbox, self._state) if config.mqtt.enabled else None

    def attach(self, stream: "Stream") -> None:
        if self._phones:
            self._phones.attach(stream)

    def send(self, alert: Alert, stream: "Stream | None") -> None:
        if self._phones and stream:
            self._phones.keep_trace(alert, stream)
        self._queue(alert, self.all)

    def _queue(self, alert: Alert, outputs: list[Output]) -> None:
        self._state.outbox.add(alert, [output.name for output in outputs])
        log.info("alert: %s", alert.summary)
        for output in outputs:
            output.thread.wakeup.set()

    def tick(self, config: Config, streams: Mapping[str, "Stream"], now: float, wall: float) -> None:
        if self.mqtt:
            self.mqtt.refresh(streams, now)
        if self._phones and self._phones.outputs:
            self._phones.note_silences((stream.silence for stream in streams.values()), now)
            if self.mqtt and (alert := self._broker_watch.look(config, self.mqtt.link.online, now, wall)):
                self._queue(alert, [*self._phones.outputs])

    def on_broker(self) -> BrokerState:
        if self.mqtt:
            return self.mqtt.on_broker()
        outbox = self._state.outbox
        return replace(
            self._state.on_broker, alerts_lost=outbox.lost, alerts_set_aside=outbox.set_aside_count
        )

    def wind_down(self, streams: Mapping[str, "Stream"], now: float) -> None:
        if self.mqtt:
            self.mqtt.refresh(streams, now, everything=True)
        if self._phones:
            self._phones.close()

    def hang_up(self) -> None:
        if self.mqtt:
            self.mqtt.thread.stop()
            self.mqtt.thread.join(LAST_OUTPUT)
