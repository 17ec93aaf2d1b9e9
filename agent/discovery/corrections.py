"""Where what a project announces would, taken at its word, miss an alarm or raise a false one."""

import re
from dataclasses import replace

from agent.discovery.entity import Entity
from agent.discovery.terms import Switch, Term, sources, walk

# How the states of a Z-Wave alarm begin. Tests, silencing and maintenance have other words.
_ALARM_STATES = {
    "water leak detected": "moisture",
    "smoke detected": "smoke",
    "carbon monoxide detected": "carbon_monoxide",
    "combustible gas detected": "gas",
    "toxic gas detected": "gas",
}
# The end of such a notification's topic. By its type: its class, and the numbers of its alarm states.
_NOTIFICATION = re.compile(r"/(Water|Smoke|CO|Gas)_Alarm/(?:Sensor|[A-Za-z]+_gas)_status$")
_NOTIFICATION_TYPES: dict[str, tuple[str, tuple[str, ...]]] = {
    "Water": ("moisture", ("1", "2")),
    "Smoke": ("smoke", ("1", "2")),
    "CO": ("carbon_monoxide", ("1", "2")),
    "Gas": ("gas", ("1", "2", "3", "4")),
}
_TEST_NOTIFICATION = re.compile(r"/(?:Smoke|CO|CO2|Heat|Gas)_Alarm/(?:Alarm|Test)_status$")
# By a binary sensor's announced class and the last level of its topic, the class that it should have.
_MISTAKEN = {
    # rtl_433 calls every contact a matter of safety, and Z-Wave JS UI every tamper switch.
    ("safety", "reed_open"): "opening",
    ("safety", "contact_open"): "opening",
    ("safety", "tamper"): "tamper",
    # Z-Wave's older command classes.
    ("moisture", "contact"): "opening",
    ("safety", "co"): "carbon_monoxide",
}
# Z-Wave's Alarm Sensor class is announced as a problem of any kind. Its unique id ends in its type.
_ALARM_SENSOR = re.compile(r"-156-[0-9]+-state-([0-9]+)$")
_ALARM_SENSOR_TYPES = {"1": "smoke", "2": "carbon_monoxide", "5": "moisture"}


def corrected(entity: Entity, term: Term) -> Entity:
    if alarm := _notification(entity, term):
        return alarm
    return _corrected_switch(entity) if entity.is_binary else _corrected_number(entity)


def _notification(entity: Entity, term: Term) -> Entity | None:
    """Z-Wave JS UI makes a text sensor of a notification with over two states, and gives some no class."""
    tables = (each for each in walk(term) if each.operation == "table")
    pairs = (pair.parts for table in tables for pair in table.parts)
    states = {str(number.value): str(text.value).lower() for number, text in pairs}
    found = _NOTIFICATION.search(entity.topic)
    device_class, on = _NOTIFICATION_TYPES[found[1]] if found else ("", ())
    for number, text in states.items():
        for start, its_class in _ALARM_STATES.items():
            if text.startswith(start):
                device_class, on = its_class, (*on, number)
    if not device_class:
        return None
    read = Switch(sources(term)[0], tuple(sorted(set(on))), tuple(sorted({"0", *states} - set(on))))
    return replace(entity, is_binary=True, device_class=device_class, read=read)


def _corrected_switch(entity: Entity) -> Entity:
    if _TEST_NOTIFICATION.search(entity.topic):
        return replace(entity, is_aside=True)
    if (found := _ALARM_SENSOR.search(entity.id)) and found[1] in _ALARM_SENSOR_TYPES:
        return replace(entity, device_class=_ALARM_SENSOR_TYPES[found[1]])
    last_level = entity.topic.rpartition("/")[2].lower()
    return replace(entity, device_class=_MISTAKEN.get((entity.device_class, last_level), entity.device_class))


def _corrected_number(entity: Entity) -> Entity:
    # Tasmota's SetOption19 and OpenMQTTGateway do not mark their housekeeping.
    if entity.key == "RSSI" or entity.name.startswith("SYS: "):
        return replace(entity, is_aside=True)
    # SetOption19 calls a meter's total its power.
    if entity.device_class == "power" and entity.unit.lower() == "kwh":
        return replace(entity, device_class="energy", unit="kWh")
    # Zigbee2MQTT 1.x calls a plug's power a diagnostic.
    if entity.device_class == "power" and entity.device.startswith("zigbee2mqtt_"):
        return replace(entity, is_aside=entity.is_aside and not entity.key.startswith("power"))
    return entity
