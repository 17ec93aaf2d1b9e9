"""A simulated house of 40 devices, as its broker hears it. The same start and seed give the same messages.

>>> house = SimulatedHouse(start=1_767_571_200, faults={"leak": 1_767_571_500})
>>> [m.topic for m in house.until(1_767_572_000) if b'"water_leak":true' in m.payload]
['zigbee2mqtt/Under sink']
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from random import Random
from typing import NamedTuple

from agent.tools.demo import firmware
from agent.tools.demo.firmware import Device, Esphome, Publication, Tasmota, Values, Zigbee
from agent.tools.demo.life import DAY, HOUR, MINUTE, STEP, Life

# Each lasts from its time on.
FAULTS = {
    "leak": "Under sink is wet",
    "freezer_warms": "the freezer's door is ajar, so it runs without rest and still warms",
    "compressor_dies": "the freezer never runs again",
    "battery_dies": "Bedroom stops reporting, without warning",
    "weak_battery": "the battery of Attic hovers near empty",
    "bridge_dies": "Zigbee2MQTT stops",
    "drip": "9 litres an hour pass the water meter",
}

Read = Callable[[Life, Random], Values]


class Message(NamedTuple):
    time: float
    topic: str
    payload: bytes
    retained: bool  # as published. A subscriber sees that flag only on what it gets when it subscribes.


def _battery(life: Life, name: str) -> float:
    if name == "Attic" and life.has("weak_battery"):
        return max(1.0, 12 + 4 * life.daily(15) + 2 * life.wander("weak", DAY))
    full = 62 + sum(name.encode()) % 38
    return max(30.0, full - (life.time - life.start) / (9 * DAY) + life.wander(f"{name} battery", DAY / 3))


def _thermometer(name: str, temperature: Callable[[Life], float], damp: Callable[[Life], float]) -> Device:
    def read(life: Life, noise: Random) -> Values:
        own = life.wander(name, 7 * HOUR)
        humidity = damp(life) + 0.5 * life.outside + 2 * life.wander("damp", 1.5 * DAY) - own
        return {
            "temperature": noise.gauss(temperature(life) + 0.2 * own, 0.03),
            "humidity": min(99.0, noise.gauss(humidity, 0.3)),
            "battery": _battery(life, name),
        }

    return Zigbee(name, read)


def _room(name: str, offset: float, sun: float, habit: str, warms: float, damps: float) -> Device:
    use = 0.0

    def temperature(life: Life) -> float:
        nonlocal use
        use += ((habit in life.doing) - use) / 25
        return life.inside + offset + sun * life.sun + warms * use

    return _thermometer(name, temperature, lambda _: 45 + damps * use)


def _switch(name: str, key: str, is_on: Callable[[Life], bool], period: float = HOUR) -> Device:
    extra = {"battery_low": False} if key in ("water_leak", "smoke") else {}
    return Zigbee(name, lambda life, _: {key: is_on(life), "battery": _battery(life, name), **extra}, period)


def _door(name: str, habit: str) -> Device:
    return _switch(name, "contact", lambda life: habit not in life.doing)


def _motion(name: str, habit: str) -> Device:
    return _switch(name, "occupancy", lambda life: habit in life.doing)


def _lamp(name: str, habit: str) -> Device:
    def read(life: Life, _: Random) -> Values:
        return {"state": "ON" if habit in life.doing else "OFF", "brightness": 254 if life.hour < 21 else 90}

    return Zigbee(name, read, 12 * HOUR)


def _metered(load: str) -> Read:
    def read(life: Life, noise: Random) -> Values:
        volts = noise.gauss(231 - 2 * life.daily(18) + 1.5 * life.wander("grid", 3 * HOUR), 0.6)
        power = life.watts[load] * noise.gauss(1, 0.01)
        return {"power": power, "current": power / volts, "voltage": volts, "energy": life.energy[load]}

    return read


def _plug(name: str, load: str) -> Device:
    read = _metered(load)
    return Zigbee(name, lambda life, noise: read(life, noise) | {"state": "ON"}, 10 * MINUTE)


def _boiler(life: Life, noise: Random) -> Values:
    return {
        "flow_temperature": noise.gauss(life.flow, 0.2),
        "return_temperature": noise.gauss(life.inside + 0.7 * (life.flow - life.inside), 0.2),
        "water_pressure": noise.gauss(1.35 + 0.006 * life.flow, 0.01),
        "burner": bool(life.burner),
    }


def _weather(life: Life, noise: Random) -> Values:
    return {
        "temperature": noise.gauss(life.outside, 0.1),
        "humidity": min(100.0, noise.gauss(80 - 22 * life.sun + 8 * life.wander("damp", 1.5 * DAY), 1)),
        "pressure": noise.gauss(1013 + 9 * life.wander("highs", 2.5 * DAY), 0.1),
        "illuminance": 40_000 * life.sun,
        "wind_speed": 8 * math.exp(0.7 * life.wander("wind", DAY / 2)) * noise.lognormvariate(0, 0.3),
    }


def _devices() -> list[Device]:
    return [
        _room("Living room", 0.4, 1.8, "tv", 0.6, 2),
        _room("Küche oben", 0.2, 0.6, "cooking", 2.5, 18),
        _room("Bedroom", -2, 0.3, "airing", -6, -10),
        _room("Kinderzimmer", -0.3, 1.2, "evening", 0.5, 3),
        _room("Office", -0.8, 0.8, "work", 1.4, 3),
        _thermometer(
            "Bathroom", lambda life: life.inside + 2 * life.steam, lambda life: 50 + 45 * life.steam
        ),
        _thermometer("Cellar", lambda life: 11 + 0.15 * life.outside, lambda _: 64),
        _thermometer("Attic", lambda life: 5 + 0.7 * life.outside + 6 * life.sun, lambda _: 58),
        _thermometer("Inside the fridge", lambda life: life.fridge.temperature, lambda _: 55),
        _thermometer("Inside the freezer", lambda life: life.freezer.temperature, lambda _: 48),
        _switch("Under sink", "water_leak", lambda life: life.has("leak")),
        _switch("Laundry floor", "water_leak", lambda _: False),
        _switch("Boiler room floor", "water_leak", lambda _: False, 6 * HOUR),
        _switch("Behind the bath", "water_leak", lambda _: False, 12 * HOUR),
        _switch("Hall smoke detector", "smoke", lambda _: False, 4 * HOUR),
        _switch("Landing smoke detector", "smoke", lambda _: False, 4 * HOUR),
        _switch("Rauchmelder Keller", "smoke", lambda _: False, 12 * HOUR),
        _door("Front door", "front door"),
        _door("Back door", "back door"),
        _door("Bedroom window", "airing"),
        _door("Garage door", "garage"),
        _motion("Hall motion", "hall"),
        _motion("Landing motion", "landing"),
        _motion("Garage motion", "garage"),
        _lamp("Sofa lamp", "evening"),
        _lamp("Hall light", "hall"),
        _lamp("Kitchen light", "cooking"),
        _lamp("Desk lamp", "work"),
        _lamp("Bedside lamp", "reading"),
        _lamp("Garage light", "garage"),
        _plug("Fridge", "fridge"),
        _plug("TV", "tv"),
        _plug("Dishwasher", "dishes"),
        Tasmota("Freezer", _metered("freezer")),
        Tasmota("Washing machine", _metered("washing")),
        Tasmota("Desk", _metered("desk")),
        Esphome("Boiler", _boiler),
        Esphome(
            "Water meter", lambda life, _: {"total_water": life.water, "flow_rate": life.litres_a_minute}
        ),
        Esphome("Electricity meter", _metered("house")),
        Esphome("Weather station", _weather, 5 * MINUTE),
    ]


# These have power only during a habit, as they are switched at the wall.
_AT_THE_WALL = {"Bedside lamp": "reading", "Garage light": "garage"}
_WIFI_DROPS_A_DAY = 0.15  # of each device, for a few minutes


class SimulatedHouse:
    """`faults` gives the time of each of FAULTS that befalls it. `least_period` slows the chattiest."""

    def __init__(
        self, start: float, seed: int = 0, faults: Mapping[str, float] | None = None, least_period: float = 0
    ) -> None:
        self.devices = _devices()
        self.faults = dict(faults or {})
        self._life = Life(start - STEP, seed, self.faults)
        self._noise = {each.name: Random(f"{seed} {each.name}") for each in self.devices}
        self._online: dict[str, bool] = {}
        self._reached = dict.fromkeys(self._noise, start)  # when each last had power
        self._back_at = dict.fromkeys(self._noise, start)  # on the Wi-Fi
        self._restart = start + Random(seed).randrange(HOUR, 7 * DAY)
        self._is_bridged = False
        self._life.step()
        announced = [firmware.bridge_announcement()]
        for device in self.devices:
            device.period = max(device.period, least_period)
            announced += device.announce(device.read(self._life, self._noise[device.name]))
        self._ready = deque(
            Message(start, topic, firmware.encode(body), True) for topic, body, _ in announced
        )
        self._publish()

    def until(self, end: float) -> Iterator[Message]:
        """In order of time, from where the last call stopped. The announcements come first, at `start`."""
        while True:
            while not self._ready:
                self._life.step()
                self._publish()
            if self._ready[0].time >= end:
                return
            yield self._ready.popleft()

    def _publish(self) -> None:
        now = self._life.time
        spoken = [(now, each) for each in self._bridge()]
        for place, device in enumerate(self.devices, 1):
            says = self._zigbee(device) if isinstance(device, Zigbee) else self._wifi(device)
            spoken += ((now + place * STEP / (len(self.devices) + 1), each) for each in says)
        self._ready += (Message(at, topic, firmware.encode(body), kept) for at, (topic, body, kept) in spoken)

    def _bridge(self) -> Iterator[Publication]:
        """It restarts once a week, and then repeats what it last heard of each device."""
        life = self._life
        is_up = not life.has("bridge_dies") and (life.time - self._restart) % (7 * DAY) >= MINUTE
        if is_up == self._is_bridged:
            return
        self._is_bridged = is_up
        yield firmware.BRIDGE, {"state": "online" if is_up else "offline"}, True
        for device in self.devices:
            if is_up and isinstance(device, Zigbee) and device.cached:
                yield device.availability(self._online[device.name])
                yield device.topic, device.cached, False

    def _zigbee(self, device: Zigbee) -> Iterator[Publication]:
        life, name = self._life, device.name
        has_power = name not in _AT_THE_WALL or _AT_THE_WALL[name] in life.doing
        if name == "Bedroom" and life.has("battery_dies"):
            has_power = False
        if has_power:
            self._reached[name] = life.time
        if self._is_bridged:
            yield from self._set_online(device, life.time - self._reached[name] < device.timeout)
            if has_power:
                yield from device.report(life, self._noise[name])

    def _wifi(self, device: Device) -> Iterator[Publication]:
        now, noise = self._life.time, self._noise[device.name]
        if noise.random() < _WIFI_DROPS_A_DAY * STEP / DAY:
            self._back_at[device.name] = now + 2 * MINUTE * noise.lognormvariate(0, 0.8)
        is_online = now >= self._back_at[device.name]
        yield from self._set_online(device, is_online)
        if is_online:
            yield from device.report(self._life, noise)

    def _set_online(self, device: Device, is_online: bool) -> Iterator[Publication]:
        if self._online.get(device.name) != is_online:
            self._online[device.name] = is_online
            yield device.availability(is_online)
