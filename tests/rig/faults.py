"""Faults that a test can give the agent's process and nothing else."""

import contextlib
import ctypes
import resource
import signal
import textwrap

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
