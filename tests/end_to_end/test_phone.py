"""The agent with no broker, real Apprise, and services on loopback."""

import base64
import json
import shutil
import threading
from pathlib import Path
from urllib.parse import unquote_plus

import pytest

from agent.daemon import status_socket
from agent.outputs.phone.courier import HUNG, Courier
from agent.outputs.phone.letter import Letter
from tests.rig import Agent
from tests.rig.phone import SECRET, running_ntfy
from tests.rig.process import run_command
from tests.rig.waiting import wait_for


@pytest.fixture
def start(request, tmp_path, terminal):
    def start(names=("freezer",), env=None, field=(), **config):
        stream = {"serial": terminal.path, "fields": {"t": {"above": -15, "unit": "°C"} | dict(field)}}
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
    (problem,) = status_socket.ask(agent.state_dir)["problems"]
    assert message["title"] == "Urgent: freezer"
    assert message["message"] == f"t is -9 °C, which is above its limit of -15 °C.\nProblem {problem['id']}"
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
    assert (
        report["broker"] is None and report["outputs"][0]["waiting"] and report["outputs"][1]["waiting"] == 1
    )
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
    letter = Letter("a", "normal", ["b"], [""])
    sender = threading.Thread(target=lambda: results.append(courier.send(hanging.url, letter)))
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


@pytest.mark.skipif(not shutil.which("ntfy"), reason="needs the ntfy server")
@pytest.mark.parametrize("takes_charts", [True, False])
def test_the_real_ntfy_gets_priority_link_and_chart(takes_charts, start, terminal, tmp_path):
    flags = ["--attachment-cache-dir", tmp_path / "files"] if takes_charts else []
    with running_ntfy(tmp_path, *flags) as ntfy:
        url = f"ntfy://{ntfy.address}"
        urls = [f"{url}/shed/twin", f"{url}/own?priority=min", {"url": f"{url}/night", "from": "urgent"}]
        page = {"url": "http://shed.local:8765/"}
        agent = start(notify=urls, web=page, remind="6s", field={"message": "The *freezer* is <warm>"})
        terminal.write_lines({"t": t} for t in (-18, -19, -17, -18, -9))
        first, reminder = ntfy.wait_for("shed"), ntfy.wait_for("shed", 2)
        (problem,) = status_socket.ask(agent.state_dir)["problems"]
        assert run_command("ack", problem["id"], "-c", agent.config_path).returncode == 0
        terminal.write_lines([{"t": -19}] * 5)
        wait_for(lambda: not status_socket.ask(agent.state_dir)["problems"], "the problem to end")
        wait_for(lambda: not any(each["waiting"] for each in outputs(agent)), "nothing to wait")
        over = ntfy.messages("shed")[-1]
        print(first, reminder, over, sep="\n")

        assert first["message"] == "The *freezer* is <warm>. t is -9 °C, which is above its limit of -15 °C."
        assert reminder["message"].startswith("Reminder: The *freezer* is <warm>. t has been above")
        assert over["message"].startswith("t is back at -19 °C")
        assert [(each["title"], each["priority"]) for each in (first, reminder, over)] == [
            ("freezer", 5),
            ("freezer", 5),
            ("freezer", 2),
        ]
        assert {each["click"] for each in (first, over)} == {
            f"http://shed.local:8765/problem/{problem['id']}"
        }
        assert ("attachment" in first) == takes_charts and "content_type" not in first
        assert not takes_charts or ntfy.get(first["attachment"]["url"]).startswith(b"\x89PNG")
        for topic in ("shed", "twin"):
            assert sum(each["message"] == first["message"] for each in ntfy.messages(topic)) == 1
        assert {each["priority"] for each in ntfy.messages("own")} == {1}
        assert {each["priority"] for each in ntfy.messages("night")} == {5}


def test_a_bad_recipient_costs_the_others_nothing_and_they_are_told_of_it(service, start, terminal, tmp_path):
    ntfy = service(status=lambda request: 403 if b'"bad"' in request.body or "/bad" in request.path else 200)

    def got(topic):
        return [
            unquote_plus(each.path) + each.body[:300].decode("latin-1")
            for each in ntfy.requests
            if each.path.startswith(f"/{topic}") or f'"{topic}"'.encode() in each.body
        ]

    agent = start(notify=f"ntfy://{ntfy.address}/good/bad")
    terminal.write_lines([{"t": 0}])
    wait_for(lambda: [each["waiting"] for each in outputs(agent)] == [1, 0] and got("bad"), "one delivery")
    terminal.write_lines([{"t": -20}] * 5)
    wait_for(lambda: len(got("good")) == 2, "the next message")
    assert "is back at" in got("good")[1] and len(got("bad")) == 1
    assert (
        outputs(agent)[0]["name"] == "notify 1 (ntfy), recipient 1" and "403" in outputs(agent)[0]["problem"]
    )

    tested = run_command("test", "-c", agent.config_path)  # the second refusal
    assert "recipient 1: not delivered" in tested.stdout and "recipient 2: delivered" in tested.stdout
    wait_for(lambda: len(got("good")) == 4, "the news of it")
    assert "recipient 1 gets no messages: the service answered with error 403" in got("good")[3]

    assert agent.stop() == 0
    ntfy.status = 200
    agent.start()
    wait_for(lambda: len(got("good")) == 5, "its end")
    assert "gets messages again" in got("good")[4]
    assert len(got("bad")) == 3 and "That is over" in got("bad")[2]
