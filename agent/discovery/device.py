"""One device's entities as the settings of a stream: which are fields, under what name, and of what class."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from agent.config import FieldSettings, StreamSettings
from agent.device_classes import BATTERIES, CLASSES, class_by_name, table, words
from agent.discovery.entity import Entity, Payload
from agent.formats import MAX_MESSAGE, Decoder, Reading, Unreadable
from agent.formats.bulk_parse import Columns
from agent.formats.values import EXCERPT

MOST_FIELDS = 32  # alarms come first
ASIDE, NO_MEASUREMENT = "a setting or diagnostic", "no measurement that alerts"


# Our class for each of Home Assistant's. What is not here is not watched.
_OF_SWITCHES = table(
    {
        "leak": "moisture",
        "smoke": "smoke",
        "gas": "gas",
        "carbon_monoxide": "carbon_monoxide",
        "safety": "safety",
        "problem": "problem",
        "running": "running",
        "battery_low": "battery",
        "door": "door garage_door opening window",
        "motion": "motion moving occupancy presence",
        "switch": "cold heat light lock plug power sound tamper vibration",
    }
)
_OF_NUMBERS = table(
    {
        "reading": """carbon_monoxide conductivity current distance energy energy_storage frequency gas ph
            power pressure speed temperature temperature_delta voltage volume volume_flow_rate volume_storage
            water weight""",
        "ambient": """absolute_humidity aqi atmospheric_pressure carbon_dioxide humidity illuminance
            irradiance moisture nitrogen_dioxide nitrogen_monoxide nitrous_oxide ozone pm1 pm10 pm25 pm4
            precipitation precipitation_intensity sound_pressure sulphur_dioxide volatile_organic_compounds
            volatile_organic_compounds_parts wind_speed""",
        "battery": "battery",
    }
)
_METERS = "energy", "gas", "water"
_AIR_PRESSURE_UNITS = "hPa", "inHg", "mmHg"
_AMBIENT_WORDS = frozenset(
    "outdoor outdoors outside weather wind gust rain uv dew dewpoint humidity illuminance lux light".split()
)
_PERIODS = frozenset("today yesterday daily weekly monthly period".split())
_NAMELESS_KEYS = "", "value", "state", "val", "v"


@dataclass(frozen=True, kw_only=True)
class DeviceSettings(StreamSettings):
    id: str
    entities: dict[str, Entity] = field(repr=False)  # by field
    unreadable: dict[str, str]  # why, by field
    unreadable_alarms: tuple[str, ...]
    left_out: dict[str, str]  # why, by field
    says_when_offline: bool = False  # of itself, and not only of its bridge

    @property
    def device(self) -> str:
        return self.id

    @property
    def filters(self) -> list[str]:
        return sorted({each.topic for entity in self.entities.values() for each in entity.sources})

    @property
    def alarms(self) -> list[str]:
        return [name for name, each in self.fields.items() if _is_alarm(each.class_)]


def settings_of(
    entities: Sequence[Entity], inherited: StreamSettings, why_not: Callable[[str, Entity, bool], str | None]
) -> DeviceSettings:
    """`why_not` gives the config's reason to leave out a field, which may be an alarm."""
    named = _by_field_name(entities)
    classes = {name: _class_of(name, entity, entities) for name, entity in named.items()}
    watched, unreadable, left_out = dict[str, Entity](), dict[str, str](), dict[str, str]()
    for name in sorted(named, key=lambda name: not _is_alarm(classes[name])):
        entity = named[name]
        why = why_not(name, entity, _is_alarm(classes[name]))
        if why := why or _why_not_watched(name, entity, classes[name], named):
            left_out[name] = why
        elif entity.read is None:
            unreadable[name] = entity.unreadable
        elif len(watched) < MOST_FIELDS:
            watched[name] = entity
        else:
            left_out[name] = f"a device has room for {MOST_FIELDS} fields"
    expiries = [
        entity.expire_after
        for name, entity in watched.items()
        # One that fires now and then expires so as to fall back to rest.
        if entity.expire_after and (not entity.is_binary or _is_alarm(classes[name]))
    ]
    return DeviceSettings(
        id=entities[0].device,
        entities=watched,
        unreadable=unreadable,
        unreadable_alarms=tuple(name for name in unreadable if _is_alarm(classes[name])),
        left_out=left_out,
        fields={name: _field_of(each, classes[name], watched.values()) for name, each in watched.items()},
        silent_after=min(expiries, default=None),
        detector=inherited.detector,
        alert_on=inherited.alert_on,
        remind=inherited.remind,
    )


def _by_field_name(entities: Sequence[Entity]) -> dict[str, Entity]:
    """A field has the name that a configured stream would give it, where that tells it from the others."""
    keys = Counter(entity.key for entity in entities)
    named: dict[str, Entity] = {}
    for entity in sorted(entities, key=lambda entity: (entity.is_binary, entity.id)):
        is_telling = keys[entity.key] == 1 and entity.key.casefold() not in _NAMELESS_KEYS
        name = plain = entity.key if is_telling else entity.name or entity.device_class or "value"
        number = 1
        while name in named:
            number += 1
            name = f"{plain} {number}"
        named[name] = entity
    return named


def _class_of(name: str, entity: Entity, beside: Sequence[Entity]) -> str | None:
    said = {*words(name), *words(entity.name)}
    if entity.is_binary:
        if entity.device_class == "moisture" and not said.isdisjoint(["rain", "raining", "rainy"]):
            return "switch"
        if entity.device_class:
            return _OF_SWITCHES.get(entity.device_class)
        suggested = None if entity.is_aside else class_by_name(name) or class_by_name(entity.name)
        return suggested if suggested and suggested != "contact" else "switch"
    is_measured = entity.unit or entity.state_class
    found = _OF_NUMBERS.get(entity.device_class) if entity.device_class else is_measured and "reading"
    if found == "battery":  # one that stores the power of a house is empty each morning
        is_storage = not entity.is_aside and any(each.device_class == "power" for each in beside)
        return "reading" if is_storage else "battery" if entity.unit in ("%", "") else None
    is_weather = entity.device_class == "pressure" and entity.unit in _AIR_PRESSURE_UNITS
    if entity.device_class in ("", "temperature", "speed"):
        is_weather = not _AMBIENT_WORDS.isdisjoint(said) or entity.unit == "lx"
    if entity.device_class == "temperature" and not is_weather:
        is_weather = any(each.device_class in ("wind_speed", "precipitation") for each in beside)
    return "ambient" if found and is_weather else found or None


def _why_not_watched(
    name: str, entity: Entity, its_class: str | None, beside: dict[str, Entity]
) -> str | None:
    is_urgent = bool(its_class and CLASSES[its_class].priority == "urgent")
    if entity.is_aside and not (is_urgent or its_class in BATTERIES):
        return ASIDE
    if its_class is None:
        return NO_MEASUREMENT
    if _is_meter(entity) and not _PERIODS.isdisjoint(words(name)):
        totals = (other for other, each in beside.items() if each.unit == entity.unit and not each.is_aside)
        if any(_PERIODS.isdisjoint(words(other)) for other in totals):
            return "a part of its total"
    return None


def _field_of(entity: Entity, its_class: str | None, beside: Collection[Entity]) -> FieldSettings:
    """A plug's current and energy say again what its power does, so they are shown and raise nothing."""
    powers = sum(each.device_class == "power" and not each.is_binary for each in beside)
    alike = sum(each.device_class == entity.device_class for each in beside)
    is_echo = entity.device_class in ("current", "energy") and alike <= powers
    return FieldSettings(
        unit=entity.unit,
        rate=_is_meter(entity),
        class_=its_class,
        min_change=math.inf if is_echo else 0.0,
        off_delay=entity.off_delay,
    )


def _is_alarm(its_class: str | None) -> bool:
    return bool(its_class and CLASSES[its_class].is_alarm)


def _is_meter(entity: Entity) -> bool:
    if entity.is_binary:
        return False
    if entity.state_class:
        return entity.state_class in ("total", "total_increasing")
    return entity.device_class in _METERS


class EntityDecoder(Decoder):
    """Reads one topic of a device."""

    def __init__(self, entities: Mapping[str, Entity], topic: str) -> None:
        super().__init__()
        self._reads = {
            name: s.read for name, each in entities.items() for s in each.sources if s.topic == topic
        }

    def decode(self, payload: bytes) -> list[Reading | Unreadable]:
        """Nothing, if it tells of none of the fields: several devices may share the topic."""
        if len(payload) > MAX_MESSAGE:
            return [Unreadable(f"longer than {MAX_MESSAGE // 1024} KiB", payload[:EXCERPT])]
        message = Payload(payload)
        reading = {name: value for name, read in self._reads.items() if (value := read(message)) is not None}
        return [reading] if reading else []

    def decode_alike(self, payloads: Sequence[bytes]) -> Columns:
        return {}
