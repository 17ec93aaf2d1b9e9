"""The real `icid-agent run`, as a child process that reads a pseudo-terminal."""

import contextlib
import os
import select
import subprocess
import sys
import tempfile
import tty
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from agent.errors import Failure
from agent.tools.demo import IMPORT_ROOT

_STOP_SECONDS = 5.0
_WRITE_SECONDS = 30.0


class Daemon:
    """A running agent, and the device's end of its serial cable."""

    def __init__(self, process: "subprocess.Popen[bytes]", cable: int) -> None:
        self._process = process
        self._cable = cable

    def require_running(self) -> None:
        if self._process.poll() is not None:
            raise Failure(f"the agent stopped early, with exit code {self._process.returncode}")

    def send(self, data: bytes) -> None:
        while data:
            self.require_running()
            if not select.select([], [self._cable], [], _WRITE_SECONDS)[1]:
                raise Failure("the agent has stopped reading its port")
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._cable, data) :]

    def stop(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


@contextlib.contextmanager
def running_daemon(
    name: str, host: str, port: int, stream: str, settings: Mapping[str, object]
) -> Iterator[Daemon]:
    """Runs an agent with one serial stream. Its log goes to our stderr, and its files go when it does."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="icid-demo-")))
        cable, terminal = os.openpty()
        stack.callback(os.close, cable)
        stack.callback(os.close, terminal)
        tty.setraw(terminal)
        os.set_blocking(cable, False)
        config = {
            "name": name,
            "state_dir": str(folder / "state"),
            "mqtt": {"host": host, "port": port, "persistent": False},
            "streams": {stream: {"serial": {"port": os.ttyname(terminal)}, **settings}},
        }
        path = folder / "config.yaml"
        path.write_text(yaml.safe_dump(config), encoding="utf-8")
        command = [sys.executable, "-m", "agent", "run", "-c", str(path)]
        process = subprocess.Popen(command, cwd=IMPORT_ROOT, stdin=subprocess.DEVNULL, stdout=sys.stderr)
        daemon = Daemon(process, cable)
        stack.callback(daemon.stop)
        yield daemon
