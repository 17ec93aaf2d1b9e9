"""Stopping the agent, and making it reread its config."""

import signal

import pytest

from tests.rig import pump
from tests.rig.pump import ALERT, HEALTH, STATUS, TOPIC
from tests.rig.readings import LENGTH, STEP_AT, WINDOW, covers, steady, with_step
from tests.rig.waiting import PATIENCE

# The promised 2 s, stretched only where the machine is declared to be slow.
STOP_SECONDS = 2 * max(1, PATIENCE / 30)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
def test_a_signal_stops_it_cleanly_and_leaves_it_marked_offline(
    number, broker, subscriber, subscribe, terminal, start_agent
):
    agent = start_agent(broker, streams={"pump": pump.stream(terminal), "other": pump.stream()})
    pump.wait_until_ready(subscriber, "pump", "other")
    assert agent.stop(number, timeout=STOP_SECONDS) == 0
    subscriber.wait_for(STATUS, lambda status: status == "offline")
    assert subscribe(broker).wait_for(STATUS) == "offline"
    assert "Traceback" not in agent.log


def test_it_stops_promptly_with_neither_broker_nor_port(make_broker, make_terminal, start_agent):
    agent = start_agent(make_broker(), streams={"pump": pump.stream(make_terminal())})
    agent.wait_for_log("refused")
    assert agent.stop(timeout=STOP_SECONDS) == 0


def test_it_stops_promptly_when_the_broker_hangs(mosquitto, subscribe, start_agent):
    agent = start_agent(mosquitto, streams={"pump": pump.stream()})
    pump.wait_until_ready(subscribe(mosquitto))
    mosquitto.process.send_signal(signal.SIGSTOP)
    try:
        assert agent.stop(timeout=STOP_SECONDS) == 0
    finally:
        mosquitto.process.send_signal(signal.SIGCONT)


def test_the_last_will_marks_a_killed_agent_offline(broker, subscriber, start_agent):
    agent = start_agent(broker, streams={"pump": pump.stream()})
    pump.wait_until_ready(subscriber)
    agent.kill()
    subscriber.wait_for(STATUS, lambda status: status == "offline")


def test_a_new_alpha_applies_and_keeps_what_was_learned(broker, subscriber, terminal, start_agent):
    agent = start_agent(broker, streams={"pump": pump.stream(terminal, alpha=3)})
    pump.wait_until_ready(subscriber)
    terminal.write_lines(with_step()[:STEP_AT])
    pump.wait_until_scored(subscriber, STEP_AT)

    agent.config["streams"]["pump"]["detector"]["alpha"] = 4
    agent.reload()
    agent.wait_for_log("reloaded")
    terminal.write_lines(with_step()[STEP_AT:])
    # A detector that had started afresh would know nothing from before the step.
    assert subscriber.wait_for(ALERT, covers)["alpha"] == 4
    assert agent.log.count("pump: reading") == 1


def test_other_changes_restart_only_the_streams_that_they_touch(broker, subscriber, terminal, start_agent):
    streams = {"pump": pump.stream(terminal), "changed": pump.stream(), "removed": pump.stream()}
    agent = start_agent(broker, streams=streams)
    pump.wait_until_ready(subscriber, *streams)
    terminal.write_lines(with_step()[:STEP_AT])
    subscriber.publish(TOPIC, *steady(STEP_AT))
    for name in streams:
        subscriber.wait_for(f"icid/shed/{name}/health", lambda health: health["samples"] == STEP_AT)

    subscriber.forget()
    streams["changed"]["detector"]["window"] = WINDOW + 10
    streams["added"] = pump.stream(topic="sensors/added")
    del streams["removed"]
    agent.reload()
    subscriber.wait_for("icid/shed/changed/health", lambda health: health["state"] == "learning")
    subscriber.wait_for("icid/shed/added/health", lambda health: health["state"] == "learning")

    terminal.write_lines(with_step()[STEP_AT:])
    subscriber.wait_for(ALERT, covers)
    subscriber.publish(TOPIC, *with_step())
    assert subscriber.wait_for("icid/shed/changed/alert", covers)["window"] == WINDOW + 10
    subscriber.publish("sensors/added", *with_step())
    subscriber.wait_for("icid/shed/added/alert", covers)
    assert subscriber.messages("icid/shed/removed/score") == []
    assert agent.log.count("pump: reading") == 1


@pytest.mark.parametrize("text", ["streams: [unclosed\n", "streams:\n  pump:\n    topik: a\n"])
def test_a_broken_config_is_reported_and_the_old_one_runs_on(text, broker, subscriber, start_agent):
    agent = start_agent(broker, streams={"pump": pump.stream()})
    pump.wait_until_ready(subscriber)
    subscriber.publish(TOPIC, *with_step()[:STEP_AT])
    pump.wait_until_scored(subscriber, STEP_AT)

    agent.reload(text)
    agent.wait_for_log("config.yaml:")
    subscriber.publish(TOPIC, *with_step()[STEP_AT:])
    subscriber.wait_for(ALERT, covers)
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == LENGTH)
    assert "Traceback" not in agent.log


def test_a_new_broker_in_the_config_is_moved_to(broker, subscriber, make_broker, subscribe, start_agent):
    agent = start_agent(broker, streams={"pump": pump.stream()})
    pump.wait_until_ready(subscriber)
    other = make_broker().start()
    listener = subscribe(other)

    agent.config["mqtt"] = other.address
    agent.reload()
    subscriber.wait_for(STATUS, lambda status: status == "offline")
    pump.wait_until_ready(listener)
    listener.publish(TOPIC, *with_step())
    listener.wait_for(ALERT, covers)


def test_a_broken_config_at_the_start_names_line_key_and_cure(make_broker, start_agent):
    agent = start_agent(make_broker(), streams={"pump": pump.stream(windw=30)})
    assert agent.process.wait(PATIENCE) == 2
    line = agent.config_path.read_text().splitlines().index("      windw: 30") + 1
    assert f"config.yaml:{line}: streams.pump.detector.windw" in agent.log
    assert 'did you mean "window"' in agent.log
    assert "Traceback" not in agent.log
