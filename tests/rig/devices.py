"""Simulated devices, as (seconds, topic, payload) in the form that each one's firmware sends."""

import json
import math
import random

HOUR, DAY = 3600, 86_400
FRIDGE_FAULTS = ("never stops", "never starts", "draws more", "runs longer")


def fridge_power(seed, until, fault=None, fault_at=math.inf):
    """Watts, each minute. The seed picks the fridge: its size, its cycle, and whether it defrosts."""
    rng = random.Random(seed)
    watts, period, duty = rng.uniform(60, 140), rng.uniform(35, 80) * 60, rng.uniform(0.28, 0.5)
    defrost_at = rng.choice([math.inf, rng.uniform(8, 12) * HOUR])
    phase, began, ends = "rest", 0, 0
    for now in range(0, until, 60):
        broken = fault if now >= fault_at else None
        if now >= ends:
            share = 0.85 if broken == "runs longer" else duty * (1 + 0.15 * math.sin(math.tau * now / DAY))
            if phase == "run" and now > defrost_at:
                phase, length, defrost_at = "defrost", 20 * 60, now + 10 * HOUR
            elif phase == "run":
                phase, length = "rest", period * (1 - share)
            else:  # now and then the door was open
                phase, length = "run", period * share * (1.6 if rng.random() < 0.08 else 1)
            began, ends = now, now + length * rng.lognormvariate(0, 0.15)
        running = watts * (1.4 if broken == "draws more" else 1) + rng.gauss(0, 1.5)
        powers = {
            "rest": rng.gauss(1.5, 0.3),
            "run": running * (1 + 0.15 * math.exp((began - now) / 200)),
            "defrost": rng.gauss(180, 2),
        }
        power = {"never stops": running, "never starts": powers["rest"]}.get(broken, powers[phase])
        yield now, round(power + 10 * (rng.random() < 0.005))  # the lamp


def tasmota_fridge(*arguments):
    total = 41.2
    for now, power in fridge_power(*arguments):
        total += power / 60_000
        volts = 231 + round(4 * math.sin(now / 9000))
        energy = {"TotalStartTime": "2026-01-05T18:00:00", "Total": round(total, 3), "Period": power // 60}
        energy |= {"Power": power, "Factor": 0.9, "Voltage": volts, "Current": round(power / volts / 0.9, 3)}
        clock = f"2026-03-{1 + now // DAY:02}T{now % DAY // HOUR:02}:{now % HOUR // 60:02}:00"
        yield now, "tele/fridge/SENSOR", json.dumps({"Time": clock, "ENERGY": energy})


def zigbee2mqtt(until, fault_at):
    """Two thermometers that follow the day, a lamp and the bridge. The cellar floods."""
    rng, now = random.Random(0), 0
    while (now := now + rng.randint(60, 1200)) < until:
        for room, warmth in (("cellar", 12), ("living room", 21)):
            wet = 25 * (room == "cellar" and now >= fault_at)
            state = {
                "temperature": round(rng.gauss(warmth + math.sin(math.tau * now / DAY), 0.05), 2),
                "humidity": round(rng.gauss(55 + wet, 0.5), 1),
                "battery": 97,
                "linkquality": rng.randint(60, 140),
            }
            yield now, f"zigbee2mqtt/{room}", json.dumps(state)
        yield now, "zigbee2mqtt/lamp", json.dumps({"state": "ON", "brightness": rng.randint(1, 254)})
        yield now, "zigbee2mqtt/bridge/state", '{"state": "online"}'


def esphome(until, fault_at):
    """The boiler's return runs cold and the soil dries out. Sensors fail now and then."""
    rng = random.Random(0)
    for now in range(0, until, 60):
        broken = now >= fault_at
        for topic, value, failure in [
            ("boiler/sensor/flow_temperature", 61, "85.0"),
            ("boiler/sensor/return_temperature", 35 if broken else 48, "nan"),
            ("greenhouse/sensor/soil_moisture", 22 if broken else 40, "nan"),
            ("greenhouse/sensor/air_temperature", 19, "nan"),
        ]:
            yield now, f"{topic}/state", failure if rng.random() < 0.01 else f"{rng.gauss(value, 0.4):.1f}"
        yield now, "greenhouse/sensor/uptime/state", str(now)
