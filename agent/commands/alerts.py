"""`alerts`: what the agent has said, and what it held back."""

import argparse
import json
import time
from collections.abc import Iterator

from agent.commands import _history
from agent.logs import log, printable
from agent.store.history import reader

SHORT_ID = 8
LATEST_ROUTINE = 10  # are listed; the rest are only counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", nargs="?", help="only this stream's alerts")
    _history.add_arguments(parser)
    parser.add_argument("--all", action="store_true", help="list every routine alert too")
    parser.add_argument("--json", action="store_true", help="print every alert as on MQTT, one a line")


def main(args: argparse.Namespace) -> int:
    config, folder = _history.find(args)
    if args.stream:
        known = {*config.streams, *reader.streams(folder)}
        if args.stream not in known:
            _history.require_stream(args.stream, known | {a.stream for a in reader.alerts(folder)}, folder)
    found = reader.alerts(folder, args.stream, _history.start_of(args))[::-1]
    if args.json:
        for alert in found:
            print(json.dumps(alert.message | ({"held": alert.held} if alert.held else {})))
    elif found:
        print("\n".join(map(printable, _lines(found, args.all))))
    else:
        log.info("no alerts%s in %s", "" if args.since is None else " of that time", folder)
    return 0


def _lines(found: list[reader.PastAlert], everything: bool) -> Iterator[str]:
    routine = [alert.id for alert in found if alert.held == "routine"]
    hidden = set(() if everything else routine[:-LATEST_ROUTINE])
    yield f"{'LOCAL TIME':19}  {'ID':{SHORT_ID}}  {'STATUS':7}  ALERT"
    for alert in found:
        if alert.id not in hidden:
            when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(alert.time))
            yield f"{when}  {alert.id[:SHORT_ID]}  {alert.held or 'sent':7}  {alert.message['summary']}"
    if hidden:
        yield f"Earlier routine alerts, which were not sent: {len(hidden)}. --all lists them."
