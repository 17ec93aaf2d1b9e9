"""`test`: send a test alert through every output, and say what became of it."""

import argparse

from agent.commands import _agent
from agent.daemon import status_socket
from agent.daemon.delivery_tests import LONGEST_WAIT, WAIT
from agent.suggestions import duration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", nargs="?", help="whose alert it is (default: the first)")
    text = f"how long the outputs may take (default {WAIT:g}s)"
    parser.add_argument("--wait", metavar="DURATION", default=f"{WAIT:g}s", help=text)
    _agent.add_config(parser)


def main(args: argparse.Namespace) -> int:
    patience = duration(args.wait, high=LONGEST_WAIT) + status_socket.REQUEST_TIMEOUT
    request = {"command": "test", "wait": args.wait} | ({"stream": args.stream} if args.stream else {})
    with _agent.connect(args.config) as client:
        return _agent.show(list(status_socket.replies(client, request, patience=patience))[-1])
