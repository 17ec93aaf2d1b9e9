"""The agent as a user runs it: a process with a config file, a log and signals."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import yaml

from tests.rig.waiting import PATIENCE, wait_for

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "agent"]


def environment(extra=None):
    """Ours, with this checkout first on the path, and no service manager but the test's own."""
    inherited = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "STATE_DIRECTORY", "CREDENTIALS_DIRECTORY")
    ours = {key: value for key, value in os.environ.items() if key not in inherited}
    path = os.pathsep.join(filter(None, [str(ROOT), ours.get("PYTHONPATH")]))
    return ours | {"PYTHONPATH": path} | (extra or {})


def let_children_hear_signals():
    """A shell's `&` ignores SIGINT and SIGQUIT, `nohup` ignores SIGHUP, and every child inherits that.

    A handler is not inherited. With one that does nothing, this process stays as deaf as it was asked to
    be, and its children start as they would from a terminal.
    """
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


def run_command(*arguments, env=None, **options):
    """Runs `icid-agent ARGUMENTS` to its end."""
    defaults = {"capture_output": True, "encoding": "utf-8", "timeout": 2 * PATIENCE}
    return subprocess.run([*COMMAND, *map(str, arguments)], env=environment(env), **defaults | options)


class Agent:
    """`icid-agent run`. Edit `config` and `reload()`, or stop it and `start()` again on the same state."""

    def __init__(self, folder, config, env=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.config = {"name": "shed", "state_dir": str(folder / "state")} | config
        self.config_path = folder / "config.yaml"
        self.state_dir = Path(self.config["state_dir"])
        self.env = env
        self.process = None
        self._log_path = folder / "agent.log"
        self._log_path.touch()

    @property
    def log(self):
        """Its stdout and stderr, over all of its starts."""
        return self._log_path.read_text(encoding="utf-8", errors="replace")

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def start(self, **options):
        assert not self.running
        self._write_config()
        with open(self._log_path, "ab") as log:
            self.process = subprocess.Popen(
                [*COMMAND, "run", "-c", self.config_path],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment(self.env),
                **options,
            )
        return self

    def reload(self, text=None):
        """Writes `config`, or else `text` as it is, and sends SIGHUP."""
        self._write_config(text)
        self.send_signal(signal.SIGHUP)

    def send_signal(self, number):
        assert self.running, f"the agent has stopped:\n{self.log}"
        self.process.send_signal(number)

    def stop(self, number=signal.SIGTERM, timeout=PATIENCE):
        """Its exit code."""
        self.send_signal(number)
        return self.process.wait(timeout)

    def kill(self):
        if self.running:
            self.process.kill()
            self.process.wait()

    def wait_for_log(self, text, count=1):
        def logged():
            running = self.running
            found = self.log.count(text) >= count
            assert found or running, f"the agent stopped without logging {text!r}:\n{self.log}"
            return found

        wait_for(logged, lambda: f"{text!r} in the log:\n{self.log}")

    def _write_config(self, text=None):
        if text is None:
            text = yaml.safe_dump(self.config, allow_unicode=True, sort_keys=False)
        self.config_path.write_text(text, encoding="utf-8")
