"""A field's name is a hint, and its readings bear it out or overrule it."""

import random

import pytest

from agent.blocks import Block
from agent.config import StreamSettings
from agent.streams import saved
from agent.streams.stream import Stream
from tests.rig.feeding import FedSite, Snapshot

NOW = 1_800_000_000


def about(level, spread):
    return lambda n: round(level + random.Random(f"{level}{n}").uniform(-spread, spread), 2)


def steady(level):
    return lambda n: level


def counting(start, step):
    return lambda n: start + step * (n // 2)


def every(samples, *levels):
    return lambda n: levels[n // samples % len(levels)]


# What is watched, and what is left out beside it.
DEVICES = {
    "a UPS": ({"battery.runtime": steady(2400), "battery.charge": steady(100)}, {"ups.productid": steady(2)}),
    "a BMS": (
        {"total_voltage": steady(53.1), "battery_ma": about(0, 900)},
        {"total_runtime": counting(9000, 5), "cell_voltage_limit": steady(3.65)},
    ),
    "a home battery": (
        {"battery_w": steady(0), "total_load_w": steady(300)},
        {"today_kwh": lambda n: n % 50},
    ),
    "a hybrid inverter": (
        {"pv_power": about(900, 90), "battery_level": steady(100)},
        {"export_limit": steady(5)},
    ),
    "a weather station": ({"solar_w_m2": about(90, 9), "gust_start": about(4, 2)}, {"battery": steady(80)}),
    "a camper's battery": ({"temp": about(9, 1), "battery_voltage": steady(12.8)}, {}),
    "a water meter": (
        {"flow_temperature_c": about(9, 1)},
        {
            "total_m3": counting(120, 0.01),
            "target_m3": every(90, 118.2, 120.1),
            "transmit_period_s": steady(8),
        },
    ),
    "a heat cost allocator": (
        {"room_temperature_c": about(20, 1)},
        {"consumption_at_set_date_hca": steady(410), "last_month_kwh": steady(9), "unit_price": about(3, 1)},
    ),
    "a video recorder": (
        {"yard.camera_fps": about(5, 0.1), "tpu.inference_speed": about(8, 0.2)},
        {
            "yard.ffmpeg_pid": every(50, 320, 9150),
            "cpu_usages.320.cpu": about(2, 1),
            "tpu.detection_start": lambda n: n % 2 * (NOW + n),
        },
    ),
    "a server": (
        {"cpu": about(20, 5), "mem_used": about(1.7e9, 1e7), "gpu_clock": about(900, 200)},
        {"last_backup": lambda n: NOW + n // 60 * 86400, "pid": every(70, 812, 77)},
    ),
    "a ping": ({"ms": about(20, 5)}, {"seq": lambda n: n % 4}),
    "a door counter": ({"count": every(2, 3, 5, 4, 2)}, {"packets": lambda n: n}),
    "a controller": ({"pid": about(40, 5)}, {"setpoint": every(5, 18, 21), "target_temp": every(30, 18, 21)}),
    "a radar": ({"target_distance": about(150, 40)}, {"motion_timeout": steady(30)}),
    "a node that sleeps": ({"temp": about(9, 1)}, {"uptime": about(3000, 200), "vbat": about(3.9, 0.1)}),
    "a Zigbee sensor that runs down": (
        {"temperature": about(20, 1)},
        {"battery": lambda n: 100 - n // 3, "voltage": lambda n: 3100 - 3 * n, "linkquality": about(90, 50)},
    ),
    "a plug that is reset": ({"power": about(60, 9)}, {"energy": lambda n: 50 if n < 60 else n - 60}),
}


@pytest.mark.parametrize("device", DEVICES)
def test_a_device_has_its_readings_watched_and_its_bookkeeping_listed(bench, device):
    b, (watched, others) = bench(alert_on="unusual"), DEVICES[device]
    for n in range(200):
        b.send({name: reading(n) for name, reading in (watched | others).items()}, after=60)
    assert set(b.health().fields) == set(watched)
    assert set(b.site.streams["s"].rows.left_out) == set(others)
    assert b.alerts == []


SAGS = {
    "battery_mv": lambda n: about(3570, 20)(n) if n < 150 else 3060,
    "battery": lambda n: 3.92 if n < 150 else 3.3,
    "total": lambda n: 53.0 if n < 150 else 46.0,
    "runtime": lambda n: min(2400 + n, 2420, 5420 - 20 * n),
}


@pytest.mark.parametrize("name", SAGS)
def test_a_field_that_was_left_out_alerts_as_it_sags_also_after_a_restart(bench, name):
    b = bench(alert_on="unusual")
    for n in range(200):
        if n == 140:
            assert b.health().fields == ("temp",)
            b.site = FedSite(b.site.settings, b.now, Snapshot(b.site, b.now), events=b.events)
        b.send({"temp": about(20, 1)(n), name: SAGS[name](n)}, after=60)
    assert b.health().fields == ("temp", name)
    assert [(alert.named, alert.moves[0].how) for alert in b.alerts] == [([name], "down")]
    assert b.site.streams["s"].rows.left_out == {}


@pytest.mark.parametrize("name", SAGS)
def test_a_bare_number_under_a_wildcard_gets_its_stream_and_alerts_as_it_sags(bench, name):
    b = bench(topic="shed/#", alert_on="unusual")
    for n in range(200):
        assert n != 140 or list(b.router.unwatched) == [f"s.{name}"]
        b.send(SAGS[name](n), f"shed/{name}", after=60)
    assert [alert.stream for alert in b.alerts] == [f"s.{name}"]
    assert b.router.unwatched == {}


def test_bare_numbers_are_judged_by_their_readings(bench):
    b = bench(topic="#")
    sent = {"total_voltage": steady(53), "count": about(9, 3), "total": counting(7, 1), "seen": steady(NOW)}
    for n in range(60):
        for name, reading in sent.items():
            b.send(reading(n), f"bank/{name}")
    assert set(b.site.streams) == {"s.bank.total_voltage", "s.bank.count"}


def test_a_battery_that_sags_as_a_probe_fails_leads_one_alert(bench):
    b = bench()
    for n in range(420):
        b.send({"soil": about(30, 1)(n) - 40 * (n >= 400), "battery_mv": 3570 if n < 417 else 3060})
    assert [alert.named for alert in b.alerts] == [["battery_mv", "soil"]]


def test_a_field_that_shows_late_what_it_is_costs_the_others_no_learning(bench):
    b = bench()
    for n in range(520):
        if n == 440:
            b.site = FedSite(b.site.settings, b.now, Snapshot(b.site, b.now), events=b.events)
        total = 46 if n >= 500 else about(53, 0.3)(n) if n >= 400 else 53
        b.send({"temp": about(20, 1)(n) + 9 * (n >= 460), "total": total})
        assert n < 400 or b.health().state == "watching"
    assert [alert.named for alert in b.alerts] == [["temp"], ["total"]]


def test_a_sagging_battery_does_not_oust_a_meters_total(bench):
    b = bench()
    for n in range(200):
        b.send({"total_m3": 7 + n // 9, "battery_mv": SAGS["battery_mv"](n)})
    assert b.health().fields == ("total_m3", "battery_mv")


@pytest.mark.parametrize("size", [1, 7, 200])
def test_a_late_field_sags_at_the_same_sample_however_blocks_are_cut(size):
    stream = Stream("s", StreamSettings(topic="t"))
    samples = [
        {"temp": n % 3} | ({"battery_mv": 3500 if n < 150 else 3000} if n > 50 else {}) for n in range(200)
    ]
    block = Block.of_readings(samples, range(200), range(NOW, NOW + 200))
    found = [each for at in range(0, 200, size) for each in stream.take(block[at : at + size]).findings]
    assert [(each.named, each.at.sample) for each in found] == [(["battery_mv"], 152)]


def test_older_state_keeps_its_fields_and_takes_in_one_that_was_misjudged(bench):
    b = bench()
    for n in range(40):
        b.send({"temp": n % 3})
    stream = b.site.streams["s"]
    parts = saved.export(stream, b.now)
    rows = parts["rows"].facts
    del rows["doubts"]
    rows["row"] = rows["row"] | {"ffmpeg_pid": 320, "joined": 1}
    rows["counters"] = {"joined": [1, 8], "litres": [9, 0]}
    rows["ignored"] = {"battery_w": "the sensor's own battery"}
    saved.restore(stream, parts, b.now)
    for n in range(40):
        b.send({"temp": n % 3, "ffmpeg_pid": 320, "joined": n % 2, "litres": 9 + n, "battery_w": n % 7})
    assert b.health().fields == ("temp", "ffmpeg_pid", "joined", "battery_w")
