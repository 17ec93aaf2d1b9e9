import json
import random

import pytest

from agent.config import load
from agent.streams import housekeeping
from agent.streams.housekeeping import left_out, left_out_of_topic
from tests.rig.feeding import FedSite, Snapshot

UP = "uplink_message."
# What is watched, and what is left out beside it.
MESSAGES = {
    "The Things Stack": (
        f"{UP}decoded_payload.distance {UP}decoded_payload.frequency",
        f"{UP}f_port {UP}rx_metadata.0.rssi {UP}rx_metadata.0.location.altitude {UP}consumed_airtime"
        f" {UP}settings.frequency {UP}decoded_payload.BatV",
    ),
    "The Things Stack without a decoder": ("", f"{UP}f_cnt {UP}consumed_airtime {UP}locations.user.latitude"),
    "ChirpStack": ("object.level", "dr fCnt fPort rxInfo.0.rfChain txInfo.modulation.lora.bandwidth"),
    "Helium": ("decoded.payload.moisture", "fcnt port dc.balance hotspots.0.lat payload_size"),
    "ThingPark": ("DevEUI_uplink.payload.co2", "DevEUI_uplink.SpFact DevEUI_uplink.LrrLAT"),
    "a flat LoRa message": ("humidity", "fcnt port freq toa dr rssi"),
    "Meshtastic": ("payload.lux", "channel from to id rssi payload.air_util_tx"),
    "rtl_433": ("depth_cm", "id flags freq1 freq2 rssi snr noise battery_ok"),
    "a sound meter": ("noise freq", "rssi"),
    "a Bluetooth gateway": ("tempc", "rssi distance batt volt txpower"),
    "a beacon": ("", "rssi distance txpower"),
    "a tank": ("distance", "rssi uptime"),
    "a Zigbee contact": ("", "battery voltage linkquality"),
    "a Zigbee plug": ("voltage current power", "energy linkquality"),
    "a meter with a backup cell": ("voltage current", "battery"),
    "Shelly": ("apower freq", "id counts.switch_on counts.on_time_rst_ts sys.cfg_rev aenergy.minute_ts"),
    "an inverter": ("battery_voltage battery_current battery_soc pv_power", "total_kwh"),
    "a UPS": ("battery.charge battery.voltage", ""),
    "Tasmota's state": ("", "UptimeSec Heap Sleep LoadAvg MqttCount Berry.HeapUsed Berry.Objects Wifi.RSSI"),
    "a scale": ("load_avg", "uptime"),
    "a Zigbee bulb": ("", "brightness color_temp color_temp_startup color.x color.hue linkquality"),
    "a Zigbee dimmer with a meter": ("power", "brightness linkquality"),
    "a Tasmota bulb": ("", "Heap Dimmer Color White CT Channel.0 Scheme Speed"),
    "a Tasmota dimmer": ("", "UptimeSec Dimmer Speed"),
    "a fan on a dimmer": ("speed dimmer_temperature", "dimmer"),
    "a light sensor": ("brightness", "rssi"),
    "a Zigbee light sensor": ("brightness", "battery linkquality"),
    "a weather station": ("brightness temperature speed", "linkquality"),
    "a colour probe": ("lux brightness color_temp red", ""),
    "a current clamp": ("ct1 ct2", "linkquality"),
    "a feed": ("field1", "entry_id"),
}


@pytest.mark.parametrize("device", MESSAGES)
def test_a_number_is_judged_by_where_it_sits_in_whatever_order(device):
    watched, others = (each.split() for each in MESSAGES[device])
    for seed in range(5):
        names = random.Random(seed).sample(watched + others, len(watched + others))
        assert set(left_out(names)) == set(others)


@pytest.mark.parametrize(
    ("pattern", "topic", "watched"),
    [
        ("homie/#", "homie/barn/air/humidity", True),
        ("homie/#", "homie/barn/$stats/signal", False),
        ("homie/+/$stats/signal", "homie/barn/$stats/signal", True),
        ("N/#", "N/1/system/0/Dc/Battery/Soc", True),
        ("N/1/system/0/Dc/#", "N/1/system/0/Dc/Battery/Voltage", True),
        ("#", "solar/inverter_1/battery_voltage/state", True),
        ("#", "shed/sensor/battery_voltage/state", False),
        ("#", "shellies/ht-1/sensor/battery", False),
        ("#", "wifi-node/sensor/humidity/state", True),
        ("#", "node/wifi/signal", False),
        ("#", "rtl_433/devices/Nexus-TH/1/7/noise", False),
        ("#", "street/noise", True),
        ("#", "zigbee2mqtt/bridge/health", False),
    ],
)
def test_a_bare_number_is_judged_by_its_topic(pattern, topic, watched):
    assert (not left_out_of_topic(pattern, topic, ["value"])) == watched


@pytest.mark.parametrize(
    ("topic", "watched"),
    [("hall/light/ceiling/state", False), ("zigbee2mqtt/hall/set", False), ("garden/light", True)],
)
def test_a_lone_brightness_is_judged_by_its_topic(topic, watched):
    assert (not left_out_of_topic("#", topic, ["brightness"])) == watched


def test_a_wildcard_leaves_lamps_alone_but_for_one_that_it_already_watches(tmp_path, monkeypatch):
    def hear(site, lamp, start):
        for now in range(start, start + 100):
            site.send(lamp, json.dumps({"brightness": now % 7, "color_temp": 370}).encode(), False, now, now)

    (path := tmp_path / "config.yaml").write_text("streams: {z: {topic: z/+}}")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(housekeeping, "_lamp_settings", lambda *_: {})
        hear(before := FedSite(load(path).streams), "z/old", 0)
    site = FedSite(load(path).streams, 100, Snapshot(before, 100))
    hear(site, "z/old", 100)
    hear(site, "z/new", 200)
    assert {name: list(stream.rows.row) for name, stream in site.streams.items()} == {
        "z.old": ["brightness", "color_temp"]
    }


def test_a_total_that_is_reset_each_day_is_still_a_total():
    assert left_out(["kwh"], {"kwh": [hour % 24 for hour in range(200)]}) == {"kwh": "a running total"}
