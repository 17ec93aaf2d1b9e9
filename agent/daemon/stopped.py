"""Carries out an answer while the agent is stopped: on its checkpoints, under the folder's lock."""

import contextlib
import importlib
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from agent.config import Config
from agent.daemon.answers import Answers
from agent.daemon.recent_alerts import RecentAlerts
from agent.errors import Failure
from agent.store.checkpoints import Checkpoints
from agent.store.state import State
from agent.streams.router import Router


@contextlib.contextmanager
def _as_owner_of(folder: Path) -> Iterator[None]:
    """Files that root wrote would be closed to the service, and a link in its folder could mislead root."""
    user, group = os.geteuid(), os.getegid()
    with contextlib.ExitStack() as undo:
        undo.callback(os.umask, os.umask(0o077))
        try:
            owner = folder.stat()
        except FileNotFoundError:
            owner = None  # systemd hands a new one to the service when it starts
        except OSError as error:
            raise Failure(f"cannot open {folder}: {error.strerror}; try sudo") from None
        if owner and owner.st_uid != user:
            if user != 0:
                raise Failure(f"the agent is stopped, and {folder} is another user's; try sudo")
            undo.callback(os.setgroups, os.getgroups())
            os.setgroups([])
            undo.callback(os.setegid, group)
            os.setegid(owner.st_gid)
            undo.callback(os.seteuid, user)
            os.seteuid(owner.st_uid)
        yield


def carry_out(config: Config, folder: Path, request: Mapping[str, Any], body: bytes) -> dict[str, Any]:
    # The folder's owner may not be able to read the code that is imported late.
    importlib.import_module("agent.store.history.reader")
    importlib.import_module("difflib")
    with _as_owner_of(folder), contextlib.closing((state := State(folder)).folder):
        if state.folder.error:
            raise Failure(f"cannot write to {folder}: {state.folder.error}")
        checkpoints = Checkpoints(state.folder)
        router = Router(lambda _: None, checkpoints.recall)  # what an answer leads to is sent after the start
        router.configure(config.name, config.streams, time.monotonic())
        for found in checkpoints.found_streams():
            router.revive(found, time.monotonic())
        return Answers(router, checkpoints, RecentAlerts(state.folder)).carry_out(request, body)
