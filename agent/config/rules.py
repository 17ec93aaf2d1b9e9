"""The rules that span several keys, and the windows that only `every` can turn into samples."""

from dataclasses import replace

from agent.config.kinds import Seconds, spell_duration
from agent.config.settings import MAX_STREAMS, WINDOW, Config, DetectorSettings, StreamSettings
from agent.config.tree import Mistake

Key = tuple[str, ...]


class _Broken(Exception):
    """A dotted key, and what is wrong there."""


def settle(config: Config, lines: dict[Key, int], need_streams: bool) -> Config:
    """The config with every window in samples. `lines` tells where each given key stands."""
    try:
        _check(config, need_streams)
        streams = {name: _in_samples(each, ("streams", name)) for name, each in config.streams.items()}
    except _Broken as broken:
        path, problem = broken.args
        raise Mistake(lines.get(path) or lines.get(path[:2], 1), path, problem) from None
    if isinstance(config.detector.window, Seconds):  # each stream has its own count by now
        config = replace(config, detector=replace(config.detector, window=DetectorSettings.window))
    return replace(config, streams=streams)


def _check(config: Config, need_streams: bool) -> None:
    if config.mqtt.password is not None and config.mqtt.username is None:
        raise _Broken(("mqtt", "password"), "MQTT sends no password without a user; add `username`")
    if need_streams and not config.streams:
        raise _Broken(("streams",), "nothing to watch; add a stream with `serial:` or `topic:`")
    if len(config.streams) > MAX_STREAMS:
        raise _Broken(("streams",), f"more than {MAX_STREAMS} streams; share them among several agents")
    if isinstance(config.detector.window, Seconds) and not config.streams:
        raise _Broken(
            ("detector", "window"), "a duration needs a stream with `every`; give a count of samples"
        )
    first_on_port: dict[str, str] = {}
    for name, stream in config.streams.items():
        path = ("streams", name)
        sources = [f"`{key}`" for key in ("serial", "topic", "topics") if getattr(stream, key)]
        if len(sources) > 1:
            raise _Broken(path, f"has two sources; keep either {sources[0]} or {sources[1]}")
        if need_streams and not sources:
            raise _Broken(path, "has no source; add `serial:`, `topic:` or `topics:`")
        if stream.serial:
            first = first_on_port.setdefault(stream.serial.port, name)
            if config.streams[first].serial != stream.serial:
                problem = f'shares its port with "{first}" but not its settings; make them equal'
                raise _Broken((*path, "serial"), problem)
        _check_format(stream, path)
        _check_fields(stream, path)


def _check_format(stream: StreamSettings, path: Key) -> None:
    if stream.pattern and (stream.columns or stream.format != "auto"):
        raise _Broken((*path, "pattern"), "takes the place of `format` and `columns`; keep one")
    if stream.columns and stream.format not in ("auto", "columns"):
        raise _Broken((*path, "columns"), f"{stream.format} has no columns; remove `format` or `columns`")
    if len(set(stream.columns)) < len(stream.columns):
        raise _Broken((*path, "columns"), "a name is listed twice; give each column its own")


def _check_fields(stream: StreamSettings, path: Key) -> None:
    for name, field in stream.fields.items():
        here = (*path, "fields", name)
        if name in stream.select:
            raise _Broken(here, "is under `select`, so it never changes; remove it from `fields`")
        if field.valid is not None and (len(field.valid) != 2 or field.valid[0] >= field.valid[1]):
            raise _Broken((*here, "valid"), "not a range; write [low, high], with decimal points")


def _in_samples(stream: StreamSettings, path: Key) -> StreamSettings:
    window: float = stream.detector.window
    if not isinstance(window, Seconds):
        return stream
    here, span = (*path, "detector", "window"), spell_duration(window)
    if stream.every is None:
        raise _Broken(here, f"{span} is a duration; add `every:` to this stream, or give a count of samples")
    samples = round(window / stream.every)
    if not WINDOW.low <= samples <= WINDOW.high:
        problem = f"{span} holds {samples} steps of {spell_duration(stream.every)}"
        raise _Broken(here, f"{problem}; change it or `every` to get {WINDOW.low} to {WINDOW.high}")
    return replace(stream, detector=replace(stream.detector, window=samples))
