"""Alerts on their way into the database: a line each, in files that go once their batch is committed.

An append waits for no disk and no lock, and outlives a kill.
"""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


class Entry(NamedTuple):
    id: str
    stream: str
    time: float
    held: str  # "muted", "routine", or empty if it was sent
    message: str  # its JSON on MQTT


def files(folder: Path) -> list[Path]:
    """Oldest first."""
    return sorted(folder.glob("*.alerts"))


def append(file: Path, entry: Entry) -> None:
    """If the disk refuses, the batch in memory still has the alert, and its writer reports the cause."""
    with contextlib.suppress(OSError):
        file.parent.mkdir(mode=0o700, exist_ok=True)
        with open(file, "ab") as spool:
            spool.write(b"\n" + json.dumps(entry).encode())  # so a torn line spoils no other


def read(file: Path) -> Iterator[Entry]:
    with contextlib.suppress(OSError), open(file, "rb") as spool:
        for line in spool:
            with contextlib.suppress(ValueError, TypeError):
                id, stream, time, held, message = json.loads(line)
                json.loads(message)
                yield Entry(str(id), str(stream), float(time), str(held), message)
