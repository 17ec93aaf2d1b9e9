"""A broker on a loopback port of its own: mosquitto when it is installed, else the embedded one.

ICID_TEST_BROKER=embedded acts as if mosquitto were not installed.
"""

import contextlib
import os
import shutil
import socket
import subprocess

import pytest

from agent.tools.demo.broker import HOST, embedded_broker, reserved_port
from tests.rig.waiting import wait_for


def find_program(name):
    """The path of one of mosquitto's programs, or None. Debian keeps sbin off an ordinary user's PATH."""
    if os.environ.get("ICID_TEST_BROKER") == "embedded":
        return None
    return shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin")


def require_program(name):
    return find_program(name) or pytest.skip(f"needs {name}")


class Broker:
    """Keeps its port while stopped, so that it can come back on it.

    `config` is more lines for mosquitto, after the listener; `users` maps names to passwords and shuts
    out everyone else. Either may be changed before a start, and either needs mosquitto itself.
    """

    host = HOST

    def __init__(self, folder, config="", users=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.config = config
        self.users = users
        self.process = None  # mosquitto's, for signals
        self._reservation = contextlib.ExitStack()
        self._running = contextlib.ExitStack()
        self.port = self._reservation.enter_context(reserved_port())

    @property
    def address(self):
        """The `mqtt` section of an agent's config."""
        return {"host": self.host, "port": self.port}

    @property
    def log(self):
        path = self.folder / "mosquitto.log"
        return path.read_text(errors="replace") if path.exists() else ""

    def start(self):
        if self.config or self.users or find_program("mosquitto"):
            self._start_mosquitto()
        else:
            self._running.enter_context(embedded_broker(self.port))
        return self

    def stop(self):
        self._running.close()

    def restart(self):
        self.stop()
        self.start()

    def close(self):
        self.stop()
        self._reservation.close()

    def _start_mosquitto(self):
        program = require_program("mosquitto")
        # As root, mosquitto would become a user who cannot read the test's folder.
        lines = ["user root"] if os.geteuid() == 0 else []
        lines += ["max_queued_messages 100000", "set_tcp_nodelay true", f"listener {self.port} {self.host}"]
        if self.users:
            lines.append(f"password_file {self._write_passwords()}")
        if "allow_anonymous" not in self.config:
            lines.append(f"allow_anonymous {'false' if self.users else 'true'}")
        path = self.folder / "mosquitto.conf"
        path.write_text("\n".join([*lines, self.config, ""]))
        with open(self.folder / "mosquitto.log", "ab") as log:
            self.process = subprocess.Popen([program, "-c", path], stdout=log, stderr=log)
        self._running.callback(self._stop_mosquitto)
        wait_for(self._is_listening, lambda: f"mosquitto to listen:\n{self.log}")

    def _stop_mosquitto(self):
        self.process.terminate()  # Lets it save its sessions, where the config asks for that.
        try:
            self.process.wait(3)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def _write_passwords(self):
        path = self.folder / "passwords"
        path.write_text("".join(f"{user}:{password}\n" for user, password in self.users.items()))
        path.chmod(0o600)
        subprocess.run([require_program("mosquitto_passwd"), "-U", path], check=True)
        return path

    def _is_listening(self):
        assert self.process.poll() is None, f"mosquitto stopped:\n{self.log}"
        with socket.socket() as probe:
            return probe.connect_ex((self.host, self.port)) == 0
