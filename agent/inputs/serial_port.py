"""Reads one serial port in blocks, and opens it again whenever it goes away."""

import errno
import fcntl
import os
import selectors
import socket
import termios
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

import serial

from agent.config import SerialSettings
from agent.config.addresses import without_login
from agent.inputs import holders
from agent.inputs.first_line import FirstLine, quiet_time
from agent.inputs.inbox import Inbox
from agent.inputs.worker import Outage, Worker

BLOCK = 16 << 10
# How often a reader looks for the order to stop, on the few URLs that have no file to wait on.
POLL = 0.5
# Root can open a port that is held, so an agent that can see root's processes looks this often.
LOOK_EVERY = 10.0
# Reads that empty a terminal's buffers. A device that never pauses must not keep us there.
MOST_STALE_READS = 64
# A serial server that is gone is noticed within a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}

_CAUSES = {
    errno.ENOENT: "there is no such port; is it plugged in?",
    errno.EACCES: "permission denied; add this user to the dialout group: sudo usermod -aG dialout $USER",
}


@contextmanager
def open_port(settings: SerialSettings) -> Iterator[tuple[serial.Serial, FirstLine]]:
    """The port, held exclusively, and the filter for what is read from it. Raises Outage with the cure."""
    # Before opening, which would change the other's baud rate. Two readers each get parts of every line.
    _require_no_reader(settings.port, "cannot open")
    try:
        port = serial.serial_for_url(
            settings.port,
            baudrate=settings.baud,
            bytesize=settings.bytesize,
            parity=settings.parity,
            stopbits=settings.stopbits,
            timeout=POLL,
            exclusive=True,  # only an advisory lock, but one that root heeds too
            do_not_open=True,
        )
        is_terminal = isinstance(port, serial.Serial)
        if is_terminal:
            # pyserial would discard this unseen. Its last byte tells whether a line is under way.
            vars(port)["_reset_input_buffer"] = lambda: None
        port.open()
    except Exception as error:  # besides SerialException, pyserial lets termios.error and others through
        raise Outage(f"cannot open: {_cause(error, settings.port)}") from None
    with closing(port):
        try:
            stale = _take_terminal(port.fileno(), settings.keep_dtr) if is_terminal else b""
            early = not stale and _arrives(port, quiet_time(settings.baud))
            yield port, FirstLine(stale, early, time.monotonic())
        finally:
            if is_terminal:
                with suppress(OSError):  # a pseudo-terminal would stay exclusive after it is closed
                    fcntl.ioctl(port.fileno(), termios.TIOCNXCL)


def _take_terminal(file: int, keep_dtr: bool) -> bytes:
    """Shut out other programs, and discard the input so far. Returns the end of that."""
    stale = b""
    try:
        fcntl.ioctl(file, termios.TIOCEXCL)
        if keep_dtr:
            # Linux raises DTR at every open, and the edge resets the board. One left raised has no edge.
            attributes = termios.tcgetattr(file)
            attributes[2] &= ~termios.HUPCL
            termios.tcsetattr(file, termios.TCSANOW, attributes)
        with suppress(BlockingIOError):
            for _ in range(MOST_STALE_READS):
                if not (block := os.read(file, BLOCK)):
                    break
                stale = block
    except (OSError, termios.error) as error:
        raise Outage(f"cannot open: {error.args[-1]}") from None
    return stale


def _require_no_reader(port: str, what: str) -> None:
    if os.path.exists(port) and (readers := holders.other_readers(port)):
        raise Outage(f"{what}: {holders.complaint(readers, port)}")


def _cause(error: Exception, port: str) -> str:
    if getattr(error, "errno", None) in (errno.EBUSY, errno.EAGAIN):
        return holders.complaint(holders.suspects(port), without_login(port))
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


def _arrives(port: serial.Serial, seconds: float) -> bool:
    """Whether input comes within this time."""
    deadline = time.monotonic() + seconds
    with suppress(OSError):  # reading will name the cause
        while not port.in_waiting and time.monotonic() < deadline:
            time.sleep(0.005)
        return bool(port.in_waiting)
    return False


class SerialReader(Worker):
    def __init__(self, settings: SerialSettings, inbox: Inbox) -> None:
        super().__init__(without_login(settings.port), self._read)
        self.settings, self._inbox = settings, inbox

    def _read(self) -> None:
        name = self.settings.port
        with open_port(self.settings) as (port, first_line):
            _watch_peer(port)
            looked = time.monotonic()
            self._inbox.put_availability(name, True)
            try:
                for block in self._blocks(port):
                    now = time.monotonic()
                    if now - looked > LOOK_EVERY and os.geteuid() == 0:
                        _require_no_reader(name, "gave up the port")
                        looked = now
                    if block := first_line.feed(block, now):
                        self._inbox.put_chunk(name, block)
            except OSError as error:
                raise Outage(f"lost the port ({error.strerror or error})") from None
            finally:
                self._inbox.put_availability(name, False)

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
