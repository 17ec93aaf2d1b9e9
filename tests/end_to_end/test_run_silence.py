"""A sensor that falls silent is reported once, and a broker's outage is not blamed on it."""

import signal
import threading

import pytest

from tests.rig import pump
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
