"""Where the page gets its facts: the config, the history's folder and the daemon's socket."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from agent.config import Config, StreamSettings, load
from agent.daemon import status_socket
from agent.discovery.house import stored_streams
from agent.errors import Failure, UserError
from agent.logs import log


def load_config(file: Path) -> Config:
    """Loaded leniently, so that it needs none of the daemon's secrets or devices."""
    return load(file, need_streams=False)


def settings_of(stream: str, known: Mapping[str, StreamSettings]) -> StreamSettings | None:
    """A stream that a wildcard found has the settings of the one that its name starts with."""
    while stream and stream not in known:
        stream = stream.rpartition(".")[0]
    return known.get(stream)


class Site:
    def __init__(self, config: Config, file: Path | None, folder: Path, simulated: bool = False) -> None:
        self.config, self.folder, self.simulated = config, folder, simulated
        self._file, self._stamp = file, 0

    def follow_config(self) -> None:
        """Take up edits of streams and units. A config with a mistake leaves the last good one."""
        with contextlib.suppress(OSError):
            if self._file and (stamp := self._file.stat().st_mtime_ns) != self._stamp:
                self._stamp = stamp
                try:
                    self.config = load_config(self._file)
                except UserError as error:
                    log.warning("%s", error)

    def discovered(self) -> dict[str, StreamSettings]:
        """The devices that the agent knew when it stopped."""
        return dict(stored_streams(replace(self.config, state_dir=self.folder)))

    def report(self) -> dict[str, Any]:
        """The daemon's status. Raises Failure with a sentence for the reader."""
        try:
            return dict(status_socket.ask(self.folder))
        except PermissionError:
            raise Failure("The agent does not answer this page's user") from None
        except (TimeoutError, ValueError):
            raise Failure("The agent is running, but does not answer") from None
        except OSError:
            raise Failure("The agent is not running") from None

    def answer(self, request: Mapping[str, str]) -> str:
        """What the daemon says to it. Raises UserError or Failure if it was not carried out."""
        try:
            client = status_socket.connect(self.folder)
        except TimeoutError:
            raise Failure("The agent is running, but does not answer. Nothing was changed.") from None
        except OSError:
            raise Failure("The agent is not running, so nothing was changed.") from None
        with client:
            return " ".join(list(status_socket.replies(client, request))[-1]["lines"])
