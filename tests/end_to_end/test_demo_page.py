"""`icid-agent demo --web`: its past comes from the checks, and a real daemon takes answers about it."""

import json
import os
import socket
import subprocess
import urllib.request

import pytest

from agent.config import load
from agent.store.history import reader
from agent.store.history.layout import DAY, HOUR
from tests.rig import run_command
from tests.rig.process import COMMAND, environment
from tests.rig.waiting import PATIENCE


def test_the_page_shows_a_simulated_past_that_the_daemon_knows(tmp_path):
    env = environment({"TMPDIR": str(tmp_path)})
    command = [*COMMAND, "demo", "--web"]
    with subprocess.Popen(
        command, env=env, text=True, start_new_session=True, stdout=subprocess.PIPE
    ) as demo:
        try:
            with urllib.request.urlopen(demo.stdout.readline().strip(), timeout=PATIENCE) as reply:
                text = reply.read().decode().lower()
            assert all(words in text for words in ("simulated", "küche oben", "under sink has been wet"))

            [config] = tmp_path.glob("*/config.yaml")
            assert load(config).discover and not load(config).streams
            state = load(config).state_dir
            problems = run_command("problems", "--json", "-c", config).stdout.splitlines()
            priorities = {
                name: each["priority"] for each in map(json.loads, problems) for name in each["streams"]
            }
            assert priorities["Under sink"] == "urgent"
            assert "Attic" in priorities
            assert priorities.keys() & {"Freezer", "Inside the freezer"}
            hours = reader.points(state, "Boiler", "Flow temperature", HOUR)
            assert hours[-1].time - hours[0].time > 6 * DAY
            assert hours[-2].usual

            warming = [a for a in reader.alerts(state) if "freezer" in a.stream.lower() and not a.held]
            change = next(alert for alert in warming if alert.message["kind"] == "change")
            for answer in ("fine", change.id), ("mute", "Küche oben", "1h"):
                assert run_command(*answer, "-c", config).returncode == 0
            assert "muted" in run_command("status", "-c", config).stdout
        finally:
            demo.terminate()
    assert demo.returncode == 0
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)
    assert list(tmp_path.iterdir()) == []


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run_command("demo", "--web", "--port", taken.getsockname()[1])
    assert result.returncode == 2
    assert "choose another with --port" in result.stderr


@pytest.mark.parametrize(("flags", "cure"), [("--web a.csv", "leave out FILE"), ("--port 8000", "add --web")])
def test_flags_of_the_other_demo_are_refused(flags, cure):
    result = run_command("demo", *flags.split())
    assert result.returncode == 2
    assert cure in result.stderr
