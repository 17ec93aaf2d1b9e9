"""`icid-agent demo --web`: its past comes from the checks, and a real daemon takes answers about it."""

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
            assert all(word in text for word in ("simulated", "pump", "freezer", "boiler", "cellar"))

            [config] = tmp_path.glob("*/config.yaml")
            state = load(config).state_dir
            sent = [alert for alert in reader.alerts(state) if not alert.held]
            assert {(alert.stream, alert.message["kind"]) for alert in sent} >= {
                ("pump", "change"),
                ("pump", "limit"),
                ("freezer", "recovered"),
                ("cellar", "resumed"),
            }
            hours = reader.points(state, "boiler", "flow", HOUR)
            assert hours[-1].time - hours[0].time > 14 * DAY
            assert hours[-2].usual

            leak = next(a for a in sent if (a.stream, a.message["kind"]) == ("pump", "change"))
            for answer in ("fine", leak.id), ("mute", "pump", "1h"):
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
