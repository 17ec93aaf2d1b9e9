"""The commands that talk to the agent: `test`, `mute`, `unmute`, `fine`, `ack`, `problems` and `learn`."""

import argparse
import json
from typing import Any

from agent.commands import _agent
from agent.config import load
from agent.daemon import status_socket
from agent.errors import UserError
from agent.formats.times import ORDERS
from agent.logs import log, printable
from agent.suggestions import duration

_STREAMS = "a stream as `status` names it, a wildcard's own name, or all"


def add_test_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", nargs="?", help="whose alert it is (default: the first)")
    text = f"how long the outputs may take (default {status_socket.TEST_WAIT:g}s)"
    parser.add_argument("--wait", metavar="DURATION", default=f"{status_socket.TEST_WAIT:g}s", help=text)
    _agent.add_config(parser)


def test(args: argparse.Namespace) -> int:
    timeout = duration(args.wait, high=status_socket.LONGEST_TEST_WAIT) + status_socket.REQUEST_TIMEOUT
    request = {"command": "test", "wait": args.wait} | ({"stream": args.stream} if args.stream else {})
    with _agent.connect(args.config) as client:
        return _agent.show(list(status_socket.replies(client, request, patience=timeout))[-1])


def add_mute_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", help=_STREAMS)
    parser.add_argument("duration", metavar="DURATION", help="for how long, such as 30m, 2h or 1d")
    _agent.add_config(parser)


def mute(args: argparse.Namespace) -> int:
    return _agent.show(
        _agent.carry_out(args.config, {"command": "mute", "stream": args.stream, "duration": args.duration})
    )


def add_unmute_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", help=_STREAMS)
    _agent.add_config(parser)


def unmute(args: argparse.Namespace) -> int:
    return _agent.show(_agent.carry_out(args.config, {"command": "unmute", "stream": args.stream}))


def add_fine_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", metavar="ALERT_ID", help="the id of an alert or a problem, or its start")
    parser.add_argument("--undo", action="store_true", help="take that answer back")
    _agent.add_config(parser)


def fine(args: argparse.Namespace) -> int:
    return _agent.show(
        _agent.carry_out(args.config, {"command": "undo" if args.undo else "fine", "id": args.id})
    )


def add_ack_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", metavar="ID", help="a problem's id or its start, or a stream's name")
    _agent.add_config(parser)


def ack(args: argparse.Namespace) -> int:
    return _agent.show(_agent.carry_out(args.config, {"command": "ack", "id": args.id}))


def add_problems_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    _agent.add_config(parser)


def problems(args: argparse.Namespace) -> int:
    reply = _agent.carry_out(args.config, {"command": "problems"})
    if "config" in reply:
        log.warning("the agent is not running, so this is what was wrong when it stopped")
    for problem in reply["problems"]:
        print(json.dumps(problem) if args.json else printable(problem_line(problem)))
    if not reply["problems"] and not args.json:
        print("Nothing is wrong.")
    return 0


def problem_line(problem: dict[str, Any]) -> str:
    notes = "".join(f" ({key})" for key in ("acknowledged", "muted") if problem[key])
    return f"{problem['id']}  {problem['priority']:<6}  since {problem['since']}  {problem['summary']}{notes}"


def add_learn_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", help="the stream, as `status` names it")
    parser.add_argument("file", metavar="FILE", help="a recording with times, or - for standard input")
    parser.add_argument("--dates", choices=ORDERS, help="how to read 01/02/2026")
    _agent.add_config(parser)


def learn(args: argparse.Namespace) -> int:
    """The recording is read here. The agent gets only what was learned."""
    # These load NumPy, which the other commands can do without.
    from agent.discovery.house import stored_streams
    from agent.store import record
    from agent.tools.learning import lesson

    found = _agent.carry_out(args.config, {"command": "describe", "stream": args.stream})
    file = args.config or found["config"]
    config = load(file)
    if (settings := (stored_streams(config) | config.streams).get(found["parent"])) is None:
        raise UserError(f"{file} has no stream {found['parent']}, though the agent has; reload the agent")
    learned = lesson.learn(
        args.file, args.dates, args.stream, settings, found["latest"], found["topic"], found.get("mark")
    )
    reply = _agent.carry_out(
        args.config, {"command": "learn", "stream": args.stream}, record.encode(learned.parts)
    )
    return _agent.show(reply | {"lines": [*learned.lines, *reply["lines"]]})
