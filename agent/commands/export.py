"""`export`: a stream's history as CSV, which `replay` and a spreadsheet both read."""

import argparse
import csv
import sys

from agent.commands import _history
from agent.formats.times import timestamp
from agent.logs import listed, log, printable
from agent.store.history import reader
from agent.store.history.layout import DAY, HOUR, MINUTE

STEPS = {"1m": MINUTE, "1h": HOUR, "1d": DAY}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", help="the stream's name, as `status` shows it")
    _history.add_arguments(parser)
    parser.add_argument("--step", choices=STEPS, help="rows of this length only (default: the finest kept)")


def main(args: argparse.Namespace) -> int:
    config, folder = _history.find(args)
    streams, start = reader.streams(folder), _history.start_of(args)
    _history.require_stream(args.stream, {*config.streams, *streams}, folder)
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
    table.writerows([timestamp(time), *rows[time]] for time in sorted(rows))
    return 0


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula, also after a semicolon that it splits at.

    >>> _as_text("=1+1"), _as_text("a;@b"), _as_text("a-b")
    ("'=1+1", "a;'@b", 'a-b')
    """
    parts = printable(name).split(";")
    return ";".join("'" * part.lstrip(' "').startswith(tuple("=+-@")) + part for part in parts)
