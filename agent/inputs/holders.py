"""Which processes have a serial port open, as far as /proc shows them to this user."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

MOST_NAMED = 3


@dataclass(frozen=True)
class Holder:
    pid: int
    reads: bool  # whether it could take lines from us

    def __str__(self) -> str:
        if self.pid == os.getpid():
            return "this agent, under another path"
        name = "".join(filter(str.isprintable, _text(f"/proc/{self.pid}/comm")))
        return f"{name} (pid {self.pid})" if name else f"pid {self.pid}"


def other_readers(port: str) -> list[Holder]:
    return [holder for holder in _holders(port) if holder.reads and holder.pid != os.getpid()]


def suspects(port: str) -> list[Holder]:
    """Those most likely to have locked the port."""
    return _lockers(port) or other_readers(port) or _holders(port)


def complaint(holders: list[Holder], port: str) -> str:
    if not holders:
        return f"another program holds the port; find it with: sudo fuser -v {os.path.realpath(port)}"
    return f"another program holds the port: {', '.join(map(str, holders[:MOST_NAMED]))}; close it there"


def _holders(port: str) -> list[Holder]:
    device, found = os.path.realpath(port), []
    for pid in filter(str.isdigit, _entries("/proc")):
        modes, is_far_end = [], False
        for number in _entries(f"/proc/{pid}/fd"):
            link, info = f"/proc/{pid}/fd/{number}", f"/proc/{pid}/fdinfo/{number}"
            with suppress(OSError, KeyError):  # files close while we look
                target = os.readlink(link)  # first, as `stat` can hang on a network file
                if target == device and os.path.samefile(link, device):
                    modes.append(int(_facts(info)["flags"], 8) & os.O_ACCMODE)
                elif target.endswith("/ptmx"):
                    # What makes a pseudo-terminal, as socat does, keeps it open without reading it.
                    is_far_end |= device == f"/dev/pts/{_facts(info).get('tty-index', Path(device).name)}"
        if modes:
            found.append(Holder(int(pid), not is_far_end and set(modes) != {os.O_WRONLY}))
    return found


def _lockers(port: str) -> list[Holder]:
    """Every user may read /proc/locks, so this finds the processes of other users too."""
    try:
        status = os.stat(port)
    except OSError:
        return []
    file = f"{os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x}:{status.st_ino}"
    locks = (line.split() for line in _text("/proc/locks").splitlines())
    return [Holder(int(lock[4]), True) for lock in locks if lock[5:6] == [file] and int(lock[4]) > 0]


def _facts(path: str) -> dict[str, str]:
    return {key: value for key, _, value in (line.partition(":\t") for line in _text(path).splitlines())}


def _text(path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _entries(folder: str) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []
