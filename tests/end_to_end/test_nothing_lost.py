"""Alerts and what was learned outlast outages, crashes and a failing disk."""

import contextlib
import itertools
import json

import pytest

from tests.rig import Agent, pump, wait_for
from tests.rig.crashes import first_copies, lasting_broker, lasting_subscriber, raised, swings
from tests.rig.faults import as_ordinary_user, frozen, full_disk, patched
from tests.rig.pump import ALERT, HEALTH, SCORE, STATUS, TOPIC
from tests.rig.readings import LENGTH, STEP_AT, WINDOW, covers, steady, with_step

INFO = "icid/shed/info"


def waiting(agent):
    return sorted(agent.state_dir.glob("outbox/*.json"))


def checkpoints(agent):
    return sorted(agent.state_dir.glob("streams/*.state"))


def files(agent):
    """Enough of everything in the state folder to show any write."""
    stats = {path: path.stat() for path in agent.state_dir.rglob("*")}
    return {path: (stat.st_ino, stat.st_size, stat.st_mtime_ns) for path, stat in stats.items()}


def stop(agent, subscriber):
    """Until all that the agent had to say has been heard."""
    subscriber.forget()
    assert agent.stop() == 0
    subscriber.wait_for(STATUS, lambda status: status == "offline")
    subscriber.forget()


def test_an_alert_that_was_sent_but_not_acknowledged_is_sent_again_unchanged(
    mosquitto, subscribe, terminal, start_agent
):
    subscriber = subscribe(mosquitto)
    agent = start_agent(mosquitto, streams={"pump": pump.stream(terminal)})
    pump.wait_until_ready(subscriber)
    with frozen(mosquitto):
        terminal.write_lines(with_step())
        agent.wait_for_log("alert: ")
        agent.kill()
    assert waiting(agent)
    subscriber.wait_for(STATUS, lambda status: status == "offline")
    before = subscriber.values(ALERT)  # what the broker still found in the dead agent's socket

    subscriber.forget()
    agent.start()
    again = subscriber.wait_for(ALERT)
    assert again["summary"] == raised(agent)[0]
    assert before[:1] in ([], [again])
    wait_for(lambda: not waiting(agent), "the outbox to empty")


def test_a_full_outbox_drops_the_oldest_and_says_how_many(tmp_path, terminal, start_agent):
    small = patched(tmp_path / "patch", "from agent.store import outbox\noutbox.MAX_ALERTS = 2")
    with (
        contextlib.closing(lasting_broker(tmp_path / "broker")) as broker,
        contextlib.closing(lasting_subscriber(broker.start())) as subscriber,
    ):
        broker.stop()
        agent = start_agent(broker, env=small, streams={"pump": pump.stream(terminal)})
        agent.wait_for_log("pump: reading")
        terminal.write_lines(swings(5))
        agent.wait_for_log("alert: ", 5)
        assert agent.stop() == 0
        assert len(waiting(agent)) == 2

        broker.start()
        agent.start()
        info = subscriber.wait_for(INFO, lambda info: info["outbox"] == 0)
        assert info["alerts_lost"] == len(raised(agent)) - 2
        subscriber.wait_for(ALERT, lambda alert: alert["summary"] == raised(agent)[-1])
        assert [a["summary"] for a in first_copies(subscriber.values(ALERT))] == raised(agent)[-2:]


@pytest.mark.parametrize("rule", ["calibrated", "paper"])
def test_after_clean_stops_the_results_are_those_of_an_agent_that_never_stopped(
    rule, broker, subscribe, start_agent
):
    readings, streams = with_step(), {"pump": pump.stream(rule=rule)}
    subscriber = subscribe(broker)
    start_agent(broker, name="barn", streams=streams)
    agent = start_agent(broker, streams=streams)
    subscriber.wait_for("icid/barn/status", lambda status: status == "online")
    # One stop while it learns, and one in the interval of the change.
    cuts = [0, 2 * WINDOW + 3, STEP_AT + 7, LENGTH]
    for life, (start, end) in enumerate(itertools.pairwise(cuts), 1):
        if start:
            assert agent.stop() == 0
            agent.start()
        agent.wait_for_log(": online", life)
        subscriber.publish(TOPIC, *readings[start:end])
        subscriber.wait_for(HEALTH, lambda health, end=end: health["samples"] == end)

    subscriber.wait_for("icid/barn/pump/score", lambda score: score["stop"] == LENGTH)
    subscriber.wait_for("icid/barn/pump/alert", covers)
    subscriber.wait_for(ALERT, covers)
    assert subscriber.values(SCORE) == subscriber.values("icid/barn/pump/score")
    assert pump.findings(subscriber.values(ALERT)) == pump.findings(subscriber.values("icid/barn/pump/alert"))


def test_after_a_crash_it_watches_at_once(broker, subscriber, terminal, start_agent):
    agent = start_agent(broker, streams={"pump": pump.stream(terminal)})
    pump.wait_until_ready(subscriber)
    terminal.write_lines(steady(STEP_AT))
    wait_for(lambda: checkpoints(agent), "a checkpoint")
    agent.kill()
    subscriber.wait_for(STATUS, lambda status: status == "offline")

    subscriber.forget()
    agent.start()
    pump.wait_until_ready(subscriber)
    # Too few samples before the step for a detector that had started afresh.
    terminal.write_lines(steady(WINDOW, seed=1) + with_step()[STEP_AT:])
    assert subscriber.wait_for(ALERT)["fields"][0]["how"] == "down"
    assert "learning" not in {health["state"] for health in subscriber.values(HEALTH)}


def test_samples_published_during_a_restart_are_scored(mosquitto, subscribe, start_agent):
    subscriber = subscribe(mosquitto)
    agent = start_agent(mosquitto, streams={"pump": pump.stream()})
    pump.wait_until_ready(subscriber)
    subscriber.publish(TOPIC, *with_step()[: STEP_AT - 5])
    stop(agent, subscriber)
    subscriber.publish(TOPIC, *with_step()[STEP_AT - 5 :])

    agent.start()
    subscriber.wait_for(ALERT, covers)
    pump.wait_until_scored(subscriber, LENGTH)
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == LENGTH)


@pytest.mark.parametrize("mishap", ["damage", "new window"])
def test_state_that_cannot_be_used_resets_only_its_own_stream(mishap, broker, subscriber, start_agent):
    streams = {"pump": pump.stream(), "other": pump.stream()}
    agent = start_agent(broker, streams=streams)
    pump.wait_until_ready(subscriber, *streams)
    subscriber.publish(TOPIC, *steady(STEP_AT))
    pump.wait_until_scored(subscriber, STEP_AT, "other")
    stop(agent, subscriber)

    if mishap == "damage":
        (path,) = (path for path in checkpoints(agent) if b'"other"' not in path.read_bytes())
        damaged = bytearray(path.read_bytes())
        damaged[len(damaged) // 2] ^= 1
        path.write_bytes(damaged)
    else:
        streams["pump"]["detector"]["window"] += 1
    agent.start()
    subscriber.wait_for(HEALTH, lambda health: health["state"] == "learning")
    subscriber.wait_for("icid/shed/other/health", lambda health: health["state"] == "watching")
    assert [path.read_bytes() for path in agent.state_dir.rglob("*.corrupt")] == (
        [damaged] if mishap == "damage" else []
    )
    assert (".corrupt" in agent.log) == (mishap == "damage")


def test_a_damaged_alert_is_set_aside_and_the_others_are_sent(make_broker, terminal, start_agent):
    broker = make_broker()
    agent = start_agent(broker, streams={"pump": pump.stream(terminal)})
    agent.wait_for_log("pump: reading")
    terminal.write_lines(swings(2))
    agent.wait_for_log("alert: ", 2)
    assert agent.stop() == 0
    waiting(agent)[0].write_bytes(b"\0" * 100)

    with contextlib.closing(lasting_subscriber(broker.start())) as subscriber:
        agent.start()
        assert subscriber.wait_for(ALERT)["summary"] == raised(agent)[1]
    assert len(list(agent.state_dir.rglob("*.corrupt"))) == 1
    assert ".corrupt" in agent.log


def test_a_newer_format_is_refused_untouched(make_broker, tmp_path):
    agent = Agent(tmp_path, {"mqtt": make_broker().address, "streams": {"pump": pump.stream()}})
    agent.state_dir.mkdir()
    (agent.state_dir / "format").write_text("99\n")
    (agent.state_dir / "agent.json").write_text(json.dumps(["from the future"]))
    before = files(agent)
    try:
        agent.start()
        wait_for(lambda: not agent.running, "the agent to refuse")
    finally:
        agent.kill()
    assert agent.process.returncode == 2
    assert "newer" in agent.log
    assert "Traceback" not in agent.log
    assert files(agent) == before


def test_nothing_is_written_per_sample_or_per_interval(broker, subscriber, terminal, start_agent):
    agent = start_agent(broker, history=False, streams={"pump": pump.stream(terminal, alpha=20)})
    pump.wait_until_ready(subscriber)
    terminal.write_lines(steady(STEP_AT))
    wait_for(lambda: checkpoints(agent), "a checkpoint")
    terminal.write_lines(steady(1))
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == STEP_AT + 1)

    before = files(agent)
    terminal.write_lines(steady(200 * WINDOW, seed=1))
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == STEP_AT + 1 + 200 * WINDOW)
    assert files(agent) == before


def test_a_full_disk_is_reported_and_alerts_still_go_out(broker, subscriber, terminal, start_agent):
    agent = start_agent(broker, streams={"pump": pump.stream(terminal)})
    pump.wait_until_ready(subscriber)
    with full_disk(agent):
        terminal.write_lines(with_step())
        subscriber.wait_for(ALERT, covers)
        subscriber.wait_for(INFO, lambda info: info["disk_error"])
        assert checkpoints(agent) == []

    stop(agent, subscriber)  # with room again, what was learned is saved after all
    agent.start()
    subscriber.wait_for(HEALTH, lambda health: (health["state"], health["samples"]) == ("watching", LENGTH))


def test_a_read_only_disk_is_reported_and_alerts_still_go_out(broker, subscriber, terminal, tmp_path):
    agent = Agent(tmp_path / "agent", {"mqtt": broker.address, "streams": {"pump": pump.stream(terminal)}})
    agent.state_dir.mkdir(mode=0o555)
    try:
        agent.start(preexec_fn=as_ordinary_user)
        pump.wait_until_ready(subscriber)
        terminal.write_lines(with_step())
        subscriber.wait_for(ALERT, covers)
        subscriber.wait_for(INFO, lambda info: info["disk_error"])
        assert agent.stop() == 0
    finally:
        agent.kill()
    assert str(agent.state_dir) in agent.log
    assert "Traceback" not in agent.log
    assert files(agent) == {}
