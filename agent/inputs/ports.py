"""The serial readers that a config asks for: one per port, however many streams share it."""

import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from agent.config import StreamSettings
from agent.inputs.inbox import Inbox

if TYPE_CHECKING:
    from agent.inputs.serial_port import SerialReader

CLOSE_WITHIN = 1.0  # seconds; twice the time for which a reader may not look up


class Ports:
    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self.readers: dict[str, SerialReader] = {}

    def configure(self, streams: Iterable[StreamSettings]) -> None:
        """A port whose settings are the same stays open, as opening one resets an Arduino."""
        wanted = {stream.serial.port: stream.serial for stream in streams if stream.serial}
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
