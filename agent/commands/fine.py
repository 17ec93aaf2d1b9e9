"""`fine`: tell a stream that what an alert reported is usual."""

import argparse

from agent.commands import _agent


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", metavar="ALERT_ID", help="the id of the alert, or its first characters")
    _agent.add_config(parser)


def main(args: argparse.Namespace) -> int:
    return _agent.show(_agent.carry_out(args.config, {"command": "fine", "id": args.id}))
