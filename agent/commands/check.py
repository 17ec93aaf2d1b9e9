"""`check`: validates a config and says what `run` would do with it. Opens no port and no connection."""

import argparse
import re
from collections.abc import Iterator
from dataclasses import asdict

from agent.config import Config, StreamSettings, load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", metavar="FILE", required=True, help="the config file")


def main(args: argparse.Namespace) -> int:
    print("\n".join(_describe(load(args.config))))
    return 0


def _describe(config: Config) -> Iterator[str]:
    mqtt = config.mqtt
    host = f"[{mqtt.host}]" if ":" in mqtt.host else mqtt.host
    login = f" as {mqtt.username}" if mqtt.username else ""
    if mqtt.password is not None:
        login += ", with a password"
    yield f"agent {config.name}"
    yield f"  broker     {host}:{mqtt.port}{login}"
    yield f"  state      {config.state_dir}"
    yield f"  publishes  icid/{config.name}/status"
    for name, stream in config.streams.items():
        yield ""
        yield f"stream {name}"
        yield f"  reads      {_source(stream)}"
        yield f"  fields     {', '.join(stream.fields) or 'the numeric fields that it sends'}"
        yield "  detector   " + ", ".join(f"{key} {value}" for key, value in asdict(stream.detector).items())
        yield f"  publishes  icid/{config.name}/{name}/alert"
        yield f"             icid/{config.name}/{name}/score"
        yield f"             icid/{config.name}/{name}/health"


def _source(stream: StreamSettings) -> str:
    if (serial := stream.serial) is None:
        return f"topic {stream.topic}"
    port = re.sub(r"://[^/]*@", "://", serial.port)  # a URL may hold a password
    return f"serial port {port} at {serial.baud} baud, {serial.bytesize}{serial.parity}{serial.stopbits:g}"
