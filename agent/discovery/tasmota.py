"""Tasmota's own discovery. `config` says where a device publishes, and `sensors` is a sample of what."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from agent.discovery.entity import (
    MAX_NAME,
    MAX_TOPIC,
    BadAnnouncement,
    Entity,
    Source,
    is_filter,
    plain_id,
    plain_text,
)
from agent.discovery.terms import TEXT, Number, Switch, Term, key_of, path

ROOT = "tasmota/discovery"
MAX_SENSORS = 500  # of a device
_MAX_DEPTH = 4

# By key: Home Assistant's device class, and the unit.
_MEASURED = {
    "Temperature": ("temperature", "°C"),
    "DewPoint": ("temperature", "°C"),
    "Humidity": ("humidity", "%"),
    "Pressure": ("pressure", "hPa"),
    "SeaPressure": ("pressure", "hPa"),
    "Illuminance": ("illuminance", "lx"),
    "Moisture": ("moisture", "%"),
    "Battery": ("battery", "%"),
    "CarbonDioxide": ("carbon_dioxide", "ppm"),
    "eCO2": ("carbon_dioxide", "ppm"),
    "TVOC": ("volatile_organic_compounds_parts", "ppb"),
    "PM1": ("pm1", "µg/m³"),
    "PM2.5": ("pm25", "µg/m³"),
    "PM10": ("pm10", "µg/m³"),
    "Distance": ("distance", "cm"),
    "Weight": ("weight", "kg"),
    "Power": ("power", "W"),
    "ActivePower": ("power", "W"),
    "ApparentPower": ("apparent_power", "VA"),
    "ReactivePower": ("reactive_power", "var"),
    "Factor": ("power_factor", ""),
    "Voltage": ("voltage", "V"),
    "Current": ("current", "A"),
    "Frequency": ("frequency", "Hz"),
}
_METERS = frozenset("Total Total_in Total_out Energy ImportActive ExportActive".split())
_PARTS_OF_METERS = frozenset(
    "Today Yesterday Period TotalTariff ExportTariff TodaySumImport TodaySumExport".split()
)
# Housekeeping, and raw or derived forms of what has a key of its own.
_ASIDE = re.compile(
    r"ESP32|Id|Address|RSSI|.*Raw|(?:Im|Ex)portReactive|PhaseAngle|(?:CF|PB)[0-9.]+|Min|Max|Dir"
)
_FOLLOWING_MODES = ("1", "2")  # of a switch that tells each change at once, as on or off


def entities(mac: str, config: dict[str, Any] | None, sensors: dict[str, Any] | None) -> tuple[Entity, ...]:
    """Each message is checked as it comes, but there are entities only once both have."""
    sample = {} if sensors is None else sensors.get("sn")
    if not isinstance(sample, dict):
        raise BadAnnouncement("it lists no sensors")
    if config is None:
        return ()
    device = _device(mac, config)
    found: list[Entity] = []
    for keys, value in _leaves(sample, ()):
        if entity := _switch(device, keys, value, config) or _sensor(device, keys, value, sample):
            found.append(entity)
        if len(found) > MAX_SENSORS:
            raise BadAnnouncement(f"more than {MAX_SENSORS} sensors")
    return tuple(found)


def _texts(value: object) -> list[str]:
    return [plain_text(each) for each in value[:32]] if isinstance(value, list) else []


def _topic(mac: str, config: dict[str, Any], prefix: int, last: str) -> str:
    """`prefix` is 1 for answers and 2 for telemetry."""
    prefixes, pattern = _texts(config.get("tp")), config.get("ft")
    if len(prefixes) < 3 or not isinstance(pattern, str) or len(pattern) > MAX_TOPIC:
        raise BadAnnouncement("it names no topic")
    parts = {
        "%prefix%": prefixes[prefix],
        "%topic%": plain_text(config.get("t")),
        "%hostname%": plain_text(config.get("hn")),
        "%id%": mac[-6:],
    }
    base = re.sub("|".join(parts), lambda found: parts[found[0]], pattern).rstrip("/")
    if not is_filter(topic := f"{base}/{last}"):
        raise BadAnnouncement("its topic is not valid")
    return topic


def _device(mac: str, config: dict[str, Any]) -> Entity:
    """What all its entities have in common."""
    topic, hostname = plain_text(config.get("t")), plain_text(config.get("hn"))
    names = [plain_text(config.get("dn")), *_texts(config.get("fn"))[:1], topic, hostname]
    online, offline = plain_text(config.get("onln")) or "Online", plain_text(config.get("ofln")) or "Offline"
    will = Source(_topic(mac, config, 2, "LWT"), Switch(TEXT, (online,), (offline,)))
    own_names = [name for name in names if name.lower() not in ("", "tasmota")]
    return Entity(
        id=mac,
        device=mac,
        device_name=own_names[0] if own_names else f"Tasmota {mac[-6:]}",
        topic=_topic(mac, config, 2, "SENSOR"),
        # One in deep sleep is offline nearly all the time.
        availability=() if config.get("dslp") else (will,),
    )


Keys = tuple[str | int, ...]


def _leaves(node: object, keys: Keys) -> Iterator[tuple[Keys, object]]:
    if not isinstance(node, dict | list):
        yield keys, node
    elif len(keys) < _MAX_DEPTH:
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            if len(str(key)) <= MAX_NAME:
                yield from _leaves(value, (*keys, key))


def _named(device: Entity, term: Term) -> Entity:
    key = plain_text(key_of(term))
    # Phases and channels are counted from 1, and the name of the one energy monitor says nothing.
    words = [str(each + 1) if isinstance(each, int) else each for each in term.value if each != "ENERGY"]
    return replace(
        device, id=f"{device.id}/{plain_id(key_of(term))}", key=key, name=plain_text(" ".join(words))
    )


def _switch(device: Entity, keys: Keys, value: object, config: dict[str, Any]) -> Entity | None:
    if len(keys) > 1 or len(words := _texts(config.get("state"))[:2]) < 2 or value not in words:
        return None
    term = path(*keys)
    entity = _named(device, term)
    # Telemetry would tell of a change minutes late.
    names = _texts(config.get("swn"))
    for index, mode in enumerate(_texts(config.get("swc"))):
        name = "".join(names[index : index + 1]) or f"Switch{index + 1}"
        if name == keys[0] and mode in _FOLLOWING_MODES:
            told = Switch(path(name, "Action"), (words[1],), (words[0],))
            entity = replace(entity, also=(Source(_topic(device.id, config, 1, "RESULT"), told),))
    return replace(entity, is_binary=True, read=Switch(term, (words[1],), (words[0],)))


def _sensor(device: Entity, keys: Keys, value: object, sample: dict[str, Any]) -> Entity | None:
    names = [key for key in keys if isinstance(key, str)]
    # A probe that has just failed is null.
    if len(keys) < 2 or isinstance(value, str | bool):
        return None
    quantity = names[-1]
    device_class, unit = _MEASURED.get(quantity, ("", ""))
    state_class = "measurement"
    if quantity in _METERS | _PARTS_OF_METERS:
        device_class, unit, state_class = (
            "energy",
            "Wh" if quantity == "Period" else "kWh",
            "total_increasing",
        )
    elif names[0] == "COUNTER" or "total" in quantity.lower():  # a meter's script chooses its own keys
        state_class = "total_increasing"
    elif "Speed" in names and "SpeedUnit" in sample:
        device_class, unit = "wind_speed", plain_text(sample["SpeedUnit"])
    elif device_class == "temperature" and sample.get("TempUnit") == "F":
        unit = "°F"
    elif device_class == "pressure":
        unit = plain_text(sample.get("PressureUnit")) or unit
    term = path(*keys)
    return replace(
        _named(device, term),
        device_class=device_class,
        state_class=state_class,
        unit=unit,
        is_aside=quantity in _PARTS_OF_METERS or any(map(_ASIDE.fullmatch, names)),
        read=Number(term),
    )
