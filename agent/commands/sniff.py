"""`sniff`: shows what a source sends on stderr, and proposes a config on stdout."""

import argparse
import json
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from agent.commands._flags import flag_type
from agent.config import Config, SerialSettings, load, parse_setting
from agent.config.kinds import Duration
from agent.errors import Failure, UserError
from agent.formats import Unreadable
from agent.formats.times import ORDERS
from agent.logs import excerpt, log, printable
from agent.tools.sniff.source import File, parse, ports

SECONDS = 5.0
MOST_SHOWN = 10  # skipped lines, under --json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = "a serial port, mqtt[s]://[user:password@]host[:port]/topic, a file, or - for standard input"
    add = parser.add_argument
    add("source", metavar="SOURCE", nargs="?", help=f"{kinds}; without one, list the ports")
    add("--json", action="store_true", help="print only the samples, one a line")
    how_long = f"how long to listen (default: {SECONDS:g}, and a file to its end)"
    add("--seconds", metavar="N", type=flag_type(Duration(low=0.01).parse), help=how_long)
    baud, usual = flag_type(partial(parse_setting, SerialSettings, "baud")), SerialSettings.baud
    add("--baud", metavar="N", type=baud, default=usual, help="the port's baud rate (default: %(default)s)")
    add("--dates", choices=ORDERS, help="how to read 01/02/2026 in a file")
    add("-c", "--config", metavar="FILE", help="take the broker's login and TLS from this config")


def main(args: argparse.Namespace) -> int:
    if args.source is None:
        return _list_ports()
    # These load NumPy, which `--help` and the list of ports can do without.
    from agent.tools.sniff import listen, proposal, report
    from agent.tools.sniff.devices import Devices
    from agent.tools.sniff.survey import Survey

    config = load(args.config, need_streams=False) if args.config else Config()
    source = parse(args.source, args.baud, config.mqtt)
    if isinstance(source, File):
        source = File(source.path, args.dates)
    skipped = 0
    devices = None if args.json else Devices.on(source, config)
    house = devices.house if devices else None
    survey = Survey(cut=isinstance(source, SerialSettings))
    # Ctrl-C ends the listening, and what came until then is still shown.
    with suppress(KeyboardInterrupt), _interrupt_after(args.seconds if isinstance(source, File) else None):
        for heard in listen.hear(source, args.seconds or SECONDS, survey.take_bytes, not args.json, house):
            survey.add(heard)
            if devices:
                devices.add(heard)
            if not args.json:
                continue
            if not isinstance(heard.what, Unreadable):
                print("\n".join(map(json.dumps, heard.what.readings())), flush=True)
            elif (skipped := skipped + 1) <= MOST_SHOWN:
                what = f"line {heard.line}" if heard.line else "a message"
                where = f" on {excerpt(heard.topic)}" if heard.topic else ""
                log.warning("skipped %s%s: %s: %s", what, where, heard.what.reason, excerpt(heard.what.text))
    found = survey.samples > 0 and not survey.is_noise
    if args.json:
        if skipped > MOST_SHOWN:
            log.warning("skipped %d more", skipped - MOST_SHOWN)
        if not found:
            log.warning("%s", report.why_nothing(source, survey))
        return 0
    if devices:
        for line in devices.report():
            log.info("%s", line)
        if devices.house.streams:
            print("\n".join(devices.proposal()))
            return 0
    if not survey.is_noise:
        for line in report.lines(source, survey):
            log.info("%s", line)
    if not found:
        raise (UserError if isinstance(source, File) else Failure)(report.why_nothing(source, survey))
    print("\n".join(proposal.lines(source, survey)))
    return 0


@contextmanager
def _interrupt_after(seconds: float | None) -> Iterator[None]:
    """A pipe may never end, and a read from it has no timeout."""
    if seconds is None:
        yield
        return
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def _list_ports() -> int:
    found = ports()
    for name, what in found.items():
        print(printable(f"{name}  ({what})" if what else name))
    if found:
        log.info("to see what one sends: icid-agent sniff PORT")
    else:
        log.info(
            "found no serial ports; is the device plugged in? For MQTT: icid-agent sniff 'mqtt://HOST/#'"
        )
    return 0
