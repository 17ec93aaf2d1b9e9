"""`check`: validates a config and says what `run` would do with it. Opens no port and no connection."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import asdict
from importlib.util import find_spec

from agent.config import Config, FieldSettings, StreamSettings, load, notify
from agent.config.addresses import without_login
from agent.config.cost import copies, kept_bytes, memory, most_fields, named_fields, spell_bytes
from agent.config.kinds import spell_duration
from agent.config.login import describe
from agent.config.rules import hint
from agent.errors import UserError
from agent.outputs.phone import services
from agent.topics import DISCOVERY_ROOT, is_wildcard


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
    yield f"  broker     {host}:{mqtt.port}{login}{describe(mqtt)}" if mqtt.enabled else "  broker     none"
    yield from (f"  sends to   {line}" for line in _phones(config))
    if config.web.url:
        yield f"  links to   {config.web.url}"
    if config.heartbeat:
        yield "  heartbeat  every 5 minutes"
    yield f"  state      {config.state_dir}"
    if mqtt.enabled:
        yield f"  publishes  icid/{config.name}/status"
    elif not (config.notify or config.notify_file):
        yield "  hint       alerts reach nobody; add `notify:` to get them on a phone"
    if config.home_assistant:
        yield f"  announces  each stream to Home Assistant, under {DISCOVERY_ROOT}/"
    if discover := config.discover:
        yield f"  discovers  devices that announce themselves under {discover.prefix}/ or tasmota/discovery/"
        if discover.leave_out:
            yield f"             except {', '.join(discover.leave_out)}"
    if config.streams:
        yield f"  memory     {_total_memory(config)}"
    if advice := hint(config):
        yield f"  hint       {advice}"
    for name, stream in config.streams.items():
        yield ""
        yield f"stream {name}"
        facts = _stream(config.name, name, stream)
        if not mqtt.enabled:
            del facts["publishes"]
        for label, lines in facts.items():
            for index, line in enumerate(lines):
                yield f"  {'' if index else label:<11}{line}"


def _phones(config: Config) -> list[str]:
    """Raises UserError, with every URL that Apprise cannot use."""
    try:
        urls, unchecked = notify.urls(config), []
    except notify.OutsideSystemd:
        urls, unchecked = config.notify, ["the URLs in notify_file (credentials not checked outside systemd)"]
    lines, problems = [], []
    for place, each in enumerate(urls):
        url = each.url
        try:
            service = services.find(url)
        except services.Unusable as error:
            problems.append(f"{notify.label(place, url)}: {error}")
            continue
        charts = ", with charts" if find_spec("matplotlib") else "; add the `plot` extra for charts"
        count = services.count_recipients(service)
        notes = f", {count} recipients" * (count > 1) + f", from {each.from_}" * (each.from_ != "low")
        lines.append(
            f"{notify.label(place, url)}: {service.service_name}{notes}{charts * service.attachment_support}"
        )
    if (urls or unchecked) and not find_spec("apprise"):
        raise UserError(f"notify: {services.NO_EXTRA}")
    if problems:
        raise UserError("\n".join(problems))
    return lines + unchecked


def _reads(name: str, stream: StreamSettings) -> tuple[list[str], str]:
    """What the stream reads, and the form of its name in topics."""
    reads = [f"topic {topic} as {field}" for field, topic in stream.topics.items()] or [_source(stream)]
    if is_wildcard(stream.topic or ""):
        reads.append(f"one stream for each matching topic, max_streams {stream.max_streams}")
        name += ".<matched levels>"
    if stream.split_by:
        keys = " and ".join(stream.split_by)
        reads.append(f"one stream for each {keys}, max_streams {stream.max_streams}")
        name += "".join(f".<{key}>" for key in stream.split_by)
    return reads, name


def _stream(agent: str, name: str, stream: StreamSettings) -> dict[str, list[str]]:
    reads, name = _reads(name, stream)
    fields = [", ".join(stream.fields or stream.topics) or "the numeric fields that it sends"]
    fields += [f"{field}: {rules}" for field, each in stream.fields.items() if (rules := _rules(each))]
    silence = stream.silent_after
    limit = "auto" if silence is None else "never" if silence == math.inf else spell_duration(silence)
    detector = asdict(stream.detector)
    if (stream.detector.rule, stream.detector.psi) != ("paper", "auto"):
        del detector["criterion"], detector["reselect"]
    return {
        "reads": reads,
        "select": [f"{field} is {value}" for field, value in stream.select.items()],
        "format": [stream.format] if stream.format != "auto" else [],
        "columns": [", ".join(stream.columns)] if stream.columns else [],
        "pattern": [stream.pattern] if stream.pattern else [],
        "fields": fields,
        "every": [spell_duration(stream.every)] if stream.every else [],
        "detector": [", ".join(f"{key} {value}" for key, value in detector.items())],
        "memory": _memory(stream),
        "alerts": [
            f"alert_on {stream.alert_on}, cooldown {spell_duration(stream.cooldown)}, silent_after {limit}"
        ],
        "publishes": [f"icid/{agent}/{name}/{leaf}" for leaf in ("alert", "score", "health")],
    }


def _bytes(stream: StreamSettings) -> tuple[int, int]:
    fields = named_fields(stream) or 1
    return kept_bytes(stream.detector, fields), memory(stream.detector, fields)[1]


def _memory(stream: StreamSettings) -> list[str]:
    named = named_fields(stream)
    count = copies(stream)
    kept, working = _bytes(stream)
    each = "" if named else " per field"
    lines = [f"keeps up to {spell_bytes(kept)}{each}, and borrows {spell_bytes(working)} to score"]
    if not named:
        lines[0] += " one"
        lines.append(f"has room for {most_fields(stream.detector)} field(s)")
    if count > 1:
        lines.append(f"{spell_bytes(count * kept)}{each} for {count} streams")
    return lines


def _total_memory(config: Config) -> str:
    streams = config.streams.values()
    costs = [(copies(each), *_bytes(each)) for each in streams]
    # Streams are scored one at a time.
    total = sum(count * kept for count, kept, _ in costs) + max(working for _, _, working in costs)
    guess = "" if all(map(named_fields, streams)) else ", at one field where none are named"
    return f"up to {spell_bytes(total)} for all detectors{guess}"


def _rules(field: FieldSettings) -> str:
    rules = []
    if field.valid:
        rules.append("valid {:.15g} to {:.15g}".format(*field.valid))
    if field.ignore:
        rules.append("ignore " + " and ".join(f"{value:.15g}" for value in field.ignore))
    if field.rate:
        rules.append("rate")
    if field.unit:
        rules.append(f"unit {field.unit}")
    limits = [
        f"{side} {value:.15g}"
        for side, value in (("above", field.above), ("below", field.below))
        if value is not None
    ]
    if limits:
        lasting = f" for {spell_duration(field.for_)}" if field.for_ else ""
        rules.append(f"alert when {' or '.join(limits)}{lasting}")
    if field.min_change:
        rules.append(f"min_change {field.min_change:.15g}")
    if field.class_:
        rules.append(f"class {field.class_}")
    if field.priority:
        rules.append(f"priority {field.priority}")
    if field.message:
        rules.append(f'message "{field.message}"')
    return ", ".join(rules)


def _source(stream: StreamSettings) -> str:
    if (serial := stream.serial) is None:
        return f"topic {stream.topic}"
    port = without_login(serial.port)
    frame = f"{serial.bytesize}{serial.parity}{serial.stopbits:g}"
    return f"serial port {port} at {serial.baud} baud, {frame}{', keep_dtr' if serial.keep_dtr else ''}"
