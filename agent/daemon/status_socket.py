"""How `status` reaches the running agent: a Unix socket that sends one report and reads nothing.

Its name is abstract, so it needs no disk and leaves nothing behind. Only root and the agent's own user
get an answer.
"""

import contextlib
import hashlib
import json
import os
import socket
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

from agent.logs import log

# A reader that is slower than this is dropped, so that it cannot hold up the loop.
SEND_TIMEOUT = 0.25
ASK_TIMEOUT = 5.0


def _address(state_dir: Path) -> str:
    return "\0icid-agent/" + hashlib.sha256(os.fsencode(os.path.abspath(state_dir))).hexdigest()[:32]


def listen(state_dir: Path) -> socket.socket | None:
    server = socket.socket(socket.AF_UNIX)
    try:
        server.bind(_address(state_dir))
        server.listen(8)
    except OSError as error:
        server.close()
        log.warning("`icid-agent status` will not work: %s", error.strerror or error)
        return None
    server.setblocking(False)
    return server


def answer(server: socket.socket, report: Callable[[], object]) -> None:
    with contextlib.suppress(OSError), server.accept()[0] as asker:
        _, user, _ = struct.unpack("3I", asker.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
        if user in (0, os.geteuid()):
            asker.settimeout(SEND_TIMEOUT)
            asker.sendall(json.dumps(report()).encode())


def ask(state_dir: Path) -> Any:
    """The agent's report. Raises ConnectionError if none runs, PermissionError, or TimeoutError."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(ASK_TIMEOUT)
        client.connect(_address(state_dir))
        with client.makefile("rb") as reply:
            data = reply.read(64 << 20)
    if not data:
        raise PermissionError
    return json.loads(data)
