"""Fields that come late or seldom, and fields that stop while their device talks on."""

import math
import random

import pytest

from agent.alerts.alert import to_message
from tests.rig.feeding import FedSite, Snapshot


def test_a_rare_field_joins_at_its_third_report_and_replaces_a_total(bench):
    b = bench()
    for n in range(120):
        b.send({"apower": 100 + n} if n % 40 == 39 else {"aenergy": {"total": n}})
    assert b.health().fields == ("apower",)


def test_a_rare_field_is_found_among_nothing_but_housekeeping(bench):
    b = bench()
    for n in range(200):
        b.send({"level": n} if n % 40 == 39 else {"rssi": -n})
    assert b.health().fields == ("level",)


def test_a_rare_fields_reports_add_up_across_restarts(bench):
    b = bench()
    for n in range(100):
        b.send({"temp": n % 7} | ({"flow": n} if n in (50, 90) else {}))
    b.site = FedSite(b.site.settings, b.now, Snapshot(b.site, b.now))
    b.send({"flow": 3})
    assert b.health().fields == ("temp", "flow")


def test_the_long_memory_judges_a_rare_field(bench):
    b, rng = bench(alert_on="unusual"), random.Random(0)
    for n in range(12 * 144):
        level = {"level": rng.gauss(50 if n < 11 * 144 else 5, 1)} if n % 18 == 17 else {}
        b.send({"temp": rng.gauss(20, 1)} | level, after=600)
    found = [(alert.named[0], alert.at.sample > 10 * 144) for alert in b.alerts if alert.departures]
    assert found == [("level", True)]


@pytest.mark.parametrize("seed", range(4))
def test_line_noise_makes_no_field(bench, seed):
    b, rng = bench(), random.Random(seed)

    def line(n):
        text = f"temp:{rng.gauss(20, 1):.1f},humidity:{rng.gauss(50, 1):.1f}"
        at, to = sorted(rng.sample(range(len(text)), 2))
        flipped = text[:at] + chr(ord(text[at]) ^ 1 << rng.randrange(5)) + text[at + 1 :]
        damaged = [text[at:], text[:at] + text[to:], text[:at] + text, flipped, text[:at] + text[at + 1 :]]
        return rng.choice(damaged) if n > 40 and rng.random() < 0.02 else text

    for start in range(0, 8000, 500):
        b.send("\n".join(map(line, range(start, start + 500))))
    assert b.health().fields == ("temp", "humidity")


def test_a_total_that_rises_and_falls_is_watched(bench):
    b = bench()
    for n in range(120):
        b.send({"temp": n % 5, "consumption": n // 9 if n < 40 else n % 3, "total_kwh": n // 9})
    assert b.health().fields == ("temp", "consumption")


def test_a_device_that_talks_without_its_named_field_is_not_silent_but_a_day_without_it_is_told(bench):
    b = bench(fields=["apower"])
    for n in range(700):
        b.send({"apower": n} if n < 20 else {"total": n}, after=120)
    assert b.kinds == []
    for n in range(100):
        b.send({"total": n}, after=120)
    assert b.health().state != "silent"
    b.send({"apower": 1}, after=120)
    assert [alert.summary for alert in b.alerts] == [
        "s: no good reading of apower for 24 h, though the device still reports",
        "s: readings of apower are back after 26 h",
    ]


@pytest.mark.parametrize(
    ("fields", "failed", "minutes"),
    [
        ({"a": {}, "b": {"ignore": -127}}, {"a": 1, "b": -127}, 10),
        (["a", "b"], {"a": 1}, 61),
        (["b"], {"a": 1}, 61),
        ([], {"a": 1}, 61),
    ],
)
def test_a_probe_that_fails_beside_another_is_named_once(bench, fields, failed, minutes):
    b = bench(**{"fields": fields} if fields else {})
    for n in range(400):
        b.send({"a": 1, "b": 2} if n < 150 else failed, after=60)
    assert [(each.kind, each.fields, each.lasted) for each in b.alerts] == [("silent", ("b",), 60 * minutes)]
    assert b.site.call_fine(b.alerts[0], 0.0) == "s: a gap in b now alerts after 6.2 h"


@pytest.mark.parametrize("good", [0, 3, 50])
def test_a_lone_probe_that_gives_only_errors_is_told_of_once(bench, good):
    b = bench(fields={"value": {"valid": [0, 100]}})
    for n in range(100):
        b.send(20 if n < good else -127, after=60)
    assert b.kinds == ["silent"]


def test_an_outage_of_the_device_is_not_blamed_on_a_field(bench):
    b = bench(fields=["a", "b"])
    for n in range(400):
        b.send({"a": 1, "b": 2} if n % 30 == 0 else {"a": 1}, after=3 * 86400 if n == 200 else 60)
    assert [(alert.kind, alert.fields) for alert in b.alerts] == [("silent", ()), ("resumed", ())]


def inverter(b, days, has_temperature=True):
    """From dawn. At night it tells only that its power is 0."""
    for step in range(days * 288):
        sun = max(0.0, math.sin(2 * math.pi * step / 288))
        b.send(
            {"power": round(3000 * sun)} | ({"temp": 20 + step % 7} if sun and has_temperature else {}),
            after=300,
        )
    return [to_message(alert) for alert in b.alerts if alert.kind == "silent"]


@pytest.mark.parametrize("settings", [{}, {"fields": ["power", "temp"]}])
def test_a_field_that_is_absent_each_night_is_no_fault_until_it_stays_away(bench, settings):
    b = bench(**settings)
    assert inverter(b, 1) == []
    b.site = FedSite(b.site.settings, b.now, Snapshot(b.site, b.now), b.site.events)
    assert inverter(b, 4) == []
    assert [alert["silent_fields"] for alert in inverter(b, 3, has_temperature=False)] == [["temp"]]


def test_a_field_that_goes_with_its_machine_on_the_first_day_is_missed_a_day_later(bench):
    b = bench()
    inverter(b, 1)
    assert [alert["silent_fields"] for alert in inverter(b, 1, has_temperature=False)] == [["temp"]]
