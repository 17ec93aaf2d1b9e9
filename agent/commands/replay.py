"""`replay`: a recording through the very pipeline that `run` uses, with alerts on stdout."""

import argparse
from collections import Counter

from agent import messages
from agent.commands._recording_flags import add_detector, add_recording, chosen_streams
from agent.events import Alert, Event
from agent.logs import log
from agent.playback import play


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add_detector(parser)


def main(args: argparse.Namespace) -> int:
    config, streams = chosen_streams(args)
    alerts: Counter[str] = Counter()

    def show(event: Event) -> None:
        if isinstance(event, Alert):
            alerts[event.stream] += 1
            print(messages.alert(config.name, event).payload, flush=True)

    for stream in play(args.file, args.dates, config.name, streams, show):
        health = stream.health()
        log.info(
            "%s: samples %d, skipped %d, alerts %d",
            stream.name,
            health.samples,
            health.rejected,
            alerts[stream.name],
        )
        if health.progress < 1:
            log.warning(
                "%s: the recording ended while it was still learning; try a smaller --window", stream.name
            )
    return 0
