import json

import jsonschema
import numpy as np
import pytest

from agent.alerts.alert import from_message, make_alert, to_message
from agent.blocks import Block
from agent.checks.findings import Finding
from agent.config import load
from agent.events import Unsaved
from agent.store.checkpoints import ALLOWANCE
from tests.rig import run_command
from tests.rig.process import ROOT

FREEZER = {"fields": {"t": {"above": -15, "for": "30m", "unit": "°C", "min_change": 99}}}
DOOR = {"fields": {"t": {"above": 0, "for": "5m"}}, "silent_after": "never"}


def test_a_defrost_passes_and_a_thaw_gives_one_alert_and_one_recovery(live):
    live.start(**FREEZER).send(
        60, t=[-18] * 9 + [-2] * 29 + [-18] * 21 + [-9] * 50 + [-11.26] * 70 + [-18] * 5
    )
    assert live.timeline == [("limit", 5400), ("recovered", 10890)]
    assert [alert.summary for alert in live.alerts] == [
        "s: t has been above -15 °C for 30 min. It is now -9 °C.",
        "s: t is back at -18 °C, after 2 h. It had gone above -15 °C, as far as -9 °C.",
    ]
    schema = json.loads((ROOT / "schemas/alert.schema.json").read_text())
    test = make_alert("shed", "s", live.stream.settings, Finding.at_moment("test", 0, live.wall))
    for message in map(to_message, [*live.alerts, test]):
        jsonschema.validate(message, schema)
        assert to_message(from_message(message)) == message


@pytest.mark.parametrize(("limit", "noise"), [(-15, 0.05), (-15, 1), (0, 0.3), (230, 4)])
@pytest.mark.parametrize("side", ["above", "below"])
def test_a_reading_that_hovers_at_the_line_does_not_chatter(live, limit, noise, side):
    hover = np.random.default_rng(1).normal(limit, noise, 5000)
    live.start(fields={"t": {side: limit, "min_change": 999}}).send(10, t=hover)
    assert [alert.kind for alert in live.alerts] == ["limit"]


def test_one_that_settles_just_inside_recovers_in_the_end(live):
    live.start(**FREEZER).send(60, t=[-10] * 40 + [-15.1] * 130)
    assert live.timeline == [("limit", 1860), ("recovered", 2460 + 7200)]


def test_time_passes_without_samples(live):
    live.start(**DOOR).send(1, t=[1]).wait(299)
    assert (live.alerts, live.health.broken) == ([], ())
    assert live.wait(2).health.broken == ("t",)
    assert live.send(100, t=[0]).timeline == [("limit", 301), ("recovered", 402)]


def test_a_limit_on_a_counter_is_on_its_rate(live):
    live.start(fields={"t": {"rate": True, "above": 2, "for": "1m"}})
    live.send(10, t=np.cumsum([10] * 5 + [30] * 10 + [0] * 3))
    assert live.timeline == [("limit", 120), ("recovered", 175)]


def test_a_spell_survives_restarts_and_is_reported_once(live):
    live.start(**DOOR).send(1, t=[1]).wait(100).start(50, **DOOR).wait(149)
    assert not live.alerts
    live.wait(2).start(50, **DOOR).wait(1000).send(1, t=[1, 0])
    assert live.timeline == [("limit", 301), ("recovered", 1354)]


@pytest.mark.parametrize(("after", "kinds"), [(-18, []), (-9, ["limit"])])
def test_after_a_long_downtime_the_next_reading_decides(live, after, kinds):
    live.start(**FREEZER).send(60, t=[-9] * 5).start(7200, **FREEZER).wait(1).send(60, t=[after])
    assert [alert.kind for alert in live.alerts] == kinds


def test_a_retained_message_ends_a_spell(live):
    live.start(**DOOR).send(1, t=[0] * 40 + [1]).start(10, **DOOR)
    live.stream.take(Block.of_columns({"t": [0]}, [live.now], [live.wall]), retained=True)
    assert not live.wait(1000).alerts


def test_a_raised_limit_ends_a_spell(live):
    live.start(**FREEZER).send(60, t=[-12] * 5)
    live.path.write_text(live.path.read_text().replace("-15", "-10"))
    live.stream.retune(load(live.path).streams["s"])
    assert not live.wait(3600).alerts


@pytest.mark.parametrize("seed", range(3))
def test_replay_gives_the_same_alerts(live, tmp_path, seed):
    walk = np.round(-15 + 6 * np.sin(np.cumsum(np.random.default_rng(seed).uniform(0, 0.1, 1500))), 1)
    live.start(**FREEZER)
    rows = [f"{live.wait(210).send(210, t=[value]).wall:.0f},{value}\n" for value in walk]
    (path := tmp_path / "r.csv").write_text("time,t\n" + "".join(rows))
    replayed = map(json.loads, run_command("replay", path, "-c", live.path).stdout.splitlines())
    sent = [(each["kind"], each["time"], each["summary"]) for each in map(to_message, live.alerts)]
    assert [(each["kind"], each["time"], each["summary"]) for each in replayed] == sent
    assert len(sent) > 10


def test_replay_takes_a_streams_fields_from_an_exports_entities(live, tmp_path):
    live.start(fields={"temperature": {"above": -15}})
    rows = (
        f"sensor.s_{name},{n - 18},2026-01-05T10:0{n}:00Z\n"
        for name in ("temperature", "rpm")
        for n in range(6)
    )
    (path := tmp_path / "r.csv").write_text("entity_id,state,last_changed\n" + "".join(rows))
    assert "s: temperature is -14, which is above" in run_command("replay", path, "-c", live.path).stdout
    refused = run_command("replay", path, "-c", live.start(fields=["flow"]).path)
    assert "no samples of flow; it has sensor.s_temperature, sensor.s_rpm" in refused.stderr


def test_a_freezer_that_peaks_at_the_line_recovers_so_that_its_next_thaw_is_reported(live):
    cycles = [-19, -18, -17, -16, -15.5, -14.5, -16, -18] * 36
    live.start(**FREEZER).send(300, t=cycles + [-5] * 12 + cycles + [-5] * 12)
    assert [alert.kind for alert in live.alerts] == ["limit", "recovered", "limit"]


def test_a_meter_that_is_quiet_at_rest_alerts_for_each_leak_and_for_no_shower(live):
    live.start(fields={"t": {"rate": True, "above": 0.05, "for": "30m", "min_change": 99}}, silent_after="2d")
    total = 0
    for litres in (30, 300, 30, 300):
        live.send(10, t=total + np.arange(1, litres + 1)).wait(3 * 3600)
        total += litres
    assert [alert.kind for alert in live.alerts] == ["limit", "recovered"] * 2
    assert all("for 30 min" in alert.summary for alert in live.alerts[::2])


def test_a_busy_door_leaves_a_checkpoint_for_when_it_stays_open(live):
    def asked():
        return sum(isinstance(event, Unsaved) for event in live.events)

    live.start(**DOOR)
    for _ in range(20):
        live.send(60, t=[1]).wait(10).send(10, t=[0])
    assert asked() == 2 < ALLOWANCE
    live.send(60, t=[1]).wait(80)
    assert asked() == 3
    live.send(1, t=[0])
    assert asked() == 4


PIPE = {"fields": {"t": {"rate": True, "above": 0.1, "for": "1h", "min_change": 99}}, "silent_after": "never"}


def meter(step, pause, *spans):
    """Counts in steps of so many litres, for spans of (seconds, litres a second)."""
    flow = np.concatenate([np.full(round(seconds / pause), rate) for seconds, rate in spans])
    return 5000 + np.cumsum(flow * pause) // step * step


@pytest.mark.parametrize(("step", "pause"), [(1, 1), (10, 10), (100, 60), (0.5, 300)])
@pytest.mark.parametrize("flow", [0.13, 0.3, 4])
def test_a_burst_pipe_is_found_on_a_meter_that_repeats_its_count(live, step, pause, flow):
    live.start(**PIPE).send(
        pause, t=meter(step, pause, (3600, 0), (600, 0.2), (3600, 0), (7200, flow), (7200, 0))
    )
    (_, began), (ended, _) = live.timeline
    assert 3600 <= began - 7800 <= 3600 + 3 * max(step / flow, pause) and ended == "recovered"


@pytest.mark.parametrize(("step", "pause"), [(1, 1), (10, 10)])
def test_a_trickle_and_a_morning_of_showers_are_no_burst_pipe(live, step, pause):
    showers = [(600, 0.2), (600, 0)] * 8
    assert not live.start(**PIPE).send(pause, t=meter(step, pause, (10800, 0.08), *showers)).alerts


def test_a_slow_meter_that_speeds_up_is_no_backlog(live):
    live.start(**PIPE).send(600, t=np.arange(300.0)).send(0.2, t=300 + np.arange(20_000) / 10)
    [(kind, time)] = live.timeline
    assert kind == "limit" and 60 <= (time - 180_000) / 60 <= 62


@pytest.mark.parametrize("repeats", [False, True])
def test_below_fires_on_a_meter_that_stops_and_not_on_one_that_is_coarse(live, repeats):
    live.start(
        fields={"t": {"rate": True, "below": 0.1, "for": "10m", "min_change": 99}}, silent_after="never"
    )
    counts = meter(10, 10, (3600, 0.25))
    assert not live.send(10, t=counts).alerts
    live.send(10, t=[counts[-1]] * 90) if repeats else live.wait(900)
    assert [alert.kind for alert in live.alerts] == ["limit"]


def test_a_meter_is_not_at_rest_because_the_broker_is_away(live):
    live.start(fields={"t": {"rate": True, "below": 0.1, "min_change": 99}}).send(10, t=np.arange(0, 500, 5))
    live.site.router.set_available(None, False, live.now)
    live.wait(3600).site.router.set_available(None, True, live.now)
    assert not live.send(10, t=2300 + np.arange(0, 500, 5)).alerts


@pytest.mark.parametrize("bad", [[0], [0, 0, 0], [-21474822.34], [21474850.6], [4294967295, 0]])
def test_a_bad_count_is_no_flow_and_a_real_burst_after_it_is(live, bad):
    live.start(fields={"t": {"rate": True, "above": 0.001}})
    assert not live.send(300, t=[14.1, 14.11, 14.12, *bad, 14.15, 14.16]).alerts
    assert [alert.kind for alert in live.send(300, t=[30, 46]).alerts] == ["limit"]


def test_a_counter_that_is_reset_goes_on_from_there(live):
    live.start(fields={"t": {"rate": True, "above": 1}}).send(10, t=[900, 901, 902, 0, 0, 1, 2])
    assert not live.alerts
    assert live.send(10, t=[32]).alerts[0].moves[0].after.median == pytest.approx(3)


@pytest.mark.parametrize("first", range(10))
@pytest.mark.parametrize(("limit", "wrong", "error"), [(1500, 2100, -1), (-15, -5, -127), (0, 1, 0)])
def test_beyond_nearly_all_of_the_time_is_beyond(live, first, limit, wrong, error):
    readings = np.where(np.arange(200) % (10 if error else 8) == first % 8, error, wrong)
    live.start(fields={"t": {"above": limit, "for": "30m", "min_change": 1e9}}).send(120, t=readings)
    [(kind, time)] = live.timeline
    assert kind == "limit" and 1800 <= time <= 2700


@pytest.mark.parametrize("open_for", [2, 4])
def test_a_door_that_opens_often_does_not_add_up(live, open_for):
    live.start(fields={"t": {"above": 0, "for": "5m", "min_change": 2}})
    assert not live.send(60, t=([1] * open_for + [0] * (10 - open_for)) * 50).alerts
    assert live.send(60, t=[1] * 6).alerts


def test_a_switch_that_flickers_for_ten_minutes_gives_three_alerts_at_most(live):
    live.start(fields={"t": {"above": 0, "min_change": 2}}).send(15, t=[0, 1] * 20)
    assert 1 <= [alert.kind for alert in live.alerts].count("limit") <= 3
