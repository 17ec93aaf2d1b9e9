"""The commands that talk to the agent: `test`, `mute`, `unmute`, `fine`, `learn` and `status`."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agent.commands import _agent
from agent.config import load
from agent.daemon import status_socket
from agent.errors import Failure, UserError
from agent.formats.times import ORDERS
from agent.logs import listed, log, printable, with_reasons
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
    parser.add_argument("id", metavar="ID", help="the id of the problem, or its start")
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
        print(json.dumps(problem) if args.json else printable(_problem_line(problem)))
    if not reply["problems"] and not args.json:
        print("Nothing is wrong.")
    return 0


def _problem_line(problem: dict[str, Any]) -> str:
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


def add_status_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", metavar="FILE", help="the agent's config, if it sets state_dir")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def status(args: argparse.Namespace) -> int:
    report = _ask(_agent.state_folders(args.config))
    print(json.dumps(report) if args.json else "\n".join(map(printable, _lines(report))))
    return 0


def _ask(folders: list[Path]) -> Any:
    for folder in folders:
        try:
            return status_socket.ask(folder)
        except PermissionError:
            raise Failure("the agent runs as another user; try: sudo icid-agent status") from None
        except (TimeoutError, ValueError):
            raise Failure("the agent is running, but does not answer") from None
        except OSError:
            continue
    raise Failure(_agent.not_running(folders))


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield f"agent   {report['name']}, version {report['version']}"
    yield from _deliveries(report)
    yield from (f"problem {_problem_line(each)}" for each in report.get("problems", ()))
    yield from _discovery(report.get("discovery"))
    yield from _troubles(report)
    yield from _left_out(report)
    if report["disk_error"]:
        yield f"disk    cannot be written: {report['disk_error']}"
    if report.get("hint"):
        yield f"hint    {report['hint']}"
    yield ""
    yield from _table(report["streams"])


def _deliveries(report: dict[str, Any]) -> Iterator[str]:
    if report["broker"]:
        yield f"broker  {report['broker']}, {'online' if report['online'] else 'disconnected'}"
    for output in report.get("outputs", ()):
        if output["name"] != "mqtt":
            problem = output["problem"] or "no problem seen"
            yield f"output  {output['name']}: {output['waiting']} waiting; {problem}"
    if heartbeat := report.get("heartbeat"):
        last = f"last delivered at {heartbeat['last']}" if heartbeat["last"] else "not delivered yet"
        yield f"output  heartbeat: {last}; {heartbeat['problem'] or 'no problem seen'}"
    aside = report.get("alerts_set_aside", 0)
    yield f"outbox  {report['outbox']} waiting, {report['alerts_lost']} lost, {aside} set aside"
    if report["outbox"] and (seconds := report.get("home_assistant_wait")):
        yield f"held    for up to {seconds:.0f} s, until Home Assistant is online"


def _discovery(found: dict[str, Any] | None) -> Iterator[str]:
    if not found:
        return
    none = "none has announced itself; turn on Home Assistant discovery in its firmware or bridge"
    yield f"devices {found['devices']} watched" if found["announced"] else f"devices {none}"
    if found["skipped"]:
        yield f"skipped {found['skipped']} announcement(s); the last was {found['last_skipped']}"
    for name, fields in found["unreadable"].items():
        yield f"unread  in {name}: {with_reasons(fields)}"


def _troubles(report: dict[str, Any]) -> Iterator[str]:
    for pattern, why in report.get("subscriptions_refused", {}).items():
        yield f"refused the subscription to {pattern}: {why}"
    for name, cause in report.get("unheard", {}).items():
        yield f"quiet   {name}: {cause}"
    for name, stream in report["streams"].items():
        if broken := stream.get("broken"):
            yield f"limit   {name}: broken by {', '.join(broken)}"
        if until := stream.get("muted_until"):
            yield f"muted   {name}: until {until}"
        if stopped := stream.get("stopped"):
            yield f"stopped {name}: no good reading of {listed(stopped)}"


def _table(streams: dict[str, Any]) -> Iterator[str]:
    rows = [["STREAM", "STATE", "LEARNED", "RATE", "SAMPLES", "REJECTED", "DROPPED", "MEMORY", "LAST ALERT"]]
    for name, stream in streams.items():
        learned = f"{stream['progress']:.0%}"
        counts = [str(stream[key]) for key in ("samples", "rejected", "dropped")]
        memory = _memory(stream.get("days", 0))
        alert = stream["last_alert"]
        last = f"{alert['time']} {alert['summary'].removeprefix(f'{name}: ')}" if alert else "none"
        rows.append([name, stream["state"], learned, _rate(stream["rate"]), *counts, memory, last])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def _left_out(report: dict[str, Any]) -> Iterator[str]:
    """Devices of one make share a line."""
    streams: dict[str, list[str]] = {}
    for name, stream in report["streams"].items():
        if reasons := stream.get("left_out"):
            streams.setdefault(with_reasons(reasons), []).append(name)
    for why, names in streams.items():
        yield f"ignores in {listed(names)}: {why}"
    if unwatched := report.get("unwatched"):
        yield f"ignores {with_reasons(unwatched)}"


def _memory(days: int) -> str:
    """
    >>> _memory(0), _memory(3), _memory(42)
    ('knows 0 days; judges hours from day 2', 'knows 3 days; daily pattern from day 7', 'knows 42 days')
    """
    still = "; judges hours from day 2" if days < 2 else "; daily pattern from day 7" if days < 7 else ""
    return f"knows {days} day{'s' * (days != 1)}{still}"


def _rate(per_second: float) -> str:
    for unit, seconds in (("s", 1), ("min", 60), ("h", 3600)):
        if (count := per_second * seconds) >= 0.95:
            return f"{count:.{0 if count >= 10 else 1}f}/{unit}"
    return "0"
