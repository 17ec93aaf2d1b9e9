"""How simulated devices speak: the topics and payloads of Zigbee2MQTT 2, ESPHome and Tasmota."""

import json
import math
import time
import zlib
from collections.abc import Callable, Iterator
from random import Random
from typing import Any, NamedTuple

from agent.tools.demo.life import DAY, HOUR, MINUTE, Life

Values = dict[str, Any]
Publication = tuple[str, Any, bool]  # topic, text or what becomes JSON, and whether it is retained

BRIDGE = "zigbee2mqtt/bridge/state"
_BRIDGE_ID = "zigbee2mqtt_bridge_0x00124b0029b7c1de"


class Quantity(NamedTuple):
    device_class: str = ""
    unit: str = ""  # a switch has none
    digits: int = 0
    change: float = math.inf  # the least that Zigbee reports before its next heartbeat
    state_class: str = "measurement"
    is_diagnostic: bool = False


QUANTITIES = {
    **dict.fromkeys(["temperature", "flow_temperature"], Quantity("temperature", "°C", 1, 0.3)),
    "return_temperature": Quantity("temperature", "°C", 1),
    "humidity": Quantity("humidity", "%", 1, 3),
    "pressure": Quantity("pressure", "hPa", 1),
    "water_pressure": Quantity("pressure", "bar", 2),
    "illuminance": Quantity("illuminance", "lx"),
    "wind_speed": Quantity("wind_speed", "km/h", 1),
    "power": Quantity("power", "W", 1, 5),
    "current": Quantity("current", "A", 2),
    "voltage": Quantity("voltage", "V"),
    "energy": Quantity("energy", "kWh", 2, 0.1, "total_increasing"),
    "total_water": Quantity("water", "m³", 3, state_class="total_increasing"),
    "flow_rate": Quantity("volume_flow_rate", "L/min", 1),
    "battery": Quantity("battery", "%", is_diagnostic=True),
    "linkquality": Quantity("", "lqi", is_diagnostic=True),
    "wifi_signal": Quantity("signal_strength", "dBm", is_diagnostic=True),
    "battery_low": Quantity("battery", is_diagnostic=True),
    "water_leak": Quantity("moisture"),
    "smoke": Quantity("smoke"),
    "contact": Quantity("door"),
    "occupancy": Quantity("occupancy"),
    "burner": Quantity("running"),
}


def _rounded(values: Values) -> Values:
    return {
        key: round(value, QUANTITIES[key].digits or None) if isinstance(value, float) else value
        for key, value in values.items()
    }


class Device:
    """`read` gives its values. `period` is the longest that it stays quiet while all is well."""

    def __init__(self, name: str, read: Callable[[Life, Random], Values], period: float) -> None:
        self.name, self.read, self.period = name, read, period
        self.serial = f"{zlib.crc32(name.encode()):08x}"
        self.node = name.lower().replace(" ", "-")
        self.due = 0.0

    def announce(self, values: Values) -> Iterator[Publication]:
        raise NotImplementedError

    def availability(self, is_online: bool) -> Publication:
        raise NotImplementedError

    def report(self, life: Life, noise: Random) -> Iterator[Publication]:
        """Called at each step."""
        raise NotImplementedError


class Zigbee(Device):
    """It reports on change and at each heartbeat, always with all its values. Some messages are lost."""

    def __init__(self, name: str, read: Callable[[Life, Random], Values], period: float = HOUR) -> None:
        super().__init__(name, read, period)
        self.topic = f"zigbee2mqtt/{name}"
        self.cached: Values = {}  # what the bridge last heard
        self.timeout = 25 * HOUR  # after which the bridge calls it offline
        self._sent: Values = {}

    def announce(self, values: Values) -> Iterator[Publication]:
        if "battery" not in values:
            self.timeout = 10 * MINUTE
        address = f"0x00158d00{self.serial}"
        states = BRIDGE, f"{self.topic}/availability"
        common = {
            "availability": [{"topic": each, "value_template": "{{ value_json.state }}"} for each in states],
            "availability_mode": "all",
            "device": {
                "identifiers": [f"zigbee2mqtt_{address}"],
                "name": self.name,
                "via_device": _BRIDGE_ID,
            },
            "origin": {"name": "Zigbee2MQTT", "sw": "2.1.3", "url": "https://www.zigbee2mqtt.io"},
            "state_topic": self.topic,
        }
        for key in [*values, "linkquality"]:
            if key == "brightness":
                continue
            component, own = self._entity(key, "brightness" in values)
            name = component if key == "state" else key
            own |= {"object_id": f"{self.node}_{name}", "unique_id": f"{address}_{name}_zigbee2mqtt"}
            yield f"homeassistant/{component}/{address}/{name}/config", common | own, True

    def _entity(self, key: str, is_lamp: bool) -> tuple[str, Values]:
        own: Values = {"value_template": f"{{{{ value_json.{key} }}}}"}
        if key == "state":
            command = {"name": None, "command_topic": f"{self.topic}/set"}
            if is_lamp:
                return "light", command | {"schema": "json", "brightness": True, "brightness_scale": 254}
            return "switch", own | command | {"payload_on": "ON", "payload_off": "OFF"}
        quantity = QUANTITIES[key]
        own |= {"device_class": quantity.device_class} if quantity.device_class else {"name": key.title()}
        if quantity.is_diagnostic:
            own["entity_category"] = "diagnostic"
        if not quantity.unit:
            return "binary_sensor", own | {"payload_on": key != "contact", "payload_off": key == "contact"}
        own["enabled_by_default"] = key not in ("linkquality", "voltage", "current")
        return "sensor", own | {"unit_of_measurement": quantity.unit, "state_class": quantity.state_class}

    def availability(self, is_online: bool) -> Publication:
        return f"{self.topic}/availability", {"state": "online" if is_online else "offline"}, True

    def report(self, life: Life, noise: Random) -> Iterator[Publication]:
        values = self.read(life, noise)
        if life.time < self.due and not any(self._has_moved(*each) for each in values.items()):
            return
        self._sent, self.due = values, life.time + self.period * noise.uniform(0.85, 1.05)
        is_repeated = values.get("water_leak") or values.get("smoke")
        if noise.random() > 0.02 or is_repeated:
            self.cached = _rounded(values | {"linkquality": noise.uniform(60, 140)})
            yield self.topic, self.cached, False

    def _has_moved(self, key: str, value: Any) -> bool:
        last = self._sent.get(key, math.inf)
        return bool(
            abs(value - last) >= QUANTITIES[key].change if isinstance(value, float) else value != last
        )


def bridge_announcement() -> Publication:
    config = {
        "device": {"identifiers": [_BRIDGE_ID], "model": "Bridge", "name": "Zigbee2MQTT Bridge"},
        "device_class": "connectivity",
        "entity_category": "diagnostic",
        "name": "Connection state",
        "payload_off": "offline",
        "payload_on": "online",
        "state_topic": BRIDGE,
        "unique_id": "bridge_0x00124b0029b7c1de_connection_state_zigbee2mqtt",
        "value_template": "{{ value_json.state }}",
    }
    return "homeassistant/binary_sensor/122105_0x00124b0029b7c1de/connection_state/config", config, True


class Esphome(Device):
    """A retained topic for each sensor, with a bare value. A switch is sent only when it changes."""

    def __init__(self, name: str, read: Callable[[Life, Random], Values], period: float = MINUTE) -> None:
        super().__init__(name, read, period)
        self._switches: Values = {}

    def announce(self, values: Values) -> Iterator[Publication]:
        for key in [*values, "wifi_signal"]:
            quantity = QUANTITIES[key]
            component = "sensor" if quantity.unit else "binary_sensor"
            config: Values = {"dev_cla": quantity.device_class, "name": key.replace("_", " ").capitalize()}
            if quantity.unit:
                config |= {"unit_of_meas": quantity.unit, "stat_cla": quantity.state_class}
            if quantity.is_diagnostic:
                config["ent_cat"] = "diagnostic"
            config |= {
                "stat_t": f"{self.node}/{component}/{key}/state",
                "avty_t": f"{self.node}/status",
                "uniq_id": f"ESP{component}{key}",  # by default it is not unique among nodes
                "dev": {"ids": f"a4cf{self.serial}", "name": self.name, "sw": "esphome v2024.12.2"},
            }
            yield f"homeassistant/{component}/{self.node}/{key}/config", config, True

    def availability(self, is_online: bool) -> Publication:
        return f"{self.node}/status", "online" if is_online else "offline", True

    def report(self, life: Life, noise: Random) -> Iterator[Publication]:
        if life.time < self.due:
            return
        self.due = life.time + self.period
        values = self.read(life, noise)
        if life.time % (10 * MINUTE) < self.period:
            values["wifi_signal"] = noise.gauss(-67, 3)
        for key, value in values.items():
            if not isinstance(value, bool):
                yield f"{self.node}/sensor/{key}/state", f"{value:.{QUANTITIES[key].digits}f}", True
            elif self._switches.get(key) != value:
                self._switches[key] = value
                yield f"{self.node}/binary_sensor/{key}/state", "ON" if value else "OFF", True


class Tasmota(Device):
    """A metering plug, with Tasmota's own discovery."""

    def __init__(self, name: str, read: Callable[[Life, Random], Values], period: float = 5 * MINUTE) -> None:
        super().__init__(name, read, period)
        self.node = f"tasmota_{self.serial[2:].upper()}"
        self._day, self._yesterday, self._at_midnight, self._at_last = -1, 0.0, 0.0, 0.0

    def announce(self, values: Values) -> Iterator[Publication]:
        mac = f"84F3{self.serial.upper()}"
        config: Values = {"dn": self.name, "fn": [self.name, *[None] * 7], "hn": self.node, "mac": mac}
        config |= {"md": "NOUS A1T", "ty": 0, "if": 0, "ofln": "Offline", "onln": "Online", "sw": "14.3.0"}
        config |= {"state": ["OFF", "ON", "TOGGLE", "HOLD"], "t": self.node, "ft": "%prefix%/%topic%/"}
        config |= {"tp": ["cmnd", "stat", "tele"], "rl": [1, *[0] * 7], "swc": [-1] * 8, "swn": [None] * 8}
        config |= {"btn": [0] * 8, "so": {"4": 0, "30": 0, "114": 0}, "lk": 0, "lt_st": 0, "ver": 1}
        self._at_midnight = self._at_last = values["energy"]
        yield f"tasmota/discovery/{mac}/config", config, True
        sensors = {"Time": "2025-01-06T10:00:00", "ENERGY": self._energy(values)}
        yield f"tasmota/discovery/{mac}/sensors", {"sn": sensors, "ver": 1}, True

    def availability(self, is_online: bool) -> Publication:
        return f"tele/{self.node}/LWT", "Online" if is_online else "Offline", True

    def report(self, life: Life, noise: Random) -> Iterator[Publication]:
        if life.time < self.due:
            return
        self.due = life.time + self.period
        values, clock = self.read(life, noise), time.localtime(life.time)
        if clock.tm_yday != self._day:
            self._day, self._yesterday = clock.tm_yday, values["energy"] - self._at_midnight
            self._at_midnight = values["energy"]
        stamp, up = {"Time": time.strftime("%Y-%m-%dT%H:%M:%S", clock)}, int(life.time - life.start + DAY)
        state = {"UptimeSec": up, "Heap": noise.randint(24, 26), "LoadAvg": 19, "POWER": "ON"}
        yield f"tele/{self.node}/STATE", stamp | state | {"Wifi": {"RSSI": noise.randint(58, 70)}}, False
        yield f"tele/{self.node}/SENSOR", stamp | {"ENERGY": self._energy(values)}, False
        self._at_last = values["energy"]

    def _energy(self, values: Values) -> Values:
        power, total = values["power"], values["energy"]
        factor = 0.97 if power > 500 else 0.72 if power > 1 else 0
        apparent = power / factor if factor else 0
        return {
            "TotalStartTime": "2024-11-02T14:21:07",
            "Total": round(total, 3),
            "Yesterday": round(self._yesterday, 3),
            "Today": round(total - self._at_midnight, 3),
            "Period": round(1000 * (total - self._at_last)),
            "Power": round(power),
            "ApparentPower": round(apparent),
            "ReactivePower": round(apparent * math.sqrt(1 - factor**2)),
            "Factor": factor,
            "Voltage": round(values["voltage"]),
            "Current": round(apparent / values["voltage"], 3),
        }


def encode(payload: Any) -> bytes:
    is_text = isinstance(payload, str)
    return (payload if is_text else json.dumps(payload, ensure_ascii=False, separators=(",", ":"))).encode()
