"""What the commands' arguments share: checked values, and how to read and score a recording."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from agent.config import Config, DetectorSettings, FieldSettings, StreamSettings, load, parse_setting
from agent.config.cost import refusal
from agent.errors import UserError
from agent.formats.times import ORDERS

_DETECTOR_FLAGS = {
    "window": ("N", "w, the samples in an interval (default 50)"),
    "psi": ("N", "ψ, the cells in a partitioning, or auto"),
    "alpha": ("X", "α; higher gives fewer alerts (default 3)"),
    "rule": ("R", "calibrated (the default) or paper"),
    "criterion": ("C", "what the paper's rule chooses ψ by: entropy (the default), variance or gini"),
    "reselect": ("N", "the intervals after which it chooses again (default 0: never)"),
}


def flag_type(read: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            return read(text)
        except (ValueError, UserError) as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the recording, or - for standard input")
    parser.add_argument("-c", "--config", metavar="FILE", help="take the settings from this config")
    parser.add_argument("--stream", metavar="NAME", help="which of the config's streams the recording is")
    parser.add_argument("--fields", metavar="a,b", help="the fields to watch")
    parser.add_argument("--dates", choices=ORDERS, help="how to read 01/02/2026")


def add_detector(parser: argparse.ArgumentParser) -> None:
    for key, (placeholder, text) in _DETECTOR_FLAGS.items():
        kind = flag_type(partial(parse_setting, DetectorSettings, key))
        parser.add_argument(f"--{key}", metavar=placeholder, type=kind, help=text)


def chosen_streams(args: argparse.Namespace) -> tuple[Config, dict[str, StreamSettings]]:
    """The config's streams, or one named after the file, with the command line's overrides."""
    config = load(args.config, need_streams=False) if args.config else Config()
    streams = config.streams
    if not streams:
        name = args.stream or ("stdin" if args.file == "-" else Path(args.file).stem)
        streams = {name: StreamSettings(detector=config.detector, alert_on=config.alert_on)}
    elif args.stream:
        if args.stream not in streams:
            raise UserError(f"{args.config} has no stream {args.stream}, only {', '.join(streams)}")
        streams = {args.stream: streams[args.stream]}
    return config, {name: _overridden(settings, args) for name, settings in streams.items()}


def _overridden(settings: StreamSettings, args: argparse.Namespace) -> StreamSettings:
    flags = {key: value for key in _DETECTOR_FLAGS if (value := getattr(args, key, None)) is not None}
    settings = replace(settings, detector=replace(settings.detector, **flags))
    settings = replace(settings, alert_on=getattr(args, "alert_on", None) or settings.alert_on)
    if args.fields:
        names = filter(None, (name.strip() for name in args.fields.split(",")))
        settings = replace(settings, fields={n: settings.fields.get(n, FieldSettings()) for n in names})
    if problem := refusal(settings):
        raise UserError(problem)
    return settings
