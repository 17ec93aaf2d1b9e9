"""How a command finds the agent that it is meant for, running or stopped."""

import argparse
import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agent.config import Config, load
from agent.daemon import status_socket
from agent.errors import Failure
from agent.logs import printable

SERVICE_STATE_DIR = Path("/var/lib/icid-agent")
SERVICE_CONFIG = Path("/etc/icid-agent/config.yaml")


def add_config(parser: argparse.ArgumentParser) -> None:
    text = "the agent's config, if it sets state_dir or the agent is stopped"
    parser.add_argument("-c", "--config", metavar="FILE", help=text)


def _is_of_service(file: str | Path) -> bool:
    return Path(file).resolve().parent == SERVICE_CONFIG.parent


def state_folders(file: str | Path | None) -> list[Path]:
    """Where the agent's state may be, the likeliest first. Under systemd the default is not a shell's."""
    default = Config().state_dir
    if file and (folder := load(file).state_dir) != default:
        return [folder]
    return [SERVICE_STATE_DIR, default] if file and _is_of_service(file) else [default, SERVICE_STATE_DIR]


def not_running(folders: list[Path]) -> str:
    return f"the agent is not running (none has the state folder {' or '.join(map(str, folders))})"


def _reach(file: str | Path | None) -> socket.socket | None:
    folders = state_folders(file)
    # A config that has a state folder of its own must not change another agent.
    for folder in folders[:1] if file and folders[0].exists() else folders:
        try:
            return status_socket.connect(folder)
        except TimeoutError:
            raise Failure("the agent is running, but does not answer") from None
        except OSError:
            continue
    return None


def connect(file: str | None) -> socket.socket:
    """For a command that needs the agent to run."""
    if client := _reach(file):
        return client
    raise Failure(
        f"{not_running(state_folders(file))}; start it{'' if file else ', or name its config with -c'}"
    )


def carry_out(file: str | Path | None, request: Mapping[str, object], body: bytes = b"") -> dict[str, Any]:
    """The running agent's last reply, or else the same from its checkpoints."""
    if client := _reach(file):
        with client:
            return list(status_socket.replies(client, request, body))[-1]
    if file is None:
        try:
            SERVICE_CONFIG.stat()
        except OSError as error:
            cure = "try sudo, or name" if isinstance(error, PermissionError) else "name"
            raise Failure(f"{not_running(state_folders(None))}; {cure} its config with -c") from None
        return carry_out(SERVICE_CONFIG, request, body)
    from agent.daemon import answers

    return {"config": str(file)} | answers.while_stopped(load(file), state_folders(file)[0], request, body)


def show(reply: Mapping[str, Any]) -> int:
    for line in reply["lines"]:
        print(printable(line))
    return 0 if reply["ok"] else 1
