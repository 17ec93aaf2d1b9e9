"""`test`, `mute`, `unmute`, `fine`, `learn` and `record`, and the same over MQTT, against a real agent."""

import csv
import json
import random
import subprocess

import pytest

from agent.daemon import status_socket
from tests.rig import pump, run_command, wait_for
from tests.rig.process import COMMAND, environment
from tests.rig.readings import steady, with_step

TO_PUMP, REPLY = "icid/shed/pump/command", "icid/shed/pump/reply"


@pytest.fixture
def start(mosquitto, subscribe, start_agent):
    def start(**config):
        client = subscribe(mosquitto, "#")
        agent = start_agent(mosquitto, **{"streams": {"pump": pump.stream()}} | config)
        pump.wait_until_ready(client)
        return agent, client

    return start


def command(agent, *arguments, code=0):
    result = run_command(*arguments, "-c", agent.config_path)
    assert result.returncode == code, result.stdout + result.stderr
    assert "Traceback" not in result.stderr
    return result.stdout + result.stderr


def health(agent):
    return status_socket.ask(agent.state_dir)["streams"]["pump"]


def restart(agent):
    count = agent.log.count(": online")
    agent.start().wait_for_log(": online", count + 1)


def test_a_test_alert_is_delivered_or_explained_and_never_left_waiting(start, mosquitto):
    agent, client = start()
    assert command(agent, "test") == "mqtt: delivered\n"
    assert client.wait_for(pump.ALERT)["kind"] == "test"
    mosquitto.stop()
    assert "mqtt: not delivered: broker" in command(agent, "test", "pump", "--wait", "1s", code=1)
    assert status_socket.ask(agent.state_dir)["outbox"] == 0
    assert not list(agent.state_dir.glob("outbox/*"))


def test_a_mute_survives_a_kill_and_can_be_ended_with_the_agent_stopped(start):
    agent, _ = start()
    assert 'did you mean "pump"' in command(agent, "mute", "pmup", "2h", code=2)
    assert 'did you mean "2h"' in command(agent, "mute", "pump", "2huors", code=2)
    for hours in range(1, 8):  # more than events may cause checkpoints in a row
        with status_socket.connect(agent.state_dir) as client:
            (reply,) = status_socket.replies(
                client, {"command": "mute", "stream": "pump", "duration": f"{hours}h"}
            )
    agent.kill()
    restart(agent)
    assert health(agent)["muted_until"] in reply["lines"][0]
    assert "muted   pump: until" in command(agent, "status")
    agent.stop()
    assert "no longer muted" in command(agent, "unmute", "pump")
    assert "not running" in command(agent, "test", code=1)
    restart(agent)
    assert health(agent)["muted_until"] is None


def test_fine_takes_a_prefix_with_no_history_running_or_stopped(start):
    agent, client = start(history=False)
    client.publish(pump.TOPIC, *with_step())
    short = client.wait_for(pump.ALERT)["id"][:8]
    assert f'did you mean "{short}"' in command(agent, "fine", f"z{short[1:]}", code=2)
    assert "pump" in command(agent, "fine", short[:5])
    agent.stop()
    assert "pump" in command(agent, "fine", short)


def test_learn_fills_the_memory_running_or_stopped_and_a_wrong_file_does_not(start, tmp_path):
    def recording(days):
        noise, path = random.Random(days), tmp_path / f"{days}.csv"
        rows = (
            f"{1767225600 + 600 * n},{noise.gauss(3, 0.1)},{noise.gauss(2, 0.1)}\n" for n in range(144 * days)
        )
        path.write_text("time,current,pressure\n" + "".join(rows))
        return path

    agent, _ = start()
    (wrong := tmp_path / "wrong.csv").write_text("hello\n")
    command(agent, "learn", "pump", wrong, code=2)
    assert health(agent)["days"] == 0
    assert "pressure" in command(agent, "learn", "pump", recording(4))
    assert health(agent)["days"] >= 3
    agent.kill()
    command(agent, "learn", "pump", recording(10))
    restart(agent)
    assert health(agent)["days"] >= 9


def test_record_gives_every_sample_in_a_file_that_replay_reads(start, tmp_path):
    agent, client = start()
    path, readings = tmp_path / "pump.csv", with_step()
    arguments = [*COMMAND, "record", "pump", "-c", agent.config_path]
    with (
        path.open("w") as file,
        subprocess.Popen(arguments, stdout=file, stderr=subprocess.PIPE, env=environment()) as recorder,
    ):
        try:
            assert b"recording pump" in recorder.stderr.readline()
            client.publish(pump.TOPIC, *readings)
            wait_for(lambda: path.read_text().count("\n") > len(readings), "all rows")
        finally:
            recorder.terminate()
    assert recorder.returncode == 0
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [{key: float(row[key]) for key in readings[0]} for row in rows] == readings
    assert pump.replayed(path)[0]["start"]["sample"] == client.wait_for(pump.ALERT)["start"]["sample"]


def test_a_recorder_that_does_not_read_loses_samples_and_holds_up_nothing(start, terminal):
    wide = {"serial": terminal.path, "fields": ["current", "pressure"], "every": "1h"}
    agent, _ = start(streams={"pump": wide})
    with status_socket.connect(agent.state_dir) as client:
        replies = status_socket.replies(client, {"command": "record", "stream": "pump"})
        next(replies)
        terminal.write("current,pressure\n" + "1,2\n" * 120_000)
        terminal.write_lines([*steady(1), '{"current": 3.2,,}'])
        wait_for(lambda: health(agent)["rejected"], "the agent to take it all")
        assert next(reply["dropped"] for reply in replies if reply.get("dropped")) > 0


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_the_broker_brings_commands_but_none_that_is_retained_malformed_or_old(start, protocol):
    agent, client = start(commands=True, mqtt={"protocol": protocol})
    client.publish(TO_PUMP, "mute 1h", retain=True)
    agent.wait_for_log("it is retained")
    agent.stop()
    client.publish(TO_PUMP, "mute 3h")
    restart(agent)
    wrong = ["mute", "mute soon", "learn x", b"\xff", '{"command": "mute"}', "unmute now", "fine"]
    client.publish(TO_PUMP, *wrong)
    wait_for(lambda: len(client.values(REPLY)) >= len(wrong), "a reply to each")
    assert [reply["ok"] for reply in client.values(REPLY)] == [False] * len(wrong)
    assert health(agent)["muted_until"] is None

    client.publish(TO_PUMP, "mute 1h", "test")
    client.wait_for(pump.HEALTH, lambda health: health["muted_until"])
    assert client.wait_for(REPLY, lambda reply: "outputs" in reply)["outputs"] == {"mqtt": None}


def test_buttons_and_commands_come_with_their_key_and_the_problem_sensor_with_a_limit(start):
    agent, client = start(home_assistant=True)

    def platforms():
        latest = {m.topic: m.payload for m in client.messages("homeassistant/+/+/+/config")}
        return sorted(topic.split("/")[1] for topic, payload in latest.items() if payload)

    client.publish(TO_PUMP, "mute 1h")
    client.publish(pump.TOPIC, *steady(30))
    wait_for(lambda: health(agent)["samples"] == 30 and platforms() == ["event", *["sensor"] * 3])
    assert health(agent)["muted_until"] is None

    agent.config["commands"] = True
    agent.config["streams"]["pump"]["fields"] = {"current": {"above": 5}}
    agent.reload()
    wait_for(lambda: platforms() == ["binary_sensor", *["button"] * 5, "event", *["sensor"] * 3])
    assert "limit" in json.loads(client.messages("homeassistant/event/#")[-1].payload)["event_types"]
    agent.config["commands"] = False
    agent.reload()
    wait_for(lambda: "button" not in platforms())
