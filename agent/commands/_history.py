"""What the commands that read the history share: its folder, `--since`, and a stream's name."""

import argparse
import math
import os
import time
from collections.abc import Collection
from functools import partial
from pathlib import Path

from agent.commands._agent import SERVICE_STATE_DIR
from agent.commands._flags import flag_type
from agent.config import Config, load
from agent.config.kinds import quote
from agent.errors import UserError
from agent.logs import listed, log
from agent.store.history import layout
from agent.suggestions import duration, nearest

LONGEST = 36_500 * 86_400


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", metavar="FILE", help="the agent's config, if it sets state_dir")
    parser.add_argument(
        "--since",
        metavar="7d",
        type=flag_type(partial(duration, low=0, high=LONGEST)),
        help="how far back to go (default: all the way)",
    )


def start_of(args: argparse.Namespace) -> float:
    return -math.inf if args.since is None else time.time() - float(args.since)


def find(args: argparse.Namespace) -> tuple[Config, Path]:
    """The config, and the state folder that holds its history."""
    config = load(args.config) if args.config else Config()
    if not config.history:
        log.warning("%s has `history: false`, so nothing new is kept", args.config)
    folder = config.state_dir
    # Under systemd the default is another folder than it is in a shell.
    unused = folder == Config().state_dir and not os.path.exists(layout.database(folder).parent)
    return config, SERVICE_STATE_DIR if unused and os.path.exists(SERVICE_STATE_DIR) else folder


def require_stream(name: str, known: Collection[str], folder: Path) -> None:
    if not known:
        raise UserError(
            f"{folder} holds no history yet; if the agent's config sets state_dir, give it with -c"
        )
    if name not in known:
        choices = f"did you mean {quote(nearest(name, known))}? There are: {listed(sorted(known))}"
        raise UserError(f"the history has no stream {quote(name)}; {choices}")
