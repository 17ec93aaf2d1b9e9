"""The agent with no broker, real Apprise, and services on loopback."""

import base64
import json
import threading
from pathlib import Path

import pytest

from agent.daemon import status_socket
from agent.outputs.phone.courier import HUNG, Courier
from tests.rig import Agent
from tests.rig.phone import SECRET, PhoneService
from tests.rig.process import run_command
from tests.rig.waiting import wait_for


@pytest.fixture
def service(request):
    def make(**options):
        request.addfinalizer((made := PhoneService(**options)).close)
        return made

    return make


@pytest.fixture
def start(request, tmp_path, terminal):
    def start(names=("freezer",), env=None, **config):
        stream = {"serial": terminal.path, "fields": {"t": {"above": -15, "unit": "°C"}}}
        agent = Agent(tmp_path, {"mqtt": False, "streams": dict.fromkeys(names, stream)} | config, env)
        request.addfinalizer(agent.kill)
        agent.start().wait_for_log("reading")
        return agent

    return start


def outputs(agent):
    return status_socket.ask(agent.state_dir)["outputs"]


def test_an_alert_passes_services_that_fail_and_no_secret_is_shown(service, start, terminal, tmp_path):
    hanging, refusing, good, plain = service(), service(status=401), service(), service(takes_pictures=False)
    hanging.answering.clear()
    (tmp_path / "urls").write_text(f"# phones\n{hanging.url}\n{refusing.url}\n\n{good.url}\n{plain.url}\n")
    agent = start(notify_file="$CREDENTIALS_DIRECTORY/urls", env={"CREDENTIALS_DIRECTORY": str(tmp_path)})
    terminal.write_lines({"t": t} for t in (-18, -19, -17, -18, -9))
    message = good.wait_for()
    assert (message["title"], message["message"]) == (
        "freezer",
        "t is -9 °C, which is above its limit of -15 °C.",
    )
    assert base64.b64decode(message["attachments"][0]["base64"]).startswith(b"\x89PNG")
    assert not plain.wait_for()["attachments"]

    tasks = Path(f"/proc/{agent.process.pid}/task").glob("*/children")
    (child,) = (Path("/proc", pid) for task in tasks for pid in task.read_text().split())
    shown = [(child / name).read_text() for name in ("cmdline", "environ")]
    tested = run_command("test", "-c", agent.config_path, "--wait", "2s")
    assert tested.returncode == 1
    assert "notify 2 (json): not delivered: the service answered with error 401" in tested.stdout
    assert "notify 3 (json): delivered" in tested.stdout
    report = status_socket.ask(agent.state_dir)
    stream = report["streams"]["freezer"]
    assert report["broker"] is None and [each["waiting"] for each in report["outputs"]] == [1, 1, 0, 0]
    assert stream["latest"] == {"t": -9} and stream["last_heard"].endswith("Z")
    assert stream["limits"] == {"t": {"above": -15, "below": None, "for": 0}}
    assert agent.stop() == 0
    assert SECRET not in "".join([*shown, tested.stdout, json.dumps(report), agent.log])
    assert not any(SECRET.encode() in f.read_bytes() for f in agent.state_dir.rglob("*") if f.is_file())


def test_each_url_keeps_its_place_through_restarts_and_reloads(service, start, terminal):
    down, good, mistyped, added, mended = (
        service(status=503),
        service(),
        service(status=404),
        service(),
        service(),
    )
    agent = start([f"f{n}" for n in range(20)], notify=[down.url, good.url, mistyped.url])
    terminal.write_lines([{"t": 0}])
    assert good.wait_for()["message"].startswith("f0: t is 0 °C, which is above")
    wait_for(lambda: [each["waiting"] for each in outputs(agent)] == [1, 0, 1], "the digest to be noted")

    agent.config["notify"] = [added.url, mistyped.url, good.url, down.url]
    agent.reload()
    agent.wait_for_log("reloaded")
    added.wait_for()  # of what is wrong now
    wait_for(lambda: [each["waiting"] for each in outputs(agent)] == [0, 1, 0, 1], "that to be noted")
    assert agent.stop() == 0
    down.status, agent.config["notify"] = 200, [down.url, good.url, added.url, mended.url]
    agent.start()
    assert down.wait_for()["title"] == mended.wait_for()["title"] == good.messages[0]["title"]
    wait_for(lambda: not any(each["waiting"] for each in outputs(agent)), "nothing to wait")
    assert [len(each.messages) for each in (down, good, added, mended)] == [1, 1, 1, 1]


def test_a_child_that_hangs_is_ended(service, tmp_path):
    hanging, courier, results = service(), Courier(tmp_path, timeout=1.5), []
    hanging.answering.clear()
    sender = threading.Thread(target=lambda: results.append(courier.send(hanging.url, "a", "b")))
    sender.start()
    children = Path(f"/proc/self/task/{sender.native_id}/children")
    wait_for(children.read_text, "the child")
    child = Path("/proc", children.read_text().strip())
    sender.join()
    assert results == [HUNG]
    wait_for(lambda: not child.exists(), "its end")


def test_check_names_a_bad_url_without_quoting_it(tmp_path):
    file = tmp_path / "config.yaml"
    file.write_text(f"notify: ['json://127.0.0.1', 'ntfi://{SECRET}']\nstreams: {{a: {{serial: port}}}}")
    result = run_command("check", "-c", file)
    assert result.returncode == 2 and "notify 2 (ntfi): Apprise cannot use" in result.stderr
    assert SECRET not in result.stdout + result.stderr
