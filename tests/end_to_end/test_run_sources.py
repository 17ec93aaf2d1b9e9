"""Samples go in by each kind of source, and come out as the messages that the design promises."""

import datetime
import json
import socket
import subprocess

import pytest

from tests.rig import pump, wait_for
from tests.rig.broker import require_program
from tests.rig.pump import ALERT, HEALTH, SCORE, STATUS, TOPIC
from tests.rig.readings import LENGTH, WINDOW, as_csv, covers, steady, with_step
from tests.rig.waiting import PATIENCE


@pytest.mark.parametrize("source", ["serial", "mqtt"])
def test_every_interval_is_scored_and_the_alerts_are_those_of_replay(
    source, broker, subscriber, terminal, start_agent, tmp_path
):
    recording = tmp_path / "pump.csv"
    recording.write_text("\n".join(as_csv(with_step())) + "\n")
    stream = pump.stream(terminal if source == "serial" else None)
    del stream["fields"]
    agent = start_agent(broker, streams={"pump": stream})
    expected = pump.replayed(recording)
    assert any(map(covers, expected))
    pump.wait_until_ready(subscriber)

    if source == "serial":
        terminal.write(recording.read_bytes())
    else:
        subscriber.publish(TOPIC, *with_step())
    pump.wait_until_scored(subscriber, LENGTH)
    agent.stop()
    subscriber.wait_for(STATUS, lambda status: status == "offline")

    assert pump.findings(subscriber.values(ALERT)) == pump.findings(expected)
    spans = [(score["start"], score["stop"]) for score in subscriber.values(SCORE)]
    assert spans[0][0] <= 15 * WINDOW
    assert spans == [(start, start + WINDOW) for start in range(spans[0][0], LENGTH, WINDOW)]


def test_messages_have_the_promised_content_and_delivery(broker, subscriber, subscribe, start_agent):
    start_agent(broker, streams={"pump": pump.stream()})
    pump.wait_until_ready(subscriber)
    subscriber.publish(TOPIC, *with_step())

    alert = subscriber.wait_for(ALERT, covers)
    assert (alert["schema"], alert["agent"], alert["stream"], alert["window"]) == (1, "shed", "pump", WINDOW)
    assert alert["score"] > alert["threshold"]
    assert datetime.datetime.fromisoformat(alert["time"]).utcoffset() == datetime.timedelta(0)
    health = subscriber.wait_for(HEALTH, lambda health: health["samples"] == LENGTH)
    assert (health["state"], health["progress"]) == ("watching", 1)
    assert (health["rejected"], health["dropped"]) == (0, 0)
    assert {message.qos for message in subscriber.messages(ALERT) + subscriber.messages(STATUS)} == {1}

    latecomer = subscribe(broker)
    assert latecomer.wait_for(STATUS) == "online"
    assert latecomer.wait_for(HEALTH)["samples"] == LENGTH
    assert latecomer.messages(ALERT) + latecomer.messages(SCORE) == []


def test_an_alert_says_which_field_moved_and_how(broker, subscriber, start_agent):
    start_agent(broker, streams={"pump": pump.stream()})
    pump.wait_until_ready(subscriber)
    subscriber.publish(TOPIC, *with_step())

    alert = subscriber.wait_for(ALERT, covers)
    assert alert["fields"][0]["name"] == "pressure"
    assert alert["fields"][0]["before"]["median"] == pytest.approx(2.1, abs=0.1)
    assert alert["fields"][0]["after"]["median"] == pytest.approx(1.1, abs=0.1)
    assert alert["summary"].startswith("pump: pressure fell")


def test_a_pyserial_url_is_read_however_its_lines_are_cut(broker, subscriber, start_agent):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        start_agent(broker, streams={"pump": {"serial": {"port": url}, "detector": {"window": WINDOW}}})
        with server.accept()[0] as device:
            device.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            pump.wait_until_ready(subscriber)
            data = "".join(f"{line}\n" for line in as_csv(with_step())).encode()
            for start in range(0, len(data), 7):
                device.sendall(data[start : start + 7])

            subscriber.wait_for(ALERT, covers)
            assert subscriber.wait_for(HEALTH, lambda health: health["samples"] == LENGTH)["rejected"] == 0


def test_streams_with_different_payloads_share_one_process(broker, subscriber, make_terminal, start_agent):
    payloads = {
        "bare": ("value", lambda r: str(r["pressure"])),
        "columns": ("c2", lambda r: f"{r['current']};{r['pressure']}"),
        "pairs": ("bar", lambda r: f"amps:{r['current']} bar:{r['pressure']}"),
        "nested": ("Pump.Bar.0", lambda r: json.dumps({"Pump": {"Bar": [r["pressure"]]}})),
    }
    terminals = {name: make_terminal().plug() for name in ("columns", "pairs")}
    streams = {name: {"topic": f"sensors/{name}"} for name in payloads}
    streams |= {name: {"serial": {"port": terminal.path}} for name, terminal in terminals.items()}
    start_agent(broker, detector={"window": WINDOW}, streams=streams)
    pump.wait_until_ready(subscriber, *streams)

    for name, (field, spell) in payloads.items():
        if name in terminals:
            terminals[name].write_lines(map(spell, with_step()))
        else:
            subscriber.publish(f"sensors/{name}", *map(spell, with_step()))
        alert = subscriber.wait_for(f"icid/shed/{name}/alert", covers)
        assert alert["summary"].startswith(f"{name}: {field} ")


def test_half_a_line_waits_for_its_other_half(broker, subscriber, terminal, start_agent):
    start_agent(broker, streams={"pump": pump.stream(terminal)})
    pump.wait_until_ready(subscriber)
    terminal.write_lines(steady(5))
    terminal.write('{"current": 3.2, "pres')
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == 5)
    terminal.write('sure": 2.1}\n')
    assert subscriber.wait_for(HEALTH, lambda health: health["samples"] == 6)["rejected"] == 0


@pytest.mark.parametrize("source", ["serial", "mqtt"])
@pytest.mark.parametrize(
    "bad",
    [b'{"sensor fault', b"\xff\x00\x1b] sensor fault", b"sensor fault"],
    ids=["broken JSON", "noise", "words"],
)
def test_unreadable_messages_are_counted_and_shown_and_the_stream_goes_on(
    source, bad, broker, subscriber, terminal, start_agent
):
    agent = start_agent(broker, streams={"pump": pump.stream(terminal if source == "serial" else None)})
    pump.wait_until_ready(subscriber)
    good = [json.dumps(reading).encode() for reading in with_step()]
    messages = good[:100] + [bad] * 60 + good[100:]
    if source == "serial":
        terminal.write(b"\n".join(messages) + b"\n")
    else:
        subscriber.publish(TOPIC, *messages)

    subscriber.wait_for(ALERT, covers)
    assert subscriber.wait_for(HEALTH, lambda health: health["samples"] == LENGTH)["rejected"] == 60
    assert 1 <= agent.log.count("sensor fault") <= 5
    assert "\x1b" not in agent.log


def test_mosquitto_sub_receives_the_alert(mosquitto, subscribe, start_agent):
    subscriber = subscribe(mosquitto)
    start_agent(mosquitto, streams={"pump": pump.stream()})
    command = [require_program("mosquitto_sub"), "-h", mosquitto.host, "-p", str(mosquitto.port), "-C", "2"]
    command += ["-t", "icid/+/+/alert", "-t", STATUS, "-W", str(round(PATIENCE))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as listener:
        assert listener.stdout.readline() == "online\n"
        subscriber.publish(TOPIC, *with_step())
        alerts = wait_for(lambda: subscriber.values(ALERT), "an alert")
        assert json.loads(listener.stdout.readline()) == alerts[0]
