"""`replay`: a recording through the very pipeline that `run` uses, with alerts on stdout."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from agent import messages, recordings
from agent.config import Config, DetectorSettings, FieldSettings, StreamSettings, load, parse_setting
from agent.errors import UserError
from agent.events import Alert, Event
from agent.logs import log
from agent.streams.stream import Stream

_DETECTOR_FLAGS = {"window": "N", "psi": "N", "alpha": "X", "rule": "R"}


def _flag(key: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return parse_setting(DetectorSettings, key, text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the recording, or - for standard input")
    parser.add_argument("-c", "--config", metavar="FILE", help="take the settings from this config")
    parser.add_argument("--stream", metavar="NAME", help="which of the config's streams the recording is")
    parser.add_argument("--fields", metavar="a,b", help="the fields to watch")
    for key, placeholder in _DETECTOR_FLAGS.items():
        parser.add_argument(f"--{key}", metavar=placeholder, type=_flag(key), help=f"the detector's {key}")


def _stream(config: Config, args: argparse.Namespace) -> tuple[str, StreamSettings]:
    name = args.stream or (next(iter(config.streams)) if len(config.streams) == 1 else None)
    if config.streams and name not in config.streams:
        raise UserError(f"{args.config}: say which stream with --stream: {', '.join(config.streams)}")
    name = name or ("stdin" if args.file == "-" else Path(args.file).stem)
    settings = config.streams.get(name, StreamSettings(detector=config.detector))
    flags = {key: value for key in _DETECTOR_FLAGS if (value := getattr(args, key)) is not None}
    settings = replace(settings, detector=replace(settings.detector, **flags))
    if args.fields:
        names = [field.strip() for field in args.fields.split(",")]
        settings = replace(settings, fields={n: settings.fields.get(n, FieldSettings()) for n in names})
    return name, settings


def main(args: argparse.Namespace) -> int:
    config = load(args.config, need_streams=False) if args.config else Config()

    def show(event: Event) -> None:
        if isinstance(event, Alert):
            print(messages.alert(config.name, event).payload, flush=True)

    stream = Stream(*_stream(config, args), show)
    for record in recordings.read(args.file):
        stream.take(record.values, record.time or 0.0, record.time)
    stream.settle()
    if not stream.samples:
        raise UserError(f"{args.file}: found no samples")
    log.info("%s: %d samples, %d skipped", stream.name, stream.samples, stream.rejected)
    return 0
