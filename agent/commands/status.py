"""`status`: what the running agent does, and what it can report of each stream so far."""

import argparse
import json
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from agent.commands import _agent
from agent.commands.control import problem_line
from agent.daemon import status_socket
from agent.errors import Failure
from agent.logs import listed, printable, with_reasons

_DAYS_NEEDED = (2, "unusual readings"), (7, "a wrong time of day"), (14, "slow drifts")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", metavar="FILE", help="the agent's config, if it sets state_dir")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def main(args: argparse.Namespace) -> int:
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
    yield from (f"problem {problem_line(each)}" for each in report.get("problems", ()))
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
    rows = [
        ["STREAM", "STATE", "LEARNED", "RATE", "SAMPLES", "REJECTED", "DROPPED", "CAN REPORT", "LAST ALERT"]
    ]
    for name, stream in streams.items():
        learned = f"{stream['progress']:.0%}"
        counts = [str(stream[key]) for key in ("samples", "rejected", "dropped")]
        able = can_report(stream, date.today())
        alert = stream["last_alert"]
        last = f"{alert['time']} {alert['summary'].removeprefix(f'{name}: ')}" if alert else "none"
        rows.append([name, stream["state"], learned, _rate(stream["rate"]), *counts, able, last])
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
    if streams or unwatched:
        yield "        to watch such a field, name it in `fields`; give such a topic a stream of its own"


def can_report(stream: dict[str, Any], today: date) -> str:
    """
    >>> new = {"limits": {"t": {}}, "knows_silence": True, "learns": True, "progress": 1, "days": 0}
    >>> can_report(new, date(2026, 3, 10))
    'limits, silence, sudden changes; unusual readings from Thursday'
    >>> can_report(new | {"days": 3, "limits": {}}, date(2026, 3, 10))
    'silence, sudden changes, unusual readings (knows 3 days); a wrong time of day from Saturday'
    """
    days, learns = stream.get("days", 0), stream.get("learns", True)
    abilities = {
        "limits": stream.get("limits"),
        "silence": stream.get("knows_silence"),
        "sudden changes": learns and stream["progress"] >= 1,
        f"unusual readings (knows {days} days)": learns and days >= _DAYS_NEEDED[0][0],
    }
    said = ", ".join(words for words, is_able in abilities.items() if is_able) or "nothing yet"
    for needed, what in _DAYS_NEEDED if learns else ():
        if days < needed:
            day = today + timedelta(needed - days)
            return f"{said}; {what} from {day:%A}" if needed - days < 7 else f"{said}; {what} in a week"
    return (
        said if learns or stream.get("limits") or stream.get("knows_silence") else "nothing; it is only shown"
    )


def _rate(per_second: float) -> str:
    for unit, seconds in (("s", 1), ("min", 60), ("h", 3600)):
        if (count := per_second * seconds) >= 0.95:
            return f"{count:.{0 if count >= 10 else 1}f}/{unit}"
    return "0"
