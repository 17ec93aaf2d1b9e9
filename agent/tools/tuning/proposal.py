"""A stream's advice as YAML under `streams:`. `check` accepts it whatever the names."""

from collections.abc import Iterator

from agent.config import DetectorSettings
from agent.config.kinds import Name, spell_duration, without_login
from agent.tools.sniff.proposal import accepts, fields_line, plain_name, quoted, topic_line, unused_name
from agent.tools.tuning.advice import Advice


def stream_name(name: str, taken: set[str]) -> str:
    """A name that a config may hold and `taken` does not. It is added there."""
    name = name if accepts(Name(), name) else plain_name(name)
    return unused_name(name, name[:20], taken)


def entry(name: str, advice: Advice, found_on: str | None) -> Iterator[str]:
    """`found_on` is the stream's topic, if a wildcard found it."""
    settings, detector = advice.settings, advice.settings.detector
    yield f"  {quoted(name)}:"
    if serial := settings.serial:
        yield f"    serial: {{port: {quoted(without_login(serial.port))}, baud: {serial.baud}}}"
    elif settings.topics:
        joined = (f"{quoted(field)}: {quoted(topic)}" for field, topic in settings.topics.items())
        yield f"    topics: {{{', '.join(joined)}}}"
    else:
        yield topic_line(name, found_on or settings.topic)
    if settings.split_by:
        yield f"    split_by: [{', '.join(map(quoted, settings.split_by))}]"
    if not settings.topics:
        yield from fields_line(advice.segment.fields)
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
