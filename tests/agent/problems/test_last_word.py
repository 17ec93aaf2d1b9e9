"""Whatever happens to the agent and the phone, the phone ends up knowing how things stand."""

import random

import pytest

from agent.daemon.outputs import BROKER_GRACE, Outputs
from agent.errors import UserError
from tests.rig.wired import Wired

LIMITS = {"above": 8, "below": 2, "min_change": 99}
PLAIN = {"s": {"topic": "s", "fields": {"t": LIMITS}}}


@pytest.fixture
def house(tmp_path, monkeypatch):
    def make(**streams):
        return Wired(tmp_path, monkeypatch, alert_on="unusual", streams=streams or PLAIN)

    return make


def last_words(messages, subjects):
    """By stream and field, whether the phone's last sentence on it was bad news. Read from the text alone."""
    wrong = dict.fromkeys(subjects, False)
    for message in messages:
        said = {}
        for line in message.lines:
            is_bad = not any(words in line for words in ("is back at", "is over", " again"))
            for stream, field in subjects:
                if stream in f"{message.title} {line}" and (
                    field in line.replace("dry", "wet") or "sensors" in line
                ):
                    said[stream, field] = said.get((stream, field), False) or is_bad
        wrong |= said
    return wrong


@pytest.mark.parametrize("seed", range(30))
def test_the_last_word_on_each_field_matches_its_state(house, seed):
    rng, names = random.Random(seed), ["attic", "cellar", "garage"]
    fields = {"zeta": LIMITS | {"for": rng.choice(["0s", "5m"])}, "wet": {"above": 0}}
    stream = {"topic": "+", "fields": fields, "silent_after": "never", "detector": {"window": 5000}}
    h = house(home=stream)
    state = {name: {"zeta": 5, "wet": 0} for name in names}
    for name in names:
        h.send(name, **state[name])
    for _ in range(50):
        name, what = rng.choice(names), rng.random()
        if what < 0.6:
            state[name] |= rng.choice([{"zeta": rng.choice([0, 5, 5, 9])}, {"wet": rng.choice([0, 1])}])
            h.send(name, rng.choice([0.1, 5, 200, 1000]), **state[name])
        elif what < 0.72:
            h.start()
        elif what < 0.84:
            h.phone_is_up = not h.phone_is_up
        elif what < 0.94:
            muted = rng.choice([*h.site.streams, "home", "all"])
            h.answer("mute", stream=muted, duration=rng.choice(["1m", "20m"]))
        else:
            h.answer("unmute", stream="all")
    h.phone_is_up = True
    for name in names * 12:
        h.send(name, 200, **state[name])
    truth = {(f"home.{name}", "zeta"): state[name]["zeta"] != 5 for name in names}
    truth |= {(f"home.{name}", "wet"): state[name]["wet"] == 1 for name in names}
    assert last_words(h.messages, truth) == truth
    assert {name for each in h.problems for name in each["streams"]} == {
        n for (n, _), bad in truth.items() if bad
    }


def test_after_an_outage_a_live_fault_leads_and_what_passed_follows(house):
    h = house().send("s", t=5)
    h.phone_is_up = False
    h.send("s", t=9).send("s", 600, t=0).send("s", 600, t=0).send("s", 600, t=0)
    h.phone_is_up = True
    [(priority, text)] = h.heard()
    assert priority == "urgent"
    assert text.startswith("t has been below 2 for 20 min. It is now 0. / t was above its limit for ")


def test_good_news_of_two_probes_does_not_hide_the_third(house):
    h = house(home={"topic": "+", "silent_after": "10m"})
    h.send("a", t=1).send("b", 0, t=1).send("c", 0, t=1).wait(700)
    assert h.heard()[0][1].startswith("3 sensors went quiet together")
    for name in "ab" * 3:
        h.send(name, 200, t=1)
    [(priority, text)] = h.heard()
    assert priority == "low" and text.startswith("Still: home.c: No readings for ")


@pytest.mark.parametrize("cycles", range(1, 6))
def test_a_leak_after_a_kill_is_told_whatever_the_checkpoint_says(house, cycles):
    h = house(s={"topic": "s", "fields": {"wet": {"above": 0}}, "silent_after": "never"}).send("s", wet=1)
    h.checkpoints.write_all(h.site, h.now, h.wall)
    h.send("s", wet=0)
    for _ in range(cycles - 1):
        h.send("s", wet=1).send("s", wet=0)
    h.wait(1000).start().heard()
    assert h.send("s", wet=1).alerts[-1].kind == "limit"
    assert h.heard() == [("urgent", "s is wet.")]


def test_what_was_told_before_a_kill_is_not_told_as_new_and_still_ends(house):
    h = house().send("s", t=5).send("s", t=9)
    assert len(h.heard()) == 1
    assert h.start().send("s", t=9).send("s", t=9).heard() == []
    assert h.send("s", t=5).wait(600).heard()[0][1].startswith("t is back at 5")
    assert [alert.kind for alert in h.alerts] == ["limit", "recovered"]
    assert len({alert.problem for alert in h.alerts}) == 1


def test_a_step_is_not_found_anew_after_a_kill_but_the_next_is(house):
    h = house(s={"topic": "s", "alert_on": "all", "detector": {"window": 10}})
    rng = random.Random(0)

    def stay(level, count=60):
        for _ in range(count):
            h.send("s", 0.1, t=rng.gauss(level, 0.05))
        return [round(alert.moves[0].after.median) for alert in h.alerts]

    stay(0, 200)
    h.checkpoints.write_all(h.site, h.now, h.wall)
    assert stay(3) == [3]
    assert h.start() and stay(3) == [3]
    assert h.start() and stay(7) == [3, 7]


def test_an_acknowledged_problem_is_quiet_across_a_kill_until_it_gets_worse(house):
    h = house(s={"topic": "s", "fields": {"t": LIMITS}, "silent_after": "never"}).send("s", t=9)
    [problem] = h.problems
    h.answer("ack", id=problem["id"][:4])
    assert len(h.start().wait(30 * 3600, 600).heard()) == 1 and h.problems[0]["acknowledged"]
    assert h.send("s", t=0).heard()[0][0] == "urgent"
    assert [(each["id"], each["acknowledged"]) for each in h.problems] == [(problem["id"], False)]
    assert h.wait(24 * 3600, 600).heard()[-1][1].startswith("Reminder: t has been below 2")


def test_a_group_mute_covers_streams_that_come_later_and_then_all_is_told(house):
    h = house(home={"topic": "+", "fields": {"t": LIMITS}, "silent_after": "never"})
    h.answer("mute", stream="home", duration="1h")
    h.start().send("a", t=9).send("b", t=9).send("b", t=5).send("b", t=5).send("b", t=5)
    assert h.heard() == []
    wrong, passed = h.wait(3600).heard()
    assert wrong[0] == "urgent" and passed[1].endswith("That is over.")
    with pytest.raises(UserError, match='did you mean "30m"'):
        h.answer("mute", stream="all", duration="30")


def test_fine_ends_a_problem_and_undoing_it_keeps_later_answers(house):
    h, rng = house(s={"topic": "s", "alert_on": "all", "detector": {"window": 10}}), random.Random(0)

    def alerts_at(*levels):
        before = len(h.alerts)
        for level in levels:
            for _ in range(80):
                h.send("s", 0.1, t=rng.gauss(level, 0.05))
        return h.alerts[before:]

    [up] = alerts_at(0, 0, 3)
    h.answer("fine", id=h.problems[0]["id"])
    assert h.problems == []
    h.answer("undo", id=up.id)
    assert [each["id"] for each in h.problems] == [up.problem]
    h.answer("fine", id=up.id)
    [down] = alerts_at(0, -4)
    h.answer("fine", id=down.id)
    h.start().answer("undo", id=up.problem)
    assert [round(alert.moves[0].after.median) for alert in alerts_at(0, -4, 0, 3)] == [3]


def test_a_long_outage_of_the_broker_is_a_problem_and_a_short_one_is_none(house):
    h, outputs = house(), Outputs(None, None, 0.0)
    outputs.mqtt = type("Mqtt", (), {"link": type("Link", (), {})})
    for minute in range(200):
        outputs.mqtt.link.online = not (5 <= minute < 15 or 20 <= minute < 100)
        outputs.watch_broker(h.config, h.site.problems, h.now, h.wall)
        assert bool(h.problems) == (19 + BROKER_GRACE / 60 <= minute < 100)
        h.wait(60)
    assert [priority for priority, _ in h.heard()] == ["normal", "low"]


def test_a_stream_that_was_unmuted_alone_stays_so_across_a_restart(house):
    h = house(home={"topic": "+", "fields": {"t": LIMITS}}).send("a", t=5)
    h.answer("mute", stream="all", duration="2h")
    h.answer("unmute", stream="home.a")
    assert h.wait(5).start().send("a", t=9).heard()[0][0] == "urgent"


def test_an_acknowledged_freezer_is_told_again_when_it_thaws_and_not_while_it_hovers(house):
    h = house(s={"topic": "s", "fields": {"t": {"above": -12}}, "silent_after": "never"}).send("s", t=-5)
    h.answer("ack", id="s")
    for value in (-5, -3, -6, -1):
        h.send("s", 3600, t=value).restart()
    assert len(h.heard()) == 1
    [(priority, text)] = h.send("s", t=4).heard()
    assert priority == "urgent" and text.endswith("It is now 4.") and not h.problems[0]["acknowledged"]
