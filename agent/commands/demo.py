"""`icid-agent demo`: the real daemon between a pseudo-terminal and a broker, with a subscriber listening.

With --web it shows the page instead, with a simulated house.
"""

import argparse
import contextlib
import itertools
import secrets
import signal
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from agent.config import DetectorSettings, MqttSettings, parse_setting
from agent.config.settings import WebSettings
from agent.errors import Failure, UserError
from agent.logs import Throttle, excerpt, log
from agent.tools.demo import broker
from agent.tools.demo.daemon import running_daemon
from agent.tools.demo.player import Subscriber, play
from agent.tools.demo.pump import leak_at, pump_readings

# Readings that are looked at before anything starts, so that a mistake is reported at once.
_PREVIEW = 1000

Readings = Iterable[Mapping[str, float]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a recording to play (default: a simulated pump)")
    add("--broker", metavar="HOST[:PORT]", help="your broker (default: an embedded one)")
    add("--fields", metavar="A,B", help="the fields to watch (default: all)")
    add("--window", metavar="N", help="samples in an interval")
    add("--web", action="store_true", help="show the page, with a simulated house of 40 devices")
    add("--port", metavar="N", help="the page's port (default: 8765, or any that is free)")


def main(args: argparse.Namespace) -> int:
    if args.web:
        return _show_page(args)
    if args.port is not None:
        raise UserError("--port is the page's; add --web, or give a broker's as --broker HOST:PORT")
    address = None if args.broker is None else parse_broker(args.broker)
    settings: dict[str, object] = {}
    window = DetectorSettings().window
    if args.window is not None:
        window = _parse(DetectorSettings, "window", args.window, "--window")
        settings["detector"] = {"window": window}
    fields = list(dict.fromkeys(filter(None, map(str.strip, (args.fields or "").split(",")))))
    if fields:
        settings["fields"] = fields
    if args.file is None:
        settings["alert_on"] = "unusual"
        stream, source = "pump", "the simulated pump"
        readings = _checked(pump_readings(window), fields, source)
        log.info("The simulated pump will spring a leak at sample %d.", leak_at(window))
    else:
        stream, source = "recording", "stdin" if args.file == "-" else args.file
        readings = _checked(_recorded(args.file, source), fields, source)

    _unwind_on_signals()
    # A name of its own keeps the demo clear of real agents, and of other demos, on a shared broker.
    name = f"demo-{secrets.token_hex(3)}"
    with contextlib.ExitStack() as stack:
        if address is None:
            address = broker.HOST, stack.enter_context(broker.reserved_port())
            stack.enter_context(broker.embedded_broker(address[1]))
        subscriber = Subscriber(*address, name, on_alert=lambda alert: print(alert, flush=True))
        stack.callback(subscriber.close)
        log.info("Subscribed to icid/%s/# on the broker at %s:%d.", name, *address)
        log.info("Starting the agent, and playing %s to it through a pseudo-terminal.", source)
        daemon = stack.enter_context(running_daemon(name, *address, stream, settings))
        sent = play(readings, daemon, subscriber)

    log.info("Readings: %d. Scores: %d. Alerts: %d.", sent, subscriber.scores, subscriber.alerts)
    if subscriber.alerts:
        return 0
    if args.file is None and (not fields or "pressure" in fields):
        raise Failure("no alert arrived, though the pump's pressure fell")
    if subscriber.progress < 1:
        log.info("No alert: %s ended while the agent was still learning. Try a smaller --window.", source)
    else:
        log.info("No alert: the agent found no change in %s.", source)
    return 0


def _show_page(args: argparse.Namespace) -> int:
    if any(each is not None for each in (args.file, args.broker, args.fields, args.window)):
        raise UserError("--web simulates its own sensors; leave out FILE, --broker, --fields and --window")
    port = None if args.port is None else _parse(WebSettings, "port", args.port, "--port")
    from agent.tools.demo import page  # loads NumPy

    _unwind_on_signals()
    with contextlib.suppress(KeyboardInterrupt):
        page.serve(port)
    return 0


def _unwind_on_signals() -> None:
    """As Ctrl-C does, which stops the children."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)


def parse_broker(text: str) -> tuple[str, int]:
    """HOST or HOST:PORT. An IPv6 address needs brackets when a port follows."""
    host, colon, port = text.removeprefix("mqtt://").rpartition(":")
    if not colon or (":" in host and not host.endswith("]")):
        host, port = host + colon + port, str(MqttSettings().port)
    if "/" in host or "@" in host:
        raise UserError("--broker: give HOST or HOST:PORT; the demo uses neither TLS nor a login")
    return _parse(MqttSettings, "host", host, "--broker"), _parse(MqttSettings, "port", port, "--broker")


def _parse(section: type[Any], key: str, text: str, flag: str) -> Any:
    try:
        return parse_setting(section, key, text)
    except ValueError as error:
        raise UserError(f"{flag}: {error}") from None


def _recorded(path: str, source: str) -> Iterator[Mapping[str, float]]:
    from agent.tools import recordings  # loads NumPy, which the simulated pump can do without

    complaints = Throttle()
    for part in recordings.read(path):
        if isinstance(part, recordings.Messages):
            raise UserError(f"{source}: the demo plays one sensor, and this has topics; use `replay`")
        if not isinstance(part, recordings.Skipped):
            yield from part.readings()
        elif complaints.allows():
            what = part.what
            log.warning("%s:%d: skipped, %s: %s", source, part.line, what.reason, excerpt(what.text))


def _checked(readings: Iterator[Mapping[str, float]], fields: list[str], source: str) -> Readings:
    head = list(itertools.islice(readings, _PREVIEW))
    found = dict.fromkeys(name for reading in head for name in reading)
    if not found:
        raise UserError(f"{source}: holds no numbers to watch")
    if missing := [name for name in fields if name not in found]:
        raise UserError(f"--fields: {source} has no {', '.join(missing)}; it has {', '.join(found)}")
    return itertools.chain(head, readings)
