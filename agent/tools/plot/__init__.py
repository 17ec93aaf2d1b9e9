"""The picture of `replay --plot`. Only `draw` needs matplotlib, so `check` can say that it is missing."""

import os
import shlex
import sys
from importlib import import_module
from pathlib import Path

from agent.errors import UserError
from agent.site import Event
from agent.tools.row_recorder import Segment

_SUFFIXES = (".png", ".svg")


def check(path: str) -> None:
    """Refuse now what `draw` would fail on once the whole recording has been read."""
    folder = Path(path).parent
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise UserError(f"--plot {path}: the name must end in .png or .svg")
    if not os.path.isdir(folder):
        raise UserError(f"--plot {path}: there is no folder {folder}")
    if os.path.isdir(path):
        raise UserError(f"--plot {path}: that is a folder; name a file")
    target = path if os.path.exists(path) else folder
    if not os.access(target, os.W_OK):
        raise UserError(f"--plot {path}: no permission to write to {target}")
    try:
        import_module("matplotlib.figure")
    except ImportError as error:
        pip = f"{shlex.quote(sys.executable)} -m pip install"
        raise UserError(
            f"--plot needs matplotlib ({error}). Install it with `{pip} matplotlib`, "
            "or, if install.sh put the agent here, with `sudo apt install python3-matplotlib`"
        ) from None


def draw(path: str, segments: list[Segment], events: list[Event], with_map: bool) -> None:
    """Write the picture of these segments, and of the scores and alerts among `events`."""
    from agent.tools.plot.picture import render
    from agent.tools.plot.story import stories

    image = render(stories(segments, events), Path(path).suffix.lower()[1:], with_map)
    try:
        Path(path).write_bytes(image)
    except OSError as error:
        raise UserError(f"--plot {path}: {error.strerror}") from None
