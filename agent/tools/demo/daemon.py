"""The real `icid-agent run` and `web` as child processes, and pseudo-terminals for the daemon to read."""

import contextlib
import os
import select
import subprocess
import sys
import tempfile
import tty
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import yaml

from agent.errors import Failure
from agent.tools.demo import IMPORT_ROOT

_STOP_SECONDS = 5.0
_WRITE_SECONDS = 30.0


@dataclass(frozen=True)
class Child:
    name: str
    process: "subprocess.Popen[bytes]"

    def require_running(self) -> None:
        if self.process.poll() is not None:
            raise Failure(f"{self.name} stopped early, with exit code {self.process.returncode}")


@dataclass(frozen=True)
class Daemon(Child):
    """A running agent, and the device's end of its serial cable."""

    cable: int

    def send(self, data: bytes) -> None:
        while data:
            self.require_running()
            if not select.select([], [self.cable], [], _WRITE_SECONDS)[1]:
                raise Failure("the agent has stopped reading its port")
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self.cable, data) :]


@contextlib.contextmanager
def child(name: str, command: str, config: Path, **variables: str) -> Iterator[Child]:
    """Runs one of our commands for the length of the block. Its log goes to our stderr."""
    arguments, env = [sys.executable, "-m", "agent", command, "-c", str(config)], os.environ | variables
    process = subprocess.Popen(
        arguments, cwd=IMPORT_ROOT, env=env, stdin=subprocess.DEVNULL, stdout=sys.stderr
    )
    try:
        yield Child(name, process)
    finally:
        process.terminate()
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextlib.contextmanager
def serial_cable() -> Iterator[tuple[int, str]]:
    """The device's end, which never blocks, and the port at the other."""
    cable, terminal = os.openpty()
    try:
        tty.setraw(terminal)
        os.set_blocking(cable, False)
        yield cable, os.ttyname(terminal)
    finally:
        os.close(terminal)
        os.close(cable)


@contextlib.contextmanager
def running_daemon(
    name: str, host: str, port: int, stream: str, settings: Mapping[str, object]
) -> Iterator[Daemon]:
    """Runs an agent with one serial stream. Its files go when it does."""
    with tempfile.TemporaryDirectory(prefix="icid-demo-") as folder, serial_cable() as (cable, device):
        config = {
            "name": name,
            "state_dir": str(Path(folder, "state")),
            "mqtt": {"host": host, "port": port, "persistent": False},
            "streams": {stream: {"serial": {"port": device}, **settings}},
        }
        path = Path(folder, "config.yaml")
        path.write_text(yaml.safe_dump(config), encoding="utf-8")
        with child("the agent", "run", path) as agent:
            yield Daemon(agent.name, agent.process, cable)
