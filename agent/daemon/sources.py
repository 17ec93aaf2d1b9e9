"""The inputs that a config asks for: a reader for each serial port, and the broker. Each fills the inbox."""

import time
from typing import TYPE_CHECKING

from agent import topics
from agent.config import Config
from agent.discovery.house import House
from agent.inputs.inbox import Inbox
from agent.inputs.worker import Outage, Worker
from agent.mqtt.link import BrokerLink
from agent.mqtt.session import Session
from agent.store.state import State

if TYPE_CHECKING:
    from agent.inputs.serial_port import SerialReader

CLOSE_WITHIN = 1.0  # seconds; twice the time for which a reader may not look up
HANG_UP_WITHIN = 0.7  # seconds allowed for the broker on the way out


class Broker:
    """The link and its thread. The MQTT output sends through the same link."""

    def __init__(self, config: Config, inbox: Inbox, state: State) -> None:
        self.link = BrokerLink(config.mqtt, config.name, inbox, state)
        self.thread: Worker = Worker(self.link.name, self._connection, self.link.wakeup)

    def _connection(self) -> None:
        try:
            Session(self.link).run(self.thread.stopping)
        except Outage as outage:
            self.link.outage = str(outage)
            raise
        except OSError as error:
            self.link.outage = error.strerror or type(error).__name__
            raise

    def listen(self, config: Config, house: House) -> None:
        """Subscribe to what the streams, devices, commands and Home Assistant need."""
        link = self.link
        link.command_filter = topics.own(config.name, "+", "command") if config.commands else None
        link.birth.topic = topics.BIRTH_TOPIC if config.home_assistant else None
        if not config.commands:
            link.commands.clear()
        wanted = [pattern for settings in config.streams.values() for pattern in settings.filters]
        link.announcements = house.announcements.filters if house.is_on else frozenset()
        link.subscribe(house.filters.union(filter(None, [*wanted, link.command_filter, link.birth.topic])))
        if self.thread.ident is None:
            self.thread.start()

    def hang_up(self) -> None:
        self.thread.stop()
        self.thread.join(HANG_UP_WITHIN)


class Ports:
    """One reader for each port, however many streams share it."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self.readers: dict[str, SerialReader] = {}

    def listen(self, config: Config) -> None:
        """A port whose settings are the same stays open, as opening one resets an Arduino."""
        wanted = {stream.serial.port: stream.serial for stream in config.streams.values() if stream.serial}
        if not wanted and not self.readers:
            return
        from agent.inputs.serial_port import SerialReader  # brings pyserial

        stale = [reader for port, reader in self.readers.items() if reader.settings != wanted.get(port)]
        _close(stale)
        for reader in stale:
            del self.readers[reader.settings.port]
        for port in wanted.keys() - self.readers.keys():
            self.readers[port] = SerialReader(wanted[port], self._inbox)
            self.readers[port].start()

    def stop(self) -> None:
        _close(list(self.readers.values()))


def _close(readers: list["SerialReader"]) -> None:
    """Waits until the ports are free again, which an exit alone does not make a pseudo-terminal."""
    for reader in readers:
        reader.stop()
    deadline = time.monotonic() + CLOSE_WITHIN
    for reader in readers:
        reader.join(deadline - time.monotonic())
