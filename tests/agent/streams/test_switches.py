"""Without discovery, a field's name suggests its class, and its readings must bear that out."""

import json
import random

import pytest

from tests.rig import run_command
from tests.rig.wired import Wired

HOUR = 3600


@pytest.fixture
def agent(tmp_path, monkeypatch):
    return lambda **streams: Wired(tmp_path, monkeypatch, streams=streams)


@pytest.mark.parametrize(
    ("topic", "payload", "said"),
    [
        ("z/sink", {"water_leak": True, "battery": 90, "linkquality": 80}, "home.z.sink is wet."),
        ("z/hall", {"smoke": "ON", "temperature": 20}, "home.z.hall is detecting smoke."),
        ("z/cellar", {"Boiler leak": 1}, "Boiler leak is wet."),
        ("node/flood/state", "ON", "home.node.flood.state is wet."),
    ],
)
def test_an_alarm_under_a_wildcard_is_urgent_at_once(agent, topic, payload, said):
    assert agent(home={"topic": "#"}).publish(topic, payload).heard() == [("urgent", said)]


def test_such_an_alarm_stays_one_across_a_kill_and_a_burst_is_not_its_pace(agent):
    h = agent(home={"topic": "+"})
    for _ in range(15):
        h.send("hall", 1, smoke=False)
    h.send("hall", smoke=True).heard()
    assert h.start().wait(600).problems and h.send("hall", smoke=False).wait(20 * HOUR, HOUR).problems == []
    assert h.wait(6 * HOUR, HOUR).problems[0]["kinds"] == ["silent"]


@pytest.mark.parametrize(
    ("name", "values"), [("smoke", [0, 1, 2]), ("gas", [1, 1]), ("leak", [512, 300, 40, 1])]
)
def test_a_measurement_with_an_alarm_s_name_is_no_alarm_and_is_learned(agent, name, values):
    h, rng = agent(probe={"topic": "p", "fields": [name]}), random.Random(0)
    for value in values:
        h.send("p", **{name: value})
    assert h.alerts == []
    for number in range(600):
        h.send("p", **{name: rng.gauss(100 if number < 450 else 200, 2)})
    assert h.alerts[-1].kind == "change"


@pytest.mark.parametrize(
    ("name", "settings", "value", "said"),
    [
        ("contact", {"below": 1, "for": "5m"}, False, "Freezer door has been open for 5 min."),
        ("door", {"above": 0, "for": "5m"}, 1, "Freezer door has been open for 5 min."),
        ("door", {"below": 1}, 0, "Freezer door: door is off."),
        ("water_leak", {}, True, "Freezer door is wet."),
        ("fan", {"above": 0}, "ON", "Freezer door: fan is on."),
        ("errors", {"above": 0}, 1, "Freezer door: errors is 1, which is above its limit of 0."),
        ("pin4", {"class": "leak"}, 1, "Freezer door: pin4 is wet."),
    ],
)
def test_a_switch_is_told_in_words(agent, name, settings, value, said):
    h = agent(**{"Freezer door": {"topic": "f", "fields": {name: settings}}}).send("f", **{name: value})
    assert [(alert.summary, alert.priority) for alert in h.wait(301, 1).alerts] == [(said, "urgent")]


@pytest.mark.parametrize(
    ("fields", "is_judged"), [(["door"], False), (["pump"], True), ({"door": {"class": "running"}}, True)]
)
def test_a_door_s_habits_are_left_alone_and_a_machine_s_rests_are_not(agent, fields, is_judged):
    h, rng = agent(s={"topic": "s", "fields": fields, "alert_on": "unusual"}), random.Random(0)
    for step in range(6 * 144):
        h.send("s", 600, **{next(iter(fields)): step < 5 * 144 and (step + rng.randrange(2)) % 6 < 3})
    assert bool(h.alerts) == is_judged
    assert not is_judged or " has been off for " in h.alerts[0].summary


@pytest.mark.parametrize("values", [[0, -1, 0, 1], [-1, 0, 1], [255, 255, 1]])
def test_an_error_code_does_not_turn_an_alarm_off(agent, values):
    h = agent(sink={"topic": "s", "fields": ["water_leak"]})
    for value in values:
        h.send("s", water_leak=value).restart()
    assert [alert.summary for alert in h.alerts] == ["sink is wet."]


@pytest.mark.parametrize("topic", ["n/switch/flood/state", "n/leak_detection", "n/gas_fire", "n/flood/set"])
def test_a_control_is_no_alarm(agent, topic):
    assert agent(home={"topic": "#"}).publish(topic, "ON").heard() == []


def test_a_thermometer_with_an_alarm_is_missed_as_soon_as_any_other(agent):
    h = agent(home={"topic": "+"})
    for _ in range(20):
        h.send("hall", 60, temperature=20, smoke=False)
    assert h.wait(300).problems


@pytest.mark.parametrize("name", ["water_leak", "smoke"])
def test_replay_reads_an_alarm_in_a_table(tmp_path, name):
    rows = (f"2026-01-05T08:0{n}:00Z,20.{n},{'true' if n > 5 else 'false'}\n" for n in range(9))
    (tmp_path / "hall.csv").write_text(f"time,temp,{name}\n" + "".join(rows))
    assert json.loads(run_command("replay", tmp_path / "hall.csv").stdout)["priority"] == "urgent"
