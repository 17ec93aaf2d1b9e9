"""The rules that span several keys, and the values that follow from other keys. Each raises BadSetting."""

import os
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace

from agent.config.cost import refusal
from agent.config.kinds import NotSet, Seconds, spell_duration
from agent.config.login import PASSWORD_KEYS, TLS_PORT, LoginError, NoCredentials, password, tls_context
from agent.config.settings import MAX_STREAMS, WINDOW, Config, DetectorSettings, MqttSettings, StreamSettings
from agent.config.tree import BadSetting, Key
from agent.device_classes import class_by_name


def settle(config: Config, given: Container[Key], need_streams: bool) -> Config:
    """The config with its password read and every window in samples. `given` has the keys in the file."""
    mqtt = _settle_login(config.mqtt, given, strict=need_streams)
    if config.discover and not config.discover.enabled:
        config = replace(config, discover=None)
    _check_streams(config, need_streams)
    if not mqtt.enabled:
        _check_without_broker(config)
    streams = {name: _in_samples(each, ("streams", name)) for name, each in config.streams.items()}
    if config.discover:  # so a stream that takes a device's place is as quiet as the device was
        unset = {name: each for name, each in streams.items() if isinstance(each.alert_on, NotSet)}
        streams |= {name: replace(each, alert_on="unusual") for name, each in unset.items()}
    for name, stream in streams.items():
        if problem := refusal(stream):
            raise BadSetting(("streams", name), problem)
    if isinstance(config.detector.window, Seconds):  # each stream has its own count by now
        config = replace(config, detector=replace(config.detector, window=DetectorSettings.window))
    return replace(config, mqtt=mqtt, streams=streams)


def _settle_login(mqtt: MqttSettings, given: Container[Key], strict: bool) -> MqttSettings:
    """Unless `strict`, a secret out of reach fails only a connection."""
    if mqtt.tls and not mqtt.tls.enabled:
        mqtt = replace(mqtt, tls=None)
    if mqtt.tls and ("mqtt", "port") not in given:
        mqtt = replace(mqtt, port=TLS_PORT)
    _check_login(mqtt, has_path=("mqtt", "path") in given)
    with suppress(NoCredentials if strict else LoginError):
        mqtt = replace(mqtt, password=password(mqtt))
    if strict and mqtt.tls:
        with suppress(NoCredentials):
            tls_context(mqtt.tls)
    return mqtt


def _check_login(mqtt: MqttSettings, has_path: bool) -> None:
    given = [key for key in PASSWORD_KEYS if getattr(mqtt, key) is not None]
    if len(given) > 1:
        raise LoginError(given[1], f"`{given[0]}` gives the password too; keep one")
    if given and mqtt.username is None:
        raise LoginError(given[0], "MQTT sends no password without a user; add `username`")
    if has_path and mqtt.transport != "websockets":
        raise LoginError("path", "only WebSockets have a path; add `transport: websockets`")
    if tls := mqtt.tls:
        if not tls.cert and (tls.key or tls.key_password is not None):
            raise LoginError("tls.key" if tls.key else "tls.key_password", "has no certificate; add `cert`")
        if tls.ca and not tls.verify:
            raise LoginError("tls.ca", "is not used with `verify: false`; keep one")


def _check_without_broker(config: Config) -> None:
    needs: list[Key] = [(key,) for key in ("discover", "home_assistant", "commands") if getattr(config, key)]
    for name, stream in config.streams.items():
        needs += [("streams", name, key) for key in ("topic", "topics") if getattr(stream, key)]
    if needs:
        raise BadSetting(needs[0], "needs a broker; remove it, or remove `mqtt: false`")


def _check_streams(config: Config, need_streams: bool) -> None:
    if need_streams and not (config.streams or config.discover):
        cure = "add a stream with `serial:` or `topic:`, or `discover: true`"
        raise BadSetting(("streams",), f"nothing to watch; {cure}")
    if len(config.streams) > MAX_STREAMS:
        raise BadSetting(("streams",), f"more than {MAX_STREAMS} streams; share them among several agents")
    if isinstance(config.detector.window, Seconds) and not config.streams:
        problem = "a duration needs a stream with `every`; give a count of samples"
        raise BadSetting(("detector", "window"), problem)
    first_on_port: dict[str, str] = {}
    for name, stream in config.streams.items():
        path = ("streams", name)
        sources = [f"`{key}`" for key in ("serial", "topic", "topics") if getattr(stream, key)]
        if len(sources) > 1:
            raise BadSetting(path, f"has two sources; keep either {sources[0]} or {sources[1]}")
        if need_streams and not sources:
            raise BadSetting(path, "has no source; add `serial:`, `topic:` or `topics:`")
        if stream.serial:
            port = stream.serial.port
            device = os.path.realpath(port) if need_streams and "://" not in port else port
            first = first_on_port.setdefault(device, name)
            if (other := config.streams[first].serial) and other.port != port:
                problem = (
                    f'{port} is the port that "{first}" reads as {other.port}; write the same path in both'
                )
                raise BadSetting((*path, "serial"), problem)
            if other != stream.serial:
                problem = f'shares its port with "{first}" but not its settings; make them equal'
                raise BadSetting((*path, "serial"), problem)
        _check_format(stream, path)
        _check_fields(stream, path)


def _check_format(stream: StreamSettings, path: Key) -> None:
    if stream.pattern and (stream.columns or stream.format != "auto"):
        raise BadSetting((*path, "pattern"), "takes the place of `format` and `columns`; keep one")
    if stream.columns and stream.format not in ("auto", "columns"):
        raise BadSetting((*path, "columns"), f"{stream.format} has no columns; remove `format` or `columns`")
    if len(set(stream.columns)) < len(stream.columns):
        raise BadSetting((*path, "columns"), "a name is listed twice; give each column its own")


def _check_fields(stream: StreamSettings, path: Key) -> None:
    if stream.split_by and stream.topics:
        raise BadSetting((*path, "split_by"), "cannot part joined `topics`; use `topic`, or remove it")
    for key in stream.split_by:
        if key in stream.select or key in stream.fields:
            other = "select" if key in stream.select else "fields"
            raise BadSetting((*path, "split_by"), f"{key} is under `{other}` too; keep it in one of them")
    for name, field in stream.fields.items():
        here = (*path, "fields", name)
        if name in stream.select:
            raise BadSetting(here, "is under `select`, so it never changes; remove it from `fields`")
        known = field.class_ or class_by_name(name)
        if field.for_ and not (field.of_class(known) if known else field).has_limit:
            raise BadSetting((*here, "for"), "has no limit to wait on; add `above` or `below`")
        if field.above is not None and field.below is not None and field.below > field.above:
            raise BadSetting((*here, "below"), "is over `above`, so every reading would alert; swap them")
        if field.valid is not None and (len(field.valid) != 2 or field.valid[0] >= field.valid[1]):
            raise BadSetting((*here, "valid"), "not a range; write [low, high], with decimal points")


def _in_samples(stream: StreamSettings, path: Key) -> StreamSettings:
    window: float = stream.detector.window
    if not isinstance(window, Seconds):
        return stream
    here, span = (*path, "detector", "window"), spell_duration(window)
    if stream.every is None:
        cure = "add `every:` to this stream, or give a count of samples"
        raise BadSetting(here, f"{span} is a duration; {cure}")
    samples = round(window / stream.every)
    if not WINDOW.low <= samples <= WINDOW.high:
        problem = f"{span} holds {samples} steps of {spell_duration(stream.every)}"
        raise BadSetting(here, f"{problem}; change it or `every` to get {WINDOW.low} to {WINDOW.high}")
    return replace(stream, detector=replace(stream.detector, window=samples))


def hint(config: Config) -> str | None:
    """For a config that does not set `alert_on`."""
    if any(isinstance(stream.alert_on, NotSet) for stream in config.streams.values()):
        return (
            "add `alert_on: unusual` to the config, or routine changes alert too, such as a fridge starting"
        )
    return None
