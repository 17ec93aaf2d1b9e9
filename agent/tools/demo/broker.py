"""An embedded MQTT broker (amqtt) on loopback, in a process of its own.

The process lives only while its standard input is open, so it cannot outlive whoever started it.
"""

import asyncio
import contextlib
import importlib.util
import logging
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator

from agent.errors import Failure, UserError
from agent.tools.demo import IMPORT_ROOT

HOST = "127.0.0.1"
_READY = b"ready\n"


@contextlib.contextmanager
def reserved_port() -> Iterator[int]:
    """A free loopback port that a server may listen on, and that the system gives to nobody else."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        port: int = holder.getsockname()[1]
        if sys.platform != "linux":
            holder.close()  # Only Linux lets a listener share a port with an idle socket.
        yield port


@contextlib.contextmanager
def embedded_broker(port: int) -> Iterator[None]:
    """Serves on `port` for the length of the block."""
    if importlib.util.find_spec("amqtt") is None:
        raise UserError(
            "the demo's own broker needs amqtt: pip install amqtt. Or use yours, as in --broker 127.0.0.1"
        )
    command = [sys.executable, "-m", "agent.tools.demo.broker", str(port)]
    with subprocess.Popen(command, cwd=IMPORT_ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            if process.stdout is None or process.stdout.readline() != _READY:
                raise Failure(f"the embedded broker did not start on {HOST}:{port}")
            yield
        finally:
            process.kill()  # It stores nothing.


async def _serve(port: int) -> None:
    from amqtt.broker import Broker  # type: ignore[import-untyped, unused-ignore]

    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    await broker.start()
    os.write(sys.stdout.fileno(), _READY)
    await asyncio.to_thread(sys.stdin.buffer.read)
    os._exit(0)  # An orderly shutdown would wait for the clients to leave.


if __name__ == "__main__":
    # Ctrl-C reaches the whole process group, and the clients still have to say goodbye.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # amqtt reports every client that leaves as an error.
    logging.disable()
    asyncio.run(_serve(int(sys.argv[1])))
