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


@pytest.mark.parametrize(
    ("topic", "payload", "said"),
    [
        ("n/cellar", "wet", "home.n.cellar is wet."),
        ("n/smoke", "detected", "home.n.smoke is detecting smoke."),
        ("n/flood", "yes", "home.n.flood is wet."),
        ("n/sink", {"water_leak": "Wet"}, "home.n.sink is wet."),
    ],
)
def test_an_alarm_may_come_in_its_own_words(agent, topic, payload, said):
    assert agent(home={"topic": "#"}).publish(topic, payload).heard() == [("urgent", said)]


@pytest.mark.parametrize(
    ("topic", "payload"),
    [
        ("n/lamp", "ON"),
        ("n/lamp", {"state": "OFF"}),
        ("n/bridge", "online"),
        ("n/connected", "yes"),
        ("n/blind/set", "OPEN"),
        ("n/blind/set", {"state": "CLOSE"}),
        ("n/aircon/mode/state", "dry"),
        ("n/weather", "clear"),
    ],
)
def test_a_wildcard_passes_over_words_that_no_sensor_sent(agent, topic, payload):
    assert not agent(home={"topic": "#"}).publish(topic, payload).site.streams


@pytest.mark.parametrize(("topic", "word"), [("n/rain", "wet"), ("n/yard", "detected"), ("n/leak", "open")])
def test_a_harmless_state_is_watched_and_no_alarm(agent, topic, word):
    h = agent(home={"topic": "#"}).publish(topic, word)
    assert h.site.streams and h.alerts == []


@pytest.mark.parametrize(
    ("name", "word", "said"),
    [("state", "OPEN", "open"), ("contact", "open", "open"), ("state", "unlocked", "unlocked")],
)
def test_a_switch_is_told_in_the_words_that_it_came_in(agent, name, word, said):
    h = agent(Shed={"topic": "s", "fields": {name: {"above": 0, "for": "5m"}}}).send("s", **{name: word})
    assert [alert.summary for alert in h.wait(301, 1).alerts] == [f"Shed has been {said} for 5 min."]


@pytest.mark.parametrize("topic", ["#", "shed"])
def test_a_door_that_speaks_in_words_may_rest_for_days(agent, topic):
    h, rng = agent(home={"topic": topic}), random.Random(0)
    for visit in range(100):
        h.publish("shed", "open").wait(rng.uniform(5, 60), 60).publish("shed", "close")
        h.wait(rng.expovariate(1 / 1800) if visit % 30 < 29 else 10 * HOUR, HOUR)
    assert h.restart().wait(72 * HOUR, HOUR).alerts == []


@pytest.mark.parametrize("row", ["{time},{word}", '{{"time": "{time}", "state": "{word}"}}'])
def test_replay_leaves_a_door_s_habits_alone(tmp_path, row):
    rng = random.Random(0)
    words = ["open" if rng.random() < (0.1 if n < 600 else 0.9) else "closed" for n in range(900)]
    rows = [row.format(time=1_768_377_600 + 60 * n, word=word) for n, word in enumerate(words)]
    (tmp_path / "shed").write_text("\n".join(["time,state"] * (row[1] == "t") + rows))
    played = run_command("replay", tmp_path / "shed")
    assert played.stdout == "" and "samples 900" in played.stderr


def test_a_door_that_reports_by_the_clock_is_missed(agent):
    h = agent(shed={"topic": "s"})
    for _ in range(60):
        h.send("s", HOUR, state="CLOSED")
    assert [alert.kind for alert in h.wait(6 * HOUR, HOUR).alerts] == ["silent"]


def test_a_switch_that_comes_late_costs_no_learning_and_an_alarm_still_rings(agent):
    h = agent(shed={"topic": "s"})
    for number in range(120):
        late = {"state": ["OPEN", "CLOSED"][number % 2], "water_leak": "dry"} if number > 50 else {}
        h.send("s", temp=4 + number % 3, **late)
    assert list(h.site.streams["shed"].rows.row) == ["temp"]
    assert h.send("s", temp=4, water_leak="wet").heard() == [("urgent", "shed is wet.")]
