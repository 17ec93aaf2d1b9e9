"""Streams as devices really send them, with the time passed in."""

import numpy as np

from agent.checks.change import ChangeCheck
from agent.checks.findings import Score
from agent.streams.router import child_name
from icid_lite import Detector


def noise(n, seed=0):
    return np.random.default_rng(seed).normal(size=n).tolist()


def test_a_stray_first_message_does_not_fix_the_fields(bench):
    b = bench()
    b.send("mp:21.5,rh:40")
    b.send({"boot_ok": 1})
    for x in noise(60):
        b.send({"temp": x, "rh": 40 + x})
    assert set(b.health().fields) == {"temp", "rh"}


def test_housekeeping_and_counters_are_not_watched_and_the_log_says_so(bench, caplog):
    b = bench()
    for i, x in enumerate(noise(400)):
        up = i % 200  # it reboots
        b.send({"Power": x, "Total": i // 9, "linkquality": 90 if i < 200 else 20, "k": 1000 * up + i % 3})
    assert (b.health().fields, b.kinds) == (("Power",), [])
    assert "watching Power; left out: Total (a running total); k (rises evenly" in caplog.text


def test_a_reading_that_only_began_by_rising_is_watched_once_it_falls(bench):
    b = bench()
    for i, x in enumerate(noise(120)):
        b.send({"a": x, "warming": min(i, 40) + (x if i > 40 else 0)})
    assert b.health().fields == ("a", "warming")


def test_a_field_that_joins_later_is_watched_and_sample_numbers_go_on(bench):
    b = bench(fields=["a", "b"])
    for i, x in enumerate(noise(255)):
        b.send({"a": x} if i < 55 else {"a": x, "b": x + 9 * (i >= 180)})
    assert [(alert.at.sample, alert.named[0]) for alert in b.alerts] == [(180, "b")]
    assert [event.stop for event in b.events if isinstance(event, Score)][-1] == 255


def test_a_field_that_never_comes_is_reported_and_the_rest_go_on(bench, caplog):
    b = bench(fields=["Power", "volts"])
    for x in noise(80):
        b.send({"ENERGY": {"Power": x}, "Volts": x})
    assert 'the fields that did: ENERGY.Power, Volts; did you mean "ENERGY.Power"?' in caplog.text
    assert (b.health().state, b.health().fields) == ("watching", ("volts",))


def test_joined_topics_hold_each_others_values(bench):
    b = bench(topics={"temp": "a/state", "pump": "b/state"})
    b.send("ON", "b/state")
    for i in range(40):
        b.send(str(20 + i % 2), "a/state")
    b.send("OFF", "b/state")
    assert b.rows[-3:] == [[20, 1], [21, 1], [21, 0]]


def test_every_takes_the_mean_within_a_step_and_holds_the_last_reading_after_it(bench):
    b = bench(every="10s", silent_after="never")
    b.send("1")
    b.send("3", after=4)
    b.send("7", after=31)
    b.wait(400)
    assert [row[0] for row in b.rows] == [2, 3, 3] + [7] * 40


def test_held_values_neither_hide_silence_nor_fill_it(bench):
    b = bench(every="1s", silent_after="40s")
    b.send("1")
    b.wait(86400)
    assert (b.kinds, b.health().state, len(b.rows)) == (["silent"], "silent", 40)
    b.send("1")
    b.wait(2)
    assert (b.kinds, len(b.rows)) == (["silent", "resumed"], 42)


def test_silence_is_learned_from_the_pace_and_raised_once(bench):
    b = bench()
    for x in noise(30):
        b.send(x, after=60)
    b.wait(200)
    assert b.kinds == []
    for _ in range(24):
        b.wait(3600)
    b.send(0)
    assert [alert.summary for alert in b.alerts] == [
        "s: no readings for 4 min",
        "s: readings are back after 24.1 h",
    ]


def test_a_sensor_that_rests_every_night_stops_alerting(bench):
    b = bench()
    for night in range(10):
        b.events.clear()
        for _ in range(100):
            b.send(5, after=600)
        b.wait(8 * 3600)
        assert ("silent" in b.kinds) == (night < 2)


def test_the_brokers_absence_is_not_blamed_on_the_sensor(bench):
    b = bench(silent_after="10s")
    b.send(1)
    b.broker_frozen_at = b.now
    b.wait(50)
    b.router.set_available(None, False, b.now)
    b.broker_frozen_at = None
    b.wait(5000)
    b.router.set_available(None, True, b.now)
    b.wait(9)
    assert b.kinds == []
    b.wait(2)
    assert b.kinds == ["silent"]


def test_a_retained_message_counts_once_and_does_not_end_silence(bench):
    b = bench(silent_after="10s")
    for _ in range(5):
        b.send(21, retained=True, after=8)
    assert (b.health().samples, b.kinds) == (1, ["silent"])


def test_error_readings_are_left_out(bench):
    b = bench(fields={"a": {"ignore": [85, -127]}, "b": {"valid": [0, 100]}})
    for a, second in [(20, 1)] * 32 + [(85, 2), (21, 101), (-127, -1)]:
        b.send({"a": a, "b": second})
    assert (b.rows[32:], b.health().rejected) == ([[20, 2], [21, 2]], 1)


def test_a_counter_is_watched_as_its_rate_across_a_reset(bench):
    b = bench(fields={"value": {"rate": True}})
    for i in range(100):
        b.send(6 * (i % 50), after=2)
    assert (b.rows, b.kinds) == ([[3.0]] * 98, [])


def test_a_wildcard_makes_streams_for_sensors_only_up_to_its_limit(bench, caplog):
    b = bench(topic="#", max_streams=2)
    for topic, payload in [
        ("icid/shed/s/score", {"score": 1}), ("icid/barn/s/score", {"score": 1}), ("z/bridge", "online"),
        ("z/remote", {"battery": 90}), ("z/a", {"temp": 1}), ("z/b", "2"), ("z/c", "3"),
    ]:  # fmt: skip
        b.send(payload, topic)
    assert list(b.router.streams) == ["s.z.a", "s.z.b"]
    assert "max_streams is 2" in caplog.text


def test_names_from_topics_are_one_level_and_distinct():
    cases = [["a", "b.c"], ["a.b", "c"], ["a\n"], ["a_"], ["+"], [""], ["", ""], ["x" * 999], ["x" * 998]]
    names = [child_name("s", levels) for levels in cases]
    assert len(set(names)) == len(names)
    assert all(name.isprintable() and not set(name) & set("/+#") and len(name) < 120 for name in names)


def test_an_error_in_one_stream_does_not_stop_another(bench, caplog):
    b = bench(topic="+")
    b.send(1, "a")
    b.router.streams["s.a"].rows.take = None
    b.send(1, "a")
    b.send(1, "b")
    assert (b.health("s.a").rejected, b.health("s.b").samples) == (1, 1)
    assert "internal error" in caplog.text


def test_a_field_that_was_absent_is_held_and_marked(bench, monkeypatch):
    b, marks = bench(), []
    monkeypatch.setattr(ChangeCheck, "score", lambda _, rows, first: marks.append(rows) or ())
    for x in noise(32):
        b.send({"a": x, "b": 7})
    b.send({"a": 1})
    assert (marks[0].held, marks[1].values.tolist(), marks[1].held.tolist()) == (
        None,
        [[1, 7]],
        [[False, True]],
    )


def test_an_error_in_one_interval_costs_neither_the_rest_of_its_block_nor_another_check(bench, monkeypatch):
    b, judge = bench(silent_after="10s"), Detector._judge
    monkeypatch.setattr(Detector, "_judge", lambda d, *a: 1 / 0 if d._seen == 60 else judge(d, *a))
    b.send("\n".join(map(str, noise(200))))
    b.wait(11)
    assert [event.stop for event in b.events if isinstance(event, Score)][-14:] == list(range(70, 201, 10))
    assert (b.health().samples, b.health().rejected, b.kinds) == (200, 1, ["silent"])
