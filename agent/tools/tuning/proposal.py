"""A stream's advice as YAML under `streams:`. `check` accepts it whatever the names."""

import re
from collections.abc import Callable, Iterator

from agent.config import DetectorSettings
from agent.config.kinds import Name, Text, Topic, spell_duration, without_login
from agent.tools.sniff.proposal import quoted
from agent.tools.tuning.advice import Advice


def stream_name(name: str, taken: set[str]) -> str:
    """A name that a config may hold and `taken` does not. It is added there."""
    stem = name if _accepts(Name().parse, name) else re.sub(r"[^A-Za-z0-9_]+", "-", name)[:40].strip("-")
    name, number = stem or "sensor", 1
    while name in taken:
        number += 1
        name = f"{stem[:20] or 'sensor'}-{number}"
    taken.add(name)
    return name


def entry(name: str, advice: Advice, found_on: str | None) -> Iterator[str]:
    """`found_on` is the stream's topic, if a wildcard found it."""
    settings, detector = advice.settings, advice.settings.detector
    yield f"  {quoted(name)}:"
    if serial := settings.serial:
        yield f"    serial: {{port: {quoted(without_login(serial.port))}, baud: {serial.baud}}}"
    elif settings.topics:
        joined = (f"{quoted(field)}: {quoted(topic)}" for field, topic in settings.topics.items())
        yield f"    topics: {{{', '.join(joined)}}}"
    elif (topic := found_on or settings.topic) and _accepts(Topic().parse, topic):
        yield f"    topic: {quoted(topic)}"
    else:
        yield f"    topic: {quoted('sensors/' + name)}  # replace with the real topic, or `serial:`"
    if not settings.topics and all(_accepts(Text().parse, field) for field in advice.segment.fields):
        yield f"    fields: [{', '.join(map(quoted, advice.segment.fields))}]"
    if settings.every:
        yield f"    every: {spell_duration(settings.every)}"
    keys = [f"window: {detector.window}", f"psi: {detector.psi}", f"alpha: {detector.alpha:g}"]
    # What the advice rests on is named if the user's config says otherwise, or the defaults do.
    keys += ["rule: calibrated"] * (advice.segment.settings.detector.rule != "calibrated")
    for key in ("partitions", "seed"):
        if getattr(detector, key) != getattr(DetectorSettings, key):
            keys.append(f"{key}: {getattr(detector, key)}")
    yield f"    detector: {{{', '.join(keys)}}}"
    if settings.alert_on == "new":
        yield "    alert_on: new"


def _accepts(parse: Callable[[str], object], text: str) -> bool:
    try:
        parse(text)
    except ValueError:
        return False
    return True
