"""Tasmota's own discovery. `config` says where a device publishes, and `sensors` is a sample of what."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from agent.discovery.entity import Availability, BadAnnouncement, Entity, is_filter, plain_text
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
_METERS = frozenset("Total TotalTariff Total_in Total_out ImportActive ExportActive ExportTariff".split())
_PARTS_OF_METERS = frozenset("Today Yesterday Period TodaySumImport TodaySumExport".split())
_HOUSEKEEPING = frozenset("ESP32 Id Address RSSI WeightRaw AbsRaw".split())


def entities(mac: str, config: dict[str, Any] | None, sensors: dict[str, Any] | None) -> tuple[Entity, ...]:
    """Each message is checked as it comes, but there are entities only once both have."""
    device = None if config is None else _device(mac, config)
    sample = {} if sensors is None else sensors.get("sn")
    if not isinstance(sample, dict):
        raise BadAnnouncement("it lists no sensors")
    if device is None or config is None:
        return ()
    found: list[Entity] = []
    for keys, value in _leaves(sample, ()):
        if entity := _switch(device, keys, value, config) or _sensor(device, keys, value, sample):
            found.append(entity)
        if len(found) > MAX_SENSORS:
            raise BadAnnouncement(f"more than {MAX_SENSORS} sensors")
    return tuple(found)


def _texts(value: object) -> list[str]:
    return [plain_text(each) for each in value[:32]] if isinstance(value, list) else []


def _device(mac: str, config: dict[str, Any]) -> Entity:
    """What all its entities have in common."""
    prefixes, pattern = _texts(config.get("tp")), config.get("ft")
    if len(prefixes) < 3 or not isinstance(pattern, str):
        raise BadAnnouncement("it names no topic")
    topic, hostname = plain_text(config.get("t")), plain_text(config.get("hn"))
    parts = {"%prefix%": prefixes[2], "%topic%": topic, "%hostname%": hostname, "%id%": mac[-6:]}
    base = re.sub("|".join(parts), lambda found: parts[found[0]], pattern).rstrip("/")
    if not is_filter(f"{base}/SENSOR"):
        raise BadAnnouncement("its topic is not valid")
    names = [plain_text(config.get("dn")), *_texts(config.get("fn"))[:1], topic, hostname]
    online, offline = plain_text(config.get("onln")) or "Online", plain_text(config.get("ofln")) or "Offline"
    return Entity(
        id=mac,
        device=mac,
        device_name=next(
            (name for name in names if name.lower() not in ("", "tasmota")), f"Tasmota {mac[-6:]}"
        ),
        topic=f"{base}/SENSOR",
        availability=(Availability(f"{base}/LWT", Switch(TEXT, (online,), (offline,))),),
    )


Keys = tuple[str | int, ...]


def _leaves(node: object, keys: Keys) -> Iterator[tuple[Keys, object]]:
    if not isinstance(node, dict | list):
        yield keys, node
    elif len(keys) < _MAX_DEPTH:
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _leaves(value, (*keys, key))


def _named(device: Entity, term: Term) -> Entity:
    key = plain_text(key_of(term))
    # Phases and channels are counted from 1, and the name of the one energy monitor says nothing.
    words = [str(each + 1) if isinstance(each, int) else each for each in term.value if each != "ENERGY"]
    return replace(device, id=f"{device.id}/{key}", key=key, name=plain_text(" ".join(words)))


def _switch(device: Entity, keys: Keys, value: object, config: dict[str, Any]) -> Entity | None:
    words = _texts(config.get("state"))[:2]
    if len(keys) > 1 or len(words) < 2 or value not in words:
        return None
    term = path(*keys)
    return replace(_named(device, term), is_binary=True, read=Switch(term, (words[1],), (words[0],)))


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
    elif names[0] == "COUNTER":
        state_class = "total_increasing"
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
        is_aside=quantity in _PARTS_OF_METERS or not _HOUSEKEEPING.isdisjoint(names),
        read=Number(term),
    )
