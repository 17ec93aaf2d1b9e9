"""The agent's end of the socket that `status_socket.py` describes. Nothing here ever waits for a caller.

Only root and the agent's own user and group are heard. Callers, requests and unread replies have bounds.
"""

import array
import contextlib
import json
import os
import selectors
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from agent.daemon.status_socket import address, peer
from agent.errors import Failure, UserError
from agent.logs import log

MAX_CALLERS = 32
MAX_LINE = 4096
MAX_BODIES = 32 << 20  # of all callers together
CHUNK = 1 << 20
# Seconds. A `status` of an earlier release sends nothing, and leaves its end open.
SILENT_AFTER, SLOW_AFTER = 0.5, 10.0
_SO_PEERGROUPS = 59  # which Python does not name


def is_allowed(connection: socket.socket) -> bool:
    _, user, group = peer(connection)
    if user in (0, os.geteuid()) or group == os.getegid():
        return True
    try:
        return os.getegid() in array.array(
            "I", connection.getsockopt(socket.SOL_SOCKET, _SO_PEERGROUPS, 1024)
        )
    except OSError:
        return False


class Caller:
    def __init__(self, connection: socket.socket, now: float) -> None:
        self.connection, self.since = connection, now
        self.received, self.unsent = bytearray(), bytearray()
        self.request: dict[str, Any] | None = None
        self.handled = self.finished = self.gone = False

    def send(self, reply: object) -> None:
        if not self.gone and not self.finished:
            self.unsent += json.dumps(reply).encode() + b"\n"

    def finish(self, reply: object) -> None:
        self.send(reply)
        self.finished = True


class ControlSocket:
    """Readable when `serve` has something to do."""

    def __init__(self, state_dir: Path) -> None:
        self._address = address(state_dir)
        self._selector = selectors.EpollSelector()
        self._callers: list[Caller] = []
        self._server: socket.socket | None = None
        if problem := self.listen():
            log.warning("`icid-agent status` and the other commands cannot reach this agent: %s", problem)

    def fileno(self) -> int:
        return self._selector.fileno()

    def listen(self) -> str | None:
        """Why the name cannot be had, if so. Whoever has it may let go, so this may be called again."""
        if self._server is None:
            server = socket.socket(socket.AF_UNIX)
            try:
                server.bind(self._address)
                server.listen(MAX_CALLERS)
            except OSError as error:
                server.close()
                return error.strerror or str(error)
            server.setblocking(False)
            self._selector.register(server, selectors.EVENT_READ)
            self._server = server
        return None

    def close(self) -> None:
        for key in list(self._selector.get_map().values()):
            if isinstance(key.fileobj, socket.socket):
                key.fileobj.close()
        self._selector.close()

    def serve(self, handle: Callable[[Caller, dict[str, Any], bytes], None], now: float) -> None:
        """`handle` gets each request with its body. It finishes the caller, then or later, or raises."""
        for key, events in self._selector.select(0):
            if key.data is None:
                self._accept(now)
            elif events & selectors.EVENT_READ:
                self._read(key.data, handle, now)
        for caller in self._callers[:]:
            if not caller.handled and now - caller.since > SILENT_AFTER:
                if not caller.received and caller.request is None:
                    self._handle(caller, handle, now, ended=True)
                elif now - caller.since > SLOW_AFTER:
                    caller.gone = True
            self._write(caller, now)

    def _accept(self, now: float) -> None:
        assert self._server
        with contextlib.suppress(OSError), contextlib.ExitStack() as refusal:
            connection = refusal.enter_context(self._server.accept()[0])
            connection.setblocking(False)
            if not is_allowed(connection):
                return
            if len(self._callers) >= MAX_CALLERS:
                connection.send(b'{"error": "the agent has too many callers; try again"}\n')
                return
            self._selector.register(connection, selectors.EVENT_READ, caller := Caller(connection, now))
            self._callers.append(caller)
            refusal.pop_all()

    def _read(self, caller: Caller, handle: Callable[..., None], now: float) -> None:
        try:
            data = caller.connection.recv(MAX_LINE if caller.request is None else CHUNK)
        except BlockingIOError:
            return
        except OSError:
            caller.gone = True
            return
        if not caller.handled:
            caller.received += data
            self._handle(caller, handle, now, ended=not data)
        elif not data:
            caller.gone = True

    def _handle(self, caller: Caller, handle: Callable[..., None], now: float, ended: bool) -> None:
        try:
            if (request := self._whole_request(caller, ended)) is None:
                return
            handle(caller, request, bytes(caller.received[: request["bytes"]]))
        except (UserError, Failure) as error:
            caller.finish({"error": str(error), "mistake": isinstance(error, UserError)})
        except Exception:
            log.exception("a command met an internal error; please report this")
            caller.finish({"error": "the agent met an internal error; see its log"})
        caller.handled, caller.since, caller.received = True, now, bytearray()

    def _whole_request(self, caller: Caller, ended: bool) -> dict[str, Any] | None:
        if caller.request is None:
            if ended and not caller.received:
                return {"command": "status", "bytes": 0}
            line, found, rest = caller.received.partition(b"\n")
            if len(line) > MAX_LINE:
                raise UserError(f"the request is longer than {MAX_LINE} bytes")
            if not found and not ended:
                return None
            try:
                request = {"bytes": 0, **json.loads(line)}
            except (ValueError, TypeError, RecursionError):
                raise UserError("the request is not a JSON object") from None
            promised = sum(c.request["bytes"] for c in self._callers if c.request and not c.handled)
            if type(request["bytes"]) is not int or not 0 <= request["bytes"] <= MAX_BODIES - promised:
                raise UserError(f"the agent takes at most {MAX_BODIES >> 20} MB at a time")
            caller.request, caller.received = request, rest
        if len(caller.received) >= caller.request["bytes"]:
            return caller.request
        if ended:
            raise UserError("the request was cut short")
        return None

    def _write(self, caller: Caller, now: float) -> None:
        try:
            if caller.unsent and not caller.gone:
                del caller.unsent[: caller.connection.send(caller.unsent[:CHUNK])]
                caller.since = now
        except BlockingIOError:
            pass
        except OSError:
            caller.gone = True
        if caller.gone or (caller.finished and (not caller.unsent or now - caller.since > SLOW_AFTER)):
            caller.gone = True
            self._selector.unregister(caller.connection)
            caller.connection.close()
            self._callers.remove(caller)
        else:
            reading = 0 if caller.finished else selectors.EVENT_READ
            writing = selectors.EVENT_WRITE if caller.unsent else 0
            self._selector.modify(caller.connection, reading | writing, caller)
