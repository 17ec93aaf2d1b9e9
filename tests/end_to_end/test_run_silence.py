"""A sensor that falls silent is reported once, and a broker's outage is not blamed on it."""

import itertools
import json
import signal
import threading
import time

import pytest

from agent.checks.silence import LEAST_PAUSES, PAUSE_FACTOR
from tests.rig import pump, run_command, wait_for
from tests.rig.faults import WallClock, patched
from tests.rig.pump import ALERT, HEALTH, TOPIC
from tests.rig.readings import steady


def kinds(subscriber):
    return [alert["kind"] for alert in subscriber.values(ALERT)]


@pytest.mark.parametrize("source", ["serial", "mqtt"])
def test_silence_raises_one_alert_and_the_next_reading_another(
    source, broker, subscriber, terminal, start_agent
):
    stream = pump.stream(terminal if source == "serial" else None) | {"silent_after": "1s"}
    # A stream that never sends is the clock: by its alert, the pump has been silent for twice its limit.
    start_agent(broker, streams={"pump": stream, "clock": {"topic": "unused", "silent_after": "2500ms"}})
    pump.wait_until_ready(subscriber)
    subscriber.wait_for(HEALTH, lambda health: health["state"] == "silent")
    subscriber.wait_for("icid/shed/clock/alert")
    assert kinds(subscriber) == ["silent"]

    terminal.write_lines(steady(1)) if source == "serial" else subscriber.publish(TOPIC, *steady(1))
    subscriber.wait_for(ALERT, lambda alert: alert["kind"] == "resumed")
    subscriber.wait_for(HEALTH, lambda health: health["state"] == "learning" and health["samples"] == 1)
    assert kinds(subscriber)[:2] == ["silent", "resumed"]


def samples(agent, stream):
    status = run_command("status", "--json", "-c", agent.config_path)
    return json.loads(status.stdout)["streams"][stream]["samples"]


def stamped(times):
    readings = steady(len(times))
    return [reading | {"time": when} for reading, when in zip(readings, times, strict=True)]


def backlog(began, longest_pause):
    """The readings after one at `began`: enough to show a pace, with one long pause among them."""
    pauses = [0.2] * LEAST_PAUSES + [longest_pause, 0.2]
    return stamped([began + since for since in itertools.accumulate(pauses)])


def test_with_no_silent_after_each_sensor_is_held_to_its_own_pace_even_after_a_restart(
    broker, subscriber, terminal, start_agent, tmp_path
):
    # Only the floor of 15 s is lowered. The limits are learned: 2 s for the pump, 4 s for the tank.
    clock = WallClock(tmp_path / "clock")
    floor = "from agent.checks import silence\nsilence.SHORTEST = 1.5"
    streams = {"pump": pump.stream(terminal), "tank": pump.stream(topic="tank"), "door": {"topic": "door"}}
    agent = start_agent(broker, env=patched(tmp_path / "patch", clock.patch + floor), streams=streams)
    pump.wait_until_ready(subscriber, *streams)

    # Each pace comes as time stamps in one backlog, so a busy machine cannot stretch a pause.
    began = time.time()
    terminal.write_lines(stamped([began]))
    subscriber.publish("tank", *stamped([began]))
    wait_for(lambda: samples(agent, "pump") == samples(agent, "tank") == 1, "the first readings")
    assert agent.stop() == 0
    subscriber.wait_for(pump.STATUS, lambda status: status == "offline")
    subscriber.forget()
    clock.set_ahead(3600)
    agent.start()
    pump.wait_until_ready(subscriber, *streams)
    subscriber.publish("door", "1", "0")  # too few to show a pace
    sent = time.monotonic()
    terminal.write_lines(backlog(began, longest_pause=0.5))
    wait_for(lambda: samples(agent, "pump") > LEAST_PAUSES, "the pump's backlog")
    subscriber.publish("tank", "\n".join(map(json.dumps, backlog(began, longest_pause=1.0))))

    subscriber.wait_for(ALERT)
    assert time.monotonic() - sent > 0.9 * PAUSE_FACTOR * 0.5
    subscriber.wait_for("icid/shed/tank/alert")
    assert time.monotonic() - sent > 0.9 * PAUSE_FACTOR * 1.0
    terminal.write_lines(steady(1))
    subscriber.wait_for(ALERT, lambda alert: alert["kind"] == "resumed")

    assert agent.stop() == 0
    agent.start()  # It hears nothing more, so only a pace that was kept can raise this one.
    wait_for(lambda: len(kinds(subscriber)) == 3, "the pump's second silence")
    assert [(alert["stream"], alert["kind"]) for alert in subscriber.values("icid/shed/+/alert")] == [
        ("pump", "silent"),
        ("tank", "silent"),
        ("pump", "resumed"),
        ("pump", "silent"),
    ]


@pytest.fixture
def keep_sending(request):
    """`keep_sending(client)` is a healthy sensor. What it sends while the broker is away is lost."""
    done = threading.Event()

    def start(client):
        def send():
            while not done.wait(0.1):
                client.publish(TOPIC, '{"current": 3.2, "pressure": 2.1}')

        thread = threading.Thread(target=send)
        thread.start()
        request.addfinalizer(lambda: (done.set(), thread.join()))

    return start


@pytest.mark.parametrize("outage", ["stopped", "frozen"])
def test_a_brokers_outage_is_not_blamed_on_the_sensor(
    outage, mosquitto, subscribe, terminal, start_agent, keep_sending
):
    subscriber = subscribe(mosquitto)
    keep_sending(subscriber.client)
    # The port's silence is logged with or without a broker, and shows that the pump's limit has passed.
    clock = pump.stream(terminal) | {"silent_after": "4s"}
    agent = start_agent(mosquitto, streams={"pump": pump.stream() | {"silent_after": "2s"}, "clock": clock})
    pump.wait_until_ready(subscriber, "pump", "clock")
    terminal.write_lines(steady(1))

    if outage == "stopped":
        mosquitto.stop()
        agent.wait_for_log("clock: no readings")
        mosquitto.start()
    else:
        mosquitto.process.send_signal(signal.SIGSTOP)
        try:
            agent.wait_for_log("clock: no readings")
        finally:
            mosquitto.process.send_signal(signal.SIGCONT)

    subscriber.wait_for(HEALTH, lambda health: health["samples"] >= 20)
    assert "pump: no readings" not in agent.log
    assert kinds(subscriber) == []
