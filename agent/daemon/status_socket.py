"""How another process reaches the running agent. `control_socket.py` is the agent's end.

The socket's name is abstract, so it needs no disk and leaves nothing behind. Anyone can take such a name,
so each end asks the kernel who the other is.

A client that sends nothing gets the status report. Any other sends a line of JSON, followed by as many
bytes as its `bytes` says. Each reply is a line of JSON, and the last has `ok` or `error`.
"""

import contextlib
import hashlib
import json
import os
import pwd
import socket
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from agent.errors import Failure, UserError

ASK_TIMEOUT = 5.0
# An answer waits for the disk, and an SD card can stall for seconds.
REQUEST_TIMEOUT = 30.0
TEST_WAIT, LONGEST_TEST_WAIT = 10.0, 300.0  # for the outputs to deliver a test alert
MAX_REPLY = 64 << 20
SERVICE_USER = "icid-agent"


def address(state_dir: Path) -> str:
    return "\0icid-agent/" + hashlib.sha256(os.fsencode(os.path.abspath(state_dir))).hexdigest()[:32]


def peer(connection: socket.socket) -> tuple[int, int, int]:
    """The process, user and group at the other end."""
    return struct.unpack("3I", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))


def _may_be_agent(user: int, state_dir: Path) -> bool:
    trusted = {0, os.geteuid()}
    with contextlib.suppress(OSError):
        trusted.add(state_dir.stat().st_uid)
    with contextlib.suppress(KeyError):
        trusted.add(pwd.getpwnam(SERVICE_USER).pw_uid)
    return user in trusted


def connect(state_dir: Path) -> socket.socket:
    """Raises ConnectionError if no agent runs, and Failure if a stranger has its name."""
    with contextlib.ExitStack() as on_error:
        client = on_error.enter_context(socket.socket(socket.AF_UNIX))
        client.settimeout(ASK_TIMEOUT)
        try:
            client.connect(address(state_dir))
        except BlockingIOError:  # its queue of callers is full
            raise TimeoutError from None
        process, user, _ = peer(client)
        if not _may_be_agent(user, state_dir):
            raise Failure(
                f"process {process} has the agent's socket, but its user ({user}) is not known to own "
                f"{state_dir}; if it is the agent, try sudo, and otherwise end it"
            )
        on_error.pop_all()
        return client


def ask(state_dir: Path) -> Any:
    """The agent's report. Raises as `connect` does, and PermissionError or TimeoutError."""
    with connect(state_dir) as client, client.makefile("rb") as reply:
        client.shutdown(socket.SHUT_WR)
        data = reply.read(MAX_REPLY)
    if not data:
        raise PermissionError
    if "error" in (report := json.loads(data)):
        raise Failure(report["error"])
    return report


def replies(
    client: socket.socket, request: Mapping[str, object], body: bytes = b"", patience: float = REQUEST_TIMEOUT
) -> Iterator[dict[str, Any]]:
    """Send a request, and give each reply. Raises UserError or Failure for one that is not carried out."""
    client.settimeout(patience)
    heard = False
    try:
        with contextlib.suppress(ConnectionError), client.makefile("rb") as lines:
            with contextlib.suppress(ConnectionError):  # a refusal may be there to read
                client.sendall(json.dumps({**request, "bytes": len(body)}).encode() + b"\n" + body)
            while (line := lines.readline(MAX_REPLY)).endswith(b"\n"):
                heard, reply = True, json.loads(line)
                if "error" in reply:
                    raise (UserError if reply.get("mistake") else Failure)(reply["error"])
                yield reply
                if "ok" in reply:
                    return
    except (TimeoutError, ValueError):
        raise Failure("the agent is running, but does not answer") from None
    if heard:
        raise Failure("the agent has stopped")
    raise Failure(
        "the agent hung up; it answers only root and its own user and group, so try sudo, "
        "or restart it if it has just been upgraded"
    )
