"""`icid-agent demo`, from its command line to the last process that it started."""

import json
import os
import subprocess

import pytest

from agent.commands.demo import parse_broker
from agent.tools.demo.pump import leak_at
from tests.rig import pump, run_command, wait_for
from tests.rig.process import COMMAND, environment
from tests.rig.readings import WINDOW, as_csv, covers, steady, with_step
from tests.rig.waiting import PATIENCE


@pytest.fixture
def start_demo(tmp_path):
    """Starts a demo in a process group of its own, and checks afterwards that nothing of it is left."""
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    started = []

    def start(*arguments):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [*COMMAND, "demo", *map(str, arguments)]
        env = environment({"TMPDIR": str(scratch)})
        started.append(subprocess.Popen(command, env=env, text=True, start_new_session=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 9)
    assert list(scratch.iterdir()) == []


def finish(process):
    """The alerts and the narration of a demo that succeeds."""
    out, err = process.communicate(timeout=2 * PATIENCE)
    assert process.returncode == 0, err
    assert "Traceback" not in err
    return [json.loads(line) for line in out.splitlines()], err


def record(tmp_path, readings):
    path = tmp_path / "recording.csv"
    path.write_text("\n".join(as_csv(readings)) + "\n")
    return path


def address(broker):
    return f"{broker.host}:{broker.port}"


def test_the_simulated_leak_gives_one_alert(start_demo):
    (alert,), _ = finish(start_demo())
    assert covers(alert, leak_at(alert["window"]))
    assert alert["summary"].startswith("pump: pressure")


def test_a_long_recording_gives_the_alerts_of_replay(start_demo, tmp_path):
    path = record(tmp_path, with_step() + steady(12_000, pressure=1.1, seed=5) + steady(207, seed=6))
    alerts, _ = finish(start_demo(path, "--window", WINDOW, "--fields", "pressure"))
    assert any(map(covers, alerts))
    assert pump.findings(alerts) == pump.findings(pump.replayed(path, "--fields", "pressure"))


@pytest.mark.parametrize(("length", "reason"), [(1500, "no change"), (40, "still learning")])
def test_a_recording_with_no_alert_says_why_and_ends(length, reason, start_demo, broker, tmp_path):
    path = record(tmp_path, [{"level": 7.0}] * length)
    alerts, narration = finish(start_demo(path, "--broker", address(broker)))
    assert alerts == []
    assert "No alert" in narration
    assert reason in narration


def test_the_users_broker_carries_the_alert_and_is_left_as_it_was(start_demo, make_broker, subscribe):
    broker = make_broker()
    broker.config = f"persistence true\npersistence_location {broker.folder}/"
    subscriber = subscribe(broker.start())
    subscriber.publish("icid/shed/status", "online", retain=True)
    alerts, _ = finish(start_demo("--broker", address(broker)))
    assert subscriber.wait_for("icid/+/pump/alert") == alerts[0]

    # Or the broker might save a message that is still on its way to this subscriber.
    for word in ("first", "second"):
        subscriber.publish("icid/shed/last", word)
        subscriber.wait_for("icid/shed/last", word.__eq__)
    broker.stop()  # It saves every retained message and every session that it still has.
    saved = (broker.folder / "mosquitto.db").read_bytes()
    assert b"icid/shed/status" in saved
    assert alerts[0]["agent"].encode() not in saved


def test_an_interrupted_demo_cleans_up(start_demo, broker, subscriber):
    demo = start_demo("-", "--broker", address(broker))
    demo.stdin.write("\n".join(as_csv(steady(1100))) + "\n")  # Left open, so the demo never ends by itself.
    demo.stdin.flush()
    subscriber.wait_for("icid/+/recording/score")
    demo.terminate()
    assert demo.wait(PATIENCE) == 1
    wait_for(lambda: subscriber.values("icid/+/status")[-2:] == ["offline", ""], "the status to be cleared")


def test_a_broker_that_is_down_is_named(make_broker):
    where = address(make_broker())
    result = run_command("demo", "--broker", where)
    assert (result.returncode, result.stdout) == (1, "")
    assert f"cannot reach the broker at {where}" in result.stderr


def test_a_broker_that_wants_a_login_is_named(make_broker):
    result = run_command("demo", "--broker", address(make_broker(users={"a": "b"}).start()))
    assert result.returncode == 1
    assert "refused a login" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv: no such file"),
        (["--fields", "presure"], "it has current, pressure"),
        (["--window", "1"], "--window"),
        (["--broker", "127.0.0.1:http"], "--broker"),
    ],
)
def test_a_mistake_is_reported_before_anything_starts(arguments, message):
    result = run_command("demo", *arguments)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Subscribed" not in result.stderr


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("localhost", ("localhost", 1883)),
        ("localhost:1884", ("localhost", 1884)),
        ("mqtt://localhost:1884", ("localhost", 1884)),
        ("::1", ("::1", 1883)),
        ("[::1]", ("::1", 1883)),
        ("[::1]:1884", ("::1", 1884)),
    ],
)
def test_a_broker_is_a_host_with_an_optional_port(text, expected):
    assert parse_broker(text) == expected
