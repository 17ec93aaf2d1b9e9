"""`unmute`: end a stream's mute."""

import argparse

from agent.commands import _agent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", help="the stream, as `status` names it")
    _agent.add_config(parser)


def main(args: argparse.Namespace) -> int:
    return _agent.show(_agent.carry_out(args.config, {"command": "unmute", "stream": args.stream}))
