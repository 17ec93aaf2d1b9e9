"""The commands that read the history, whether or not the agent runs: `alerts` and `export`."""

import argparse
import csv
import json
import math
import os
import sys
import time
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from agent.alerts.alert import SHORT_ID
from agent.commands._agent import SERVICE_STATE_DIR
from agent.commands._flags import flag_type
from agent.config import Config, load
from agent.config.kinds import quote
from agent.errors import UserError
from agent.formats.times import timestamp
from agent.logs import listed, log, printable
from agent.store.history import layout, reader
from agent.store.history.layout import DAY, HOUR, MINUTE
from agent.suggestions import duration, nearest

LONGEST_SINCE = 36_500 * DAY
LATEST_ROUTINE = 10  # are listed; the rest are only counted
STEPS = {"1m": MINUTE, "1h": HOUR, "1d": DAY}


def _add_config_and_since(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", metavar="FILE", help="the agent's config, if it sets state_dir")
    parser.add_argument(
        "--since",
        metavar="7d",
        type=flag_type(partial(duration, low=0, high=LONGEST_SINCE)),
        help="how far back to go (default: all the way)",
    )


def _start_of(args: argparse.Namespace) -> float:
    return -math.inf if args.since is None else time.time() - float(args.since)


def _find(args: argparse.Namespace) -> tuple[Config, Path]:
    """The config, and the state folder that holds its history."""
    config = load(args.config) if args.config else Config()
    if not config.history:
        log.warning("%s has `history: false`, so nothing new is kept", args.config)
    folder = config.state_dir
    # Under systemd the default is another folder than it is in a shell.
    unused = folder == Config().state_dir and not os.path.exists(layout.database(folder).parent)
    return config, SERVICE_STATE_DIR if unused and os.path.exists(SERVICE_STATE_DIR) else folder


def _require_stream(name: str, known: Collection[str], folder: Path) -> None:
    if not known:
        raise UserError(
            f"{folder} holds no history yet; if the agent's config sets state_dir, give it with -c"
        )
    if name not in known:
        choices = f"did you mean {quote(nearest(name, known))}? There are: {listed(sorted(known))}"
        raise UserError(f"the history has no stream {quote(name)}; {choices}")


def add_alerts_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", nargs="?", help="only this stream's alerts")
    _add_config_and_since(parser)
    parser.add_argument("--all", action="store_true", help="list every routine alert too")
    parser.add_argument("--json", action="store_true", help="print every alert as on MQTT, one a line")


def alerts(args: argparse.Namespace) -> int:
    """What the agent has said, and what it held back."""
    config, folder = _find(args)
    if args.stream:
        known = {*config.streams, *reader.streams(folder)}
        if args.stream not in known:
            _require_stream(args.stream, known | {a.stream for a in reader.alerts(folder)}, folder)
    found = reader.alerts(folder, args.stream, _start_of(args))[::-1]
    if args.json:
        for alert in found:
            print(json.dumps(alert.message | ({"held": alert.held} if alert.held else {})))
    elif found:
        print("\n".join(map(printable, _alert_lines(found, args.all))))
    else:
        log.info("no alerts%s in %s", "" if args.since is None else " of that time", folder)
    return 0


def _alert_lines(found: list[reader.PastAlert], everything: bool) -> Iterator[str]:
    routine = [alert.id for alert in found if alert.held == "routine"]
    hidden = set(() if everything else routine[:-LATEST_ROUTINE])
    yield f"{'LOCAL TIME':19}  {'ID':{SHORT_ID}}  {'STATUS':7}  ALERT"
    for alert in found:
        if alert.id not in hidden:
            when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(alert.time))
            yield f"{when}  {alert.id[:SHORT_ID]}  {alert.held or 'sent':7}  {alert.message['summary']}"
    if hidden:
        yield f"Earlier routine alerts, which were not sent: {len(hidden)}. --all lists them."


def add_export_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", help="the stream's name, as `status` shows it")
    _add_config_and_since(parser)
    parser.add_argument("--step", choices=STEPS, help="rows of this length only (default: the finest kept)")


def export(args: argparse.Namespace) -> int:
    """A stream's history as CSV, which `replay` and a spreadsheet both read."""
    config, folder = _find(args)
    streams = reader.streams(folder)
    start = _start_of(args)
    _require_stream(args.stream, {*config.streams, *streams}, folder)
    fields = list(streams.get(args.stream, ()))
    rows: dict[float, list[str]] = {}
    for column, field in enumerate(fields):
        if args.step:
            points = reader.points(folder, args.stream, field, STEPS[args.step], start)
        else:
            points = reader.finest(folder, args.stream, field, start)
        for point in points:
            cells = rows.setdefault(point.time, [""] * (3 * len(fields)))
            cells[column :: len(fields)] = [f"{value:.12g}" for value in (point.mean, point.low, point.high)]
    if not rows:
        log.warning("no readings of %s for that time; the history has: %s", args.stream, listed(streams))
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["time", *(_as_text(field + end) for end in ("", ".min", ".max") for field in fields)])
    table.writerows([timestamp(when), *rows[when]] for when in sorted(rows))
    return 0


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula, also after a semicolon that it splits at.

    >>> _as_text("=1+1"), _as_text("a;@b"), _as_text("a-b")
    ("'=1+1", "a;'@b", 'a-b')
    """
    parts = printable(name).split(";")
    return ";".join("'" * part.lstrip(' "').startswith(tuple("=+-@")) + part for part in parts)
