"""Announcements in the shape that Zigbee2MQTT gives them."""

BRIDGE = "zigbee2mqtt/bridge/state"
ON_OFF = {"payload_on": True, "payload_off": False}
ENTITIES = {
    "water_leak": ("binary_sensor", {"device_class": "moisture", **ON_OFF}),
    "rain": ("binary_sensor", {"device_class": "moisture", **ON_OFF}),
    "smoke": ("binary_sensor", {"device_class": "smoke", **ON_OFF}),
    "gas": ("binary_sensor", {"device_class": "gas", **ON_OFF}),
    "carbon_monoxide": ("binary_sensor", {"device_class": "carbon_monoxide", **ON_OFF}),
    "sos": ("binary_sensor", {"device_class": "safety", **ON_OFF}),
    "contact": ("binary_sensor", {"device_class": "door", "payload_on": False, "payload_off": True}),
    "battery_low": ("binary_sensor", {"device_class": "battery", "entity_category": "diagnostic", **ON_OFF}),
    "battery": (
        "sensor",
        {"device_class": "battery", "unit_of_measurement": "%", "entity_category": "diagnostic"},
    ),
    "linkquality": ("sensor", {"unit_of_measurement": "lqi", "entity_category": "diagnostic"}),
    "temperature": ("sensor", {"device_class": "temperature", "unit_of_measurement": "°C"}),
    "power": ("sensor", {"device_class": "power", "unit_of_measurement": "W"}),
    "humidity": ("sensor", {"device_class": "humidity", "unit_of_measurement": "%"}),
    "energy": (
        "sensor",
        {"device_class": "energy", "unit_of_measurement": "kWh", "state_class": "total_increasing"},
    ),
}


def announcements(name, *keys, address=None, own_availability=False, **more):
    """By topic."""
    address = address or "0x" + name.encode().hex()
    available = [BRIDGE, *[f"zigbee2mqtt/{name}/availability"] * own_availability]
    return {
        f"homeassistant/{ENTITIES[key][0]}/{address}/{key}/config": {
            "availability": [
                {"topic": each, "value_template": "{{ value_json.state }}"} for each in available
            ],
            "availability_mode": "all",
            "device": {"identifiers": [f"zigbee2mqtt_{address}"], "name": name},
            "state_topic": f"zigbee2mqtt/{name}",
            "unique_id": f"{address}_{key}_zigbee2mqtt",
            "value_template": "{{ value_json." + key + " }}",
            **ENTITIES[key][1],
            **more,
        }
        for key in keys
    }
