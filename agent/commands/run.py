"""`run`: the daemon."""

import argparse
import signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", required=True, metavar="FILE", help="the YAML config")


def main(args: argparse.Namespace) -> int:
    # Imports take seconds on a small board. A signal in that time waits for its handler.
    signals = {signal.SIGTERM, signal.SIGINT, signal.SIGHUP}
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    from agent.daemon.service import Service

    service = Service(args.config)
    signal.set_wakeup_fd(service.wakeup_file, warn_on_full_buffer=False)
    for number in signals:
        signal.signal(
            number, lambda n, _: service.reload_soon() if n == signal.SIGHUP else service.stop_soon()
        )
    signal.pthread_sigmask(signal.SIG_UNBLOCK, signals)
    service.run()
    return 0
