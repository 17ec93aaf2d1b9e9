"""`status`: what the running agent is doing."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agent.commands import _agent
from agent.daemon import status_socket
from agent.errors import Failure
from agent.logs import listed, printable, with_reasons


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
    if report["broker"]:
        yield f"broker  {report['broker']}, {'online' if report['online'] else 'disconnected'}"
    for output in report.get("outputs", ()):
        if output["name"] != "mqtt":
            problem = output["problem"] or "no problem seen"
            yield f"output  {output['name']}: {output['waiting']} waiting; {problem}"
    aside = report.get("alerts_set_aside", 0)
    yield f"outbox  {report['outbox']} waiting, {report['alerts_lost']} lost, {aside} set aside"
    if report["outbox"] and (seconds := report.get("home_assistant_wait")):
        yield f"held    for up to {seconds:.0f} s, until Home Assistant is online"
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
    yield from _left_out(report)
    if report["disk_error"]:
        yield f"disk    cannot be written: {report['disk_error']}"
    if report.get("hint"):
        yield f"hint    {report['hint']}"
    yield ""
    rows = [["STREAM", "STATE", "LEARNED", "RATE", "SAMPLES", "REJECTED", "DROPPED", "MEMORY", "LAST ALERT"]]
    for name, stream in report["streams"].items():
        alert = stream["last_alert"]
        counts = [str(stream[key]) for key in ("samples", "rejected", "dropped")]
        last = f"{alert['time']} {alert['summary'].removeprefix(f'{name}: ')}" if alert else "none"
        learned = f"{stream['progress']:.0%}"
        rows.append(
            [
                name,
                stream["state"],
                learned,
                _rate(stream["rate"]),
                *counts,
                _memory(stream.get("days", 0)),
                last,
            ]
        )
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
