"""Faults that a test can give the agent's process and nothing else, and its memory under them."""

import contextlib
import ctypes
import os
import re
import resource
import signal
import textwrap
from pathlib import Path

from tests.rig.process import environment

_PR_CAPBSET_DROP = 24
_CAP_DAC_OVERRIDE = 1
_prctl = ctypes.CDLL(None).prctl


def as_ordinary_user():
    """A `preexec_fn` after which file modes bind root too. For any other user it fails, and is not needed.

    A change of user would do the same, but that user may be unable to read this Python.
    """
    _prctl(_PR_CAPBSET_DROP, _CAP_DAC_OVERRIDE, 0, 0, 0)


def patched(folder, code):
    """An environment in which Python runs `code` before the agent."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "sitecustomize.py").write_text(textwrap.dedent(code))
    return {"PYTHONPATH": f"{folder}:{environment()['PYTHONPATH']}"}


class WallClock:
    """The wall clock of an agent that is `patched` with `patch`. The time of a file says how wrong it is."""

    _TRUE = 1_000_000_000

    def __init__(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        self._path = path
        self.set_ahead(0)
        self.patch = (
            "import os, time\n"
            f"time.time = lambda real=time.time: real() + os.stat({str(path)!r}).st_mtime - {self._TRUE}\n"
        )

    def set_ahead(self, seconds):
        os.utime(self._path, (self._TRUE + seconds,) * 2)


def resident_megabytes(agent):
    status = Path(f"/proc/{agent.process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) * 1024 / 1e6


@contextlib.contextmanager
def full_disk(agent):
    """No file takes another byte from the agent, not even its log."""
    pid = agent.process.pid
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        if agent.running:
            resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


@contextlib.contextmanager
def frozen(broker):
    """The broker keeps its sockets open, and answers nothing."""
    broker.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        broker.process.send_signal(signal.SIGCONT)
