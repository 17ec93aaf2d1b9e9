"""`mute`: hold back a stream's alerts for a while."""

import argparse

from agent.commands import _agent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", help="the stream, as `status` names it")
    parser.add_argument("duration", metavar="DURATION", help="for how long, such as 30m, 2h or 1d")
    _agent.add_config(parser)


def main(args: argparse.Namespace) -> int:
    return _agent.show(
        _agent.carry_out(args.config, {"command": "mute", "stream": args.stream, "duration": args.duration})
    )
