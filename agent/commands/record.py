"""`record`: a running stream's samples as CSV, which `replay` reads."""

import argparse
import base64
import contextlib
import csv
import math
import signal
import struct
import sys
import time
from datetime import datetime, timedelta
from typing import Any

from agent.commands import _agent
from agent.daemon import status_socket
from agent.logs import listed, log
from agent.suggestions import duration

# The header waits so many seconds after the first sample, for fields that come in messages of their own.
GATHER, MAX_GATHERED = 1.0, 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="STREAM", help="the stream, as `status` names it")
    parser.add_argument(
        "--seconds", metavar="DURATION", help="for how long, such as 90 or 1h (default: to Ctrl-C)"
    )
    _agent.add_config(parser)


class _Table:
    def __init__(self, expected: list[str]) -> None:
        self._columns, self._left_out = dict.fromkeys(expected), set[str]()
        self._waiting: list[tuple[float, dict[str, float]]] = []
        self._header_at, self._has_header = math.inf, False
        self._writer = csv.writer(sys.stdout, lineterminator="\n")
        self.count = 0

    def add(self, reply: dict[str, Any]) -> None:
        fields = reply["fields"]
        for wall, *values in struct.iter_unpack(f"{len(fields) + 1}d", base64.b64decode(reply["samples"])):
            self._waiting.append((wall, dict(zip(fields, values, strict=True))))
        self._header_at = min(self._header_at, time.monotonic() + GATHER)
        if not self._has_header:
            self._columns |= dict.fromkeys(fields)
        elif (new := set(fields) - self._columns.keys() - self._left_out) and len(self._left_out) < 100:
            self._left_out |= new
            log.warning("left out %s, which first came after the header", listed(sorted(new)))

    def write(self, last: bool = False) -> None:
        if not self._has_header:
            if not last and time.monotonic() < self._header_at and len(self._waiting) < MAX_GATHERED:
                return
            self._has_header = True
            # A spreadsheet would take such a name, which a device chose, for a formula.
            self._writer.writerow(
                ["time", *("'" * n.startswith(tuple("=+-@\t\r")) + n for n in self._columns)]
            )
        waiting, self._waiting = self._waiting, []
        for wall, sample in waiting:
            values = [sample.get(name, math.nan) for name in self._columns]
            if not all(map(math.isnan, values)):
                stamp = (datetime(1970, 1, 1) + timedelta(seconds=wall)).isoformat(timespec="microseconds")
                self._writer.writerow([f"{stamp}Z", *("" if math.isnan(v) else repr(v) for v in values)])
                self.count += 1
        sys.stdout.flush()


def main(args: argparse.Namespace) -> int:
    seconds = duration(args.seconds, low=0.01) if args.seconds else math.inf
    with _agent.connect(args.config) as client:
        replies = status_socket.replies(client, {"command": "record", "stream": args.stream})
        first, end = next(replies), time.monotonic() + seconds
        table = _Table(first["expected"])
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        log.info("recording %s; Ctrl-C ends it", args.stream)
        try:
            with contextlib.suppress(KeyboardInterrupt):
                for reply in replies:
                    if "samples" in reply:
                        table.add(reply)
                    elif reply["dropped"]:
                        log.warning("left out %d samples, as the output is read too slowly", reply["dropped"])
                    table.write()
                    if time.monotonic() >= end:
                        break
        finally:
            table.write(last=True)
    log.info("recorded %d samples", table.count)
    return 0
