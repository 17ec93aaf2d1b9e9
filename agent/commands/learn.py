"""`learn`: teach a stream what is usual from a recording. The agent gets only what was learned."""

import argparse

from agent.commands import _agent
from agent.config import load
from agent.errors import UserError
from agent.formats.times import ORDERS
from agent.store import record
from agent.tools.learning.lesson import learn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", help="the stream, as `status` names it")
    parser.add_argument("file", metavar="FILE", help="a recording with times, or - for standard input")
    parser.add_argument("--dates", choices=ORDERS, help="how to read 01/02/2026")
    _agent.add_config(parser)


def main(args: argparse.Namespace) -> int:
    found = _agent.carry_out(args.config, {"command": "describe", "stream": args.stream})
    file = args.config or found["config"]
    if (settings := load(file).streams.get(found["parent"])) is None:
        raise UserError(f"{file} has no stream {found['parent']}, though the agent has; reload the agent")
    lesson = learn(
        args.file, args.dates, args.stream, settings, found["latest"], found["topic"], found.get("mark")
    )
    reply = _agent.carry_out(
        args.config, {"command": "learn", "stream": args.stream}, record.encode(lesson.parts)
    )
    return _agent.show(reply | {"lines": [*lesson.lines, *reply["lines"]]})
