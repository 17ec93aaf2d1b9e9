"""What the commands that read the history share: its folder, `--since`, and a stream's name."""

import argparse
import difflib
import math
import os
import re
import time
from collections.abc import Collection
from pathlib import Path

from agent.commands._flags import flag_type
from agent.commands.status import SERVICE_STATE_DIR
from agent.config import Config, load
from agent.config.kinds import UNITS, Duration, quote
from agent.errors import UserError
from agent.logs import listed, log
from agent.store.history import layout

_SPAN = Duration(high=36_500 * 86_400)
_DAYS = {"w": 7, "week": 7, "mo": 30, "month": 30, "y": 365, "year": 365}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", metavar="FILE", help="the agent's config, if it sets state_dir")
    parser.add_argument(
        "--since", metavar="7d", type=flag_type(_duration), help="how far back to go (default: all the way)"
    )


def _duration(text: str) -> float:
    """
    >>> _duration("2 huors")
    Traceback (most recent call last):
    ValueError: "2 huors" is not a duration; write it like 30s, 10m, 1h30m or 2d; did you mean 2hour?
    """
    try:
        return _SPAN.parse(text)
    except ValueError as error:
        parts = re.fullmatch(r"\s*([0-9.]*[0-9])\s*([a-z]+)\s*", text.lower())
        units = difflib.get_close_matches(parts[2], [*UNITS, *_DAYS], 1, 0.5) if parts else []
        if not parts or not units or parts[2] in UNITS or parts[1].count(".") > 1:
            raise
        like = f"{float(parts[1]) * _DAYS[units[0]]:g}d" if units[0] in _DAYS else parts[1] + units[0]
        raise ValueError(f"{error}; did you mean {like}?") from None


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
        nearest = difflib.get_close_matches(name, known, 1, 0)[0]
        choices = f"did you mean {quote(nearest)}? There are: {listed(sorted(known))}"
        raise UserError(f"the history has no stream {quote(name)}; {choices}")
