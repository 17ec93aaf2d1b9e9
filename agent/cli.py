"""The command line: picks a command, imports only that one, and turns errors into exit codes."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Callable

from agent import __version__, logs
from agent.errors import Failure, UserError

COMMANDS = {
    "run": "watch the streams in a config and publish alerts",
    "check": "validate a config and say what it would watch",
    "replay": "run a recording through the pipeline and print its alerts",
    "sniff": "show what a port, topic or file sends, and propose a config",
    "tune": "recommend a window, ψ and α from a recording",
    "status": "show what the running agent is doing",
    "problems": "list what is wrong now",
    "ack": "say that you know of a problem, which ends its reminders",
    "test": "send a test alert through every output",
    "mute": "hold back a stream's alerts for a while",
    "unmute": "end a stream's mute",
    "fine": "say that what an alert reported is usual",
    "learn": "teach a stream what is usual from a recording",
    "record": "print a running stream's samples as CSV",
    "alerts": "list past alerts",
    "export": "print a stream's history as CSV",
    "web": "serve a page that shows what each sensor did",
    "bench": "measure the speed and memory of a config on this machine",
    "demo": "show the whole system at work, with no hardware",
}
# The modules that hold several commands. Any other command has a module of its own name.
_SHARED_MODULES = {
    "control": ("problems", "ack", "test", "mute", "unmute", "fine", "learn"),
    "history": ("alerts", "export"),
}


def load_command(
    name: str,
) -> tuple[Callable[[argparse.ArgumentParser], None], Callable[[argparse.Namespace], int]]:
    """The function that adds a command's arguments, and the one that runs it."""
    for home, names in _SHARED_MODULES.items():
        if name in names:
            module = importlib.import_module(f"agent.commands.{home}")
            return getattr(module, f"add_{name}_arguments"), getattr(module, name)
    module = importlib.import_module(f"agent.commands.{name}")
    return module.add_arguments, module.main


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="icid-agent", description="Tells you when a sensor starts behaving differently."
    )
    parser.add_argument("--version", action="version", version=f"icid-agent {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if argv[:1] == [name]:
            add_arguments, run = load_command(name)
            add_arguments(command)
            command.set_defaults(main=run)
    return parser.parse_args(argv)


def main(argv: list[str] | None = None) -> int:
    # BLAS reads these when NumPy is imported. Its threads only spin on matrices as small as ours.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = _parse(sys.argv[1:] if argv is None else argv)
        logs.set_up(timed=args.command == "run")
        code: int = args.main(args)
        sys.stdout.flush()
    except (UserError, Failure) as error:
        for line in str(error).split("\n"):
            logs.log.error("%s", line)
        return 2 if isinstance(error, UserError) else 1
    except KeyboardInterrupt:
        return 1
    except BrokenPipeError:
        # The reader has what it wanted, as `head` does. Keep Python's last flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    return code
