"""Home Assistant's MQTT discovery: the sensors and binary sensors in an entity's or a device's message."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from agent.discovery import templates
from agent.discovery.corrections import corrected
from agent.discovery.entity import (
    MAX_TOPIC,
    BadAnnouncement,
    Entity,
    Source,
    is_filter,
    plain_id,
    plain_text,
    without_device,
)
from agent.discovery.terms import TEXT, Number, Switch, Term, key_of

PLATFORMS = ("sensor", "binary_sensor")
MAX_COMPONENTS = 1000  # of a device
MAX_LISTED = 8  # availability topics of an entity, and identifiers or connections of a device

Settings = dict[str, Any]

# Only those of keys that are read here.
_ABBREVIATIONS = {
    "avty": "availability",
    "avty_mode": "availability_mode",
    "avty_t": "availability_topic",
    "avty_tpl": "availability_template",
    "cmps": "components",
    "cns": "connections",
    "dev": "device",
    "dev_cla": "device_class",
    "en": "enabled_by_default",
    "ent_cat": "entity_category",
    "exp_aft": "expire_after",
    "off_dly": "off_delay",
    "ids": "identifiers",
    "mdl": "model",
    "migr_discvry": "migrate_discovery",
    "o": "origin",
    "p": "platform",
    "pl_avail": "payload_available",
    "pl_not_avail": "payload_not_available",
    "pl_off": "payload_off",
    "pl_on": "payload_on",
    "stat_cla": "state_class",
    "stat_t": "state_topic",
    "t": "topic",
    "uniq_id": "unique_id",
    "unit_of_meas": "unit_of_measurement",
    "val_tpl": "value_template",
}
# What a device's components take from it, unless they have their own.
_SHARED = (
    "~",
    "state_topic",
    "availability",
    "availability_mode",
    "availability_template",
    "availability_topic",
    "payload_available",
    "payload_not_available",
)


class Announced(NamedTuple):
    entities: tuple[Entity, ...] = ()
    aliases: tuple[str, ...] = ()  # all that their device is known by, its id first


def read(levels: list[str], message: Settings) -> Announced | None:
    """`levels` are those between the prefix and `config`. None if what was announced there still holds."""
    settings = _spelled_out(message)
    if settings.get("migrate_discovery"):
        return None
    device = _spelled_out(settings.get("device") or {})
    origin = settings.get("origin")
    if "icid-agent" in (device.get("model"), origin.get("name") if isinstance(origin, dict) else None):
        return Announced()
    platform, place = levels[0], "/".join(levels[1:])
    components = _components(settings, place) if platform == "device" else [(platform, place, settings)]
    aliases, device_name = _aliases(device), plain_text(device.get("name"))
    if not aliases:
        # A node's entities belong together. One without a node is a device to itself.
        aliases = (plain_id(levels[1]),)
        is_alone = len(levels) == 2 and platform != "device"
        device_name = device_name or (plain_text(settings.get("name")) if is_alone else "") or aliases[0]
    entities = [_entity(*component, aliases[0], device_name) for component in components]
    return Announced(tuple(entities), aliases) if entities else Announced()


def _spelled_out(settings: object) -> Settings:
    if not isinstance(settings, dict):
        raise BadAnnouncement("a device or component is not a JSON object")
    return {_ABBREVIATIONS.get(key) or key: value for key, value in settings.items()}


def _components(settings: Settings, place: str) -> list[tuple[str, str, Settings]]:
    listed = settings.get("components")
    if not isinstance(listed, dict):
        raise BadAnnouncement("it lists no components")
    if len(listed) > MAX_COMPONENTS:
        raise BadAnnouncement(f"more than {MAX_COMPONENTS} components")
    shared = {key: settings[key] for key in _SHARED if key in settings}
    found = []
    for name, component in listed.items():
        own = _spelled_out(component)
        # One with nothing but its platform is being removed.
        if own.get("platform") in PLATFORMS and len(own) > 1:
            found.append((own["platform"], f"{place}/{name}", shared | own))
    return found


def _listed(value: object) -> list[Any]:
    return value[:MAX_LISTED] if isinstance(value, list) else [value]


def _aliases(device: Settings) -> tuple[str, ...]:
    aliases = [plain_id(each) for each in _listed(device.get("identifiers"))]
    for pair in _listed(device.get("connections")):
        if isinstance(pair, list) and len(pair) == 2 and plain_text(pair[1]):
            aliases.append(f"{plain_text(pair[0])}:{plain_text(pair[1]).lower()}")
    return tuple(filter(None, aliases))


def _entity(platform: str, place: str, settings: Settings, device: str, device_name: str) -> Entity:
    is_disabled = str(settings.get("enabled_by_default")).lower() in ("false", "0", "no", "off")
    mode = settings.get("availability_mode")
    entity = Entity(
        # ESPHome's default unique ids repeat from one device to the next.
        id=f"{device}/{platform}/{plain_id(settings.get('unique_id')) or plain_id(place)}",
        device=device,
        device_name=device_name,
        name=without_device(plain_text(settings.get("name")), device_name),
        is_binary=platform == "binary_sensor",
        device_class=plain_text(settings.get("device_class")).lower(),
        state_class=plain_text(settings.get("state_class")).lower(),
        unit=plain_text(settings.get("unit_of_measurement")),
        is_aside=is_disabled or settings.get("entity_category") in ("config", "diagnostic"),
        expire_after=_seconds(settings.get("expire_after")),
        off_delay=_seconds(settings.get("off_delay")),
        availability=_availability(settings),
        availability_mode=mode if mode in ("all", "any") else "latest",
    )
    try:
        entity = replace(entity, topic=_topic(settings.get("state_topic"), settings))
        term = _term(settings.get("value_template"))
    except templates.Unreadable as error:
        return replace(entity, unreadable=str(error))
    on, off = _word(settings.get("payload_on"), "ON"), _word(settings.get("payload_off"), "OFF")
    reader = Switch(term, on, off) if entity.is_binary else Number(term)
    return corrected(replace(entity, key=plain_text(key_of(term)), read=reader), term)


def _topic(topic: object, settings: Settings) -> str:
    if not isinstance(topic, str):
        raise templates.Unreadable("it names no topic")
    if isinstance(base := settings.get("~"), str) and len(topic) <= MAX_TOPIC:
        if topic.startswith("~"):
            topic = base[: MAX_TOPIC + 1] + topic[1:]
        elif topic.endswith("~"):
            topic = topic[:-1] + base[: MAX_TOPIC + 1]
    if not is_filter(topic):
        raise templates.Unreadable("its topic is not valid")
    return topic


def _term(template: object) -> Term:
    if template in (None, ""):
        return TEXT
    if not isinstance(template, str):
        raise templates.Unreadable("its template is not text")
    return templates.parse(template)


def _word(payload: object, default: str) -> tuple[str]:
    """As Python writes it, as a template does too: JSON's `true` is `True`."""
    return (str(payload) if isinstance(payload, str | int | float) else default,)


def _seconds(value: Any) -> float | None:
    try:
        seconds = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return seconds if 0 < seconds < math.inf else None


def _availability(settings: Settings) -> tuple[Source, ...]:
    single = {
        "topic": settings.get("availability_topic"),
        "value_template": settings.get("availability_template"),
    }
    words = {key: settings.get(key) for key in ("payload_available", "payload_not_available")}
    found = []
    for item in _listed(settings.get("availability") or single):
        try:
            own = words | _spelled_out(item)
            topic, term = _topic(own.get("topic"), settings), _term(own.get("value_template"))
        except (BadAnnouncement, templates.Unreadable):
            continue
        on, off = _word(own["payload_available"], "online"), _word(own["payload_not_available"], "offline")
        found.append(Source(topic, Switch(term, on, off)))
    return tuple(found)
