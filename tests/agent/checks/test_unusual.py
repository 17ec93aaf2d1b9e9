"""The long memory inside a stream: what is sent, in which words, and what it outlives."""

import json

import jsonschema
import numpy as np
import pytest
import yaml

from agent.alerts.alert import from_message, to_message
from agent.blocks import Block
from agent.config import load
from tests.rig import run_command
from tests.rig.feeding import FedSite, Snapshot
from tests.rig.process import ROOT
from tests.sensors import DAY, HOUR, fridge, shop

EPOCH, ONSET = 1_800_000_000, 10 * DAY
TIMES = np.arange(0.0, 11 * DAY, 60)
POWER = np.where(TIMES < ONSET, fridge(TIMES, np.random.default_rng(0)), 1.0)


class Sensor:
    def __init__(self, folder):
        self.path, self.events, self.site = folder / "config.yaml", [], None

    def start(self, **settings):
        """A restart, if it ran before."""
        self.path.write_text(
            yaml.safe_dump({"alert_on": "unusual", "streams": {"s": {"topic": "t", **settings}}})
        )
        self.site = FedSite(load(self.path).streams, 0.0, self.site and Snapshot(self.site, 0.0), self.events)
        self.stream = self.site.streams["s"]
        return self

    @property
    def alerts(self):
        return self.site.alerts

    def send(self, nows, walls=None, size=97, **columns):
        block = Block.of_columns(columns, nows, EPOCH + nows if walls is None else walls)
        for start in range(0, len(block), size):
            self.site.feed("s", block[start : start + size])
        assert self.stream.rejected == 0
        return self

    @property
    def later(self):
        return [alert for alert in self.alerts if alert.stop.sample > 1440]


@pytest.fixture
def sensor(tmp_path):
    return Sensor(tmp_path)


def test_a_dead_compressor_is_one_alert_with_its_figures_and_words(sensor):
    [alert] = sensor.start(fields={"Power": {"unit": "W"}}).send(TIMES, Power=POWER).later
    message = to_message(alert)
    [field] = message["fields"]
    rest, longest = (round(field["usual"][key] / 60) for key in ("value", "high"))
    stayed = f"Power has stayed low, at 1 W, for {rest // 60} h {rest % 60} min."
    assert alert.summary == f"s: {stayed} Before, it never did so for over {longest} min."
    assert (message["kind"], message["unusual"], field["how"], field["unit"]) == ("change", True, "down", "W")
    assert abs(alert.start.time - EPOCH - ONSET) < HOUR and abs(alert.start.sample - ONSET / 60) < 60
    jsonschema.validate(message, json.loads((ROOT / "schemas/alert.schema.json").read_text()))
    assert to_message(from_message(json.loads(json.dumps(message)))) == message


def test_all_sends_the_routine_changes_too_and_marks_which_are_which(tmp_path):
    quiet, loud = (
        Sensor(tmp_path).start(alert_on=mode, detector={"window": 5}).send(TIMES[-4000:], x=POWER[-4000:])
        for mode in ("unusual", "all")
    )
    assert [alert for alert in loud.alerts if alert.unusual] == quiet.alerts
    assert len(loud.alerts) > 10 * len(quiet.alerts)


@pytest.mark.parametrize("size", [1, 5000])
def test_the_size_of_blocks_changes_no_alert(tmp_path, size):
    times, x = TIMES[-7200:], POWER[-7200:]
    usual, other = (Sensor(tmp_path).start().send(times, size=n, x=x).alerts for n in (97, size))
    assert usual == other != []


@pytest.mark.parametrize("minutes", [1, 20])
def test_a_sensor_at_100_hz_alerts_within_intervals_however_young_the_memory(sensor, minutes):
    n = minutes * 6000
    x = np.random.default_rng(0).normal(2.1, 0.05, n + 3000) - 0.3 * (np.arange(n + 3000) >= n)
    [alert] = sensor.start().send(np.arange(len(x)) / 100, size=4000, pressure=x).alerts
    assert n < alert.time * 100 - EPOCH * 100 <= n + 200


@pytest.mark.parametrize(
    "settings", [{}, {"detector": {"window": 20}}, {"fields": ["x", "y"]}, {"every": "2m"}], ids=str
)
def test_it_outlives_a_restart_with_other_settings(sensor, settings):
    before = TIMES < ONSET - HOUR
    sensor.start(fields=["x"]).send(TIMES[before], x=POWER[before])
    later = TIMES[~before]
    sensor.start(**{"fields": ["x"]} | settings).send(
        later - later[0], EPOCH + later, x=POWER[~before], y=later % 7
    )
    aspect = "still" if "every" in settings else "rest"
    assert [each.aspect for alert in sensor.alerts for each in alert.departures] == [aspect]


CLOCKS = {
    "right": lambda true, age: true,
    "in 1970 for ten minutes": lambda true, age: np.where(age < 600, age, true),
    "a day and 7 hours behind for ten minutes": lambda true, age: true - 31 * HOUR * (age < 600),
    "7 hours ahead after a day": lambda true, age: true + 7 * HOUR * (age > DAY),
    "in 1970 for good": lambda true, age: age,
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_wrong_clock_after_a_restart_raises_nothing_and_a_missed_day_is_still_found(sensor, clock):
    times = np.arange(0.0, 15 * DAY, 300)
    rng = np.random.default_rng(0)
    x = np.where(times < 13 * DAY, shop(times, rng), rng.normal(20, 2, len(times)))
    before, after = times < 9 * DAY, times >= 9 * DAY + 9 * HOUR
    sensor.start().send(times[before], x=x[before])
    sensor.events.clear()
    age = times[after] - times[after][0]
    first, *_ = sensor.start().send(age, CLOCKS[clock](EPOCH + times[after], age), x=x[after]).alerts
    assert 13 * DAY + 8 * HOUR < times[after][0] + first.now < 14 * DAY
    assert (first.departures[0].aspect == "time_of_day") == (clock != "in 1970 for good")


def test_a_field_that_stops_coming_is_not_called_stuck(sensor):
    y = np.where(TIMES < 9 * DAY, np.random.default_rng(0).normal(size=len(TIMES)), np.nan)
    later = sensor.start().send(TIMES, x=POWER, y=y).later
    assert [(alert.kind, alert.named) for alert in later] == [("silent", []), ("change", ["x"])]


def test_replay_watches_a_lone_meter_by_its_rate(tmp_path):
    rows = (
        f"{EPOCH + time:.0f},{kwh:.4f}" for time, kwh in zip(TIMES, np.cumsum(POWER - 1) / 6e4, strict=True)
    )
    (path := tmp_path / "meter.csv").write_text("\n".join(["time,total_kwh", *rows]))
    [alert] = map(json.loads, run_command("replay", path, "--alert-on", "unusual").stdout.splitlines())
    assert alert["summary"].startswith("meter: total_kwh has not gone up for ")


@pytest.mark.parametrize(
    ("top", "own", "hinted"),
    [({}, {}, True), ({"alert_on": "all"}, {}, False), ({}, {"alert_on": "all"}, False)],
)
def test_check_hints_only_where_alert_on_is_not_set(tmp_path, top, own, hinted):
    (path := tmp_path / "c.yaml").write_text(yaml.safe_dump(top | {"streams": {"s": {"topic": "t", **own}}}))
    assert load(path).streams["s"].alert_on == "all"
    assert ("alert_on: unusual" in run_command("check", "-c", path).stdout) == hinted


def test_a_move_too_small_for_min_change_does_not_use_up_the_faults_alert(sensor):
    x = (
        np.random.default_rng(0).normal(-18, 0.1, len(TIMES))
        + 1.5 * (TIMES > ONSET - DAY)
        + 1.5 * (TIMES > ONSET)
    )
    [alert] = sensor.start(fields={"x": {"min_change": 2}}, detector={"window": 2000}).send(TIMES, x=x).alerts
    assert ONSET < alert.now < ONSET + 2 * HOUR


def test_downtime_is_not_taken_for_readings(sensor):
    times = np.arange(0.0, 600, 10)
    for day in range(6):
        sensor.start().send(times, EPOCH + day * DAY + times, x=10 + 40 * (day > 3) + times % 3)
    assert [alert for alert in sensor.alerts if alert.departures] == []
