"""Reads one serial port in blocks, and opens it again whenever it goes away."""

import errno
import os
import selectors
import socket
from collections.abc import Iterator
from contextlib import closing

import serial

from agent.config import SerialSettings
from agent.config.kinds import without_login
from agent.inputs.inbox import Inbox
from agent.inputs.worker import Outage, Worker

BLOCK = 16 << 10
# How often a reader looks for the order to stop, on the few URLs that have no file to wait on.
POLL = 0.5
# A serial server that is gone is noticed within a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}

_CAUSES = {
    errno.ENOENT: "there is no such port; is it plugged in?",
    errno.EACCES: "permission denied; add this user to the dialout group: sudo usermod -aG dialout $USER",
    errno.EBUSY: "another program holds the port",
    errno.EAGAIN: "another program holds the port",
}


def open_port(settings: SerialSettings) -> serial.Serial:
    """Raises Outage with the cause and the cure."""
    try:
        return serial.serial_for_url(
            settings.port,
            baudrate=settings.baud,
            bytesize=settings.bytesize,
            parity=settings.parity,
            stopbits=settings.stopbits,
            timeout=POLL,
            exclusive=True,  # two readers would each get parts of every line
        )
    except Exception as error:  # besides SerialException, pyserial lets termios.error and others through
        raise Outage(f"cannot open: {_cause(error, settings.port)}") from None


def _cause(error: Exception, port: str) -> str:
    if known := _CAUSES.get(getattr(error, "errno", None) or 0):
        return known
    if without_login(port) == port:
        return str(error)
    # pyserial's text quotes the URL, or pieces of it. The system's own reason does not.
    inner = error.__context__
    reason = "timed out" if isinstance(inner, TimeoutError) else getattr(inner, "strerror", None)
    return reason or "check the URL, and what listens there"


def _watch_peer(port: serial.Serial) -> None:
    """Nothing is ever written, so a serial server that lost power would look quiet for ever."""
    if isinstance(link := getattr(port, "_socket", None), socket.socket):
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


class SerialReader(Worker):
    def __init__(self, settings: SerialSettings, inbox: Inbox) -> None:
        super().__init__(without_login(settings.port), self._read)
        self.settings, self._inbox = settings, inbox

    def _read(self) -> None:
        with closing(open_port(self.settings)) as port:
            _watch_peer(port)
            self._inbox.put_availability(self.settings.port, True)
            try:
                for block in self._blocks(port):
                    self._inbox.put_chunk(self.settings.port, block)
            except OSError as error:
                raise Outage(f"lost the port ({error.strerror or error})") from None
            finally:
                self._inbox.put_availability(self.settings.port, False)

    def _blocks(self, port: serial.Serial) -> Iterator[bytes]:
        try:
            file = port.fileno()
        except OSError:
            while not self.stopping.is_set():
                if block := port.read(min(max(1, port.in_waiting), BLOCK)):
                    yield block
            return
        # pyserial's `read` waits for a full count or a timeout. This sleeps until there is anything.
        with selectors.DefaultSelector() as selector:
            selector.register(file, selectors.EVENT_READ)
            selector.register(self.wakeup, selectors.EVENT_READ)
            while selector.select() and not self.stopping.is_set():
                try:
                    block = os.read(file, BLOCK)
                except BlockingIOError:
                    continue
                if not block:
                    raise OSError("it was unplugged, or another program reads it too")
                yield block
