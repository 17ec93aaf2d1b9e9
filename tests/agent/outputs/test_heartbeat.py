import base64
import json

import pytest

from agent.daemon import status_socket
from agent.inputs.worker import Wakeup
from agent.outputs import heartbeat
from agent.store.state import State
from tests.rig import pump, wait_for
from tests.rig.phone import SECRET
from tests.rig.process import run_command


@pytest.mark.parametrize(
    ("status", "answer", "problem"),
    [
        (200, b"OK", None),  # Healthchecks
        (200, b"OK (not found)", "no such check"),
        (200, b'{"ok":true}', None),  # Uptime Kuma
        (404, b'{"ok":false,"msg":"Monitor not found or not active."}', "error 404"),
    ],
)
def test_the_monitors_answers_are_understood(service, status, answer, problem):
    monitor, path = service(status=status, answer=answer), "/api/push/key?status=up&msg=OK&ping="
    said = heartbeat.fetch(f"http://me:p%40ss@{monitor.address}{path}")
    assert said is None if problem is None else problem in said
    (request,) = monitor.requests
    assert request.path == path and base64.b64decode(request.headers["Authorization"][6:]) == b"me:p@ss"


def test_it_beats_every_five_minutes_while_the_broker_is_there_and_retries_sooner(service, tmp_path):
    monitor, times = service(), []
    beat = heartbeat.Heartbeat(f"http://{monitor.address}/", State(tmp_path).outbox, Wakeup())
    for now in range(0, 1800, 10):
        monitor.status = 503 if now == 1300 else 200
        beat.turn(now, has_broker=not 400 <= now < 1000)
        if beat._fetch:
            beat._fetch.join()
            times.append(now)
    assert times == [0, 300, 1000, 1300, 1360, 1660] and len(monitor.requests) == len(times)


def test_fetches_that_hang_are_given_up_and_bounded(service, tmp_path):
    (monitor := service()).answering.clear()
    beat = heartbeat.Heartbeat(f"http://{monitor.address}/", State(tmp_path).outbox, Wakeup())
    for now in range(0, 3600, 10):
        beat.turn(now, has_broker=True)
    assert beat.problem(3600) == heartbeat.NO_ANSWER
    wait_for(lambda: len(monitor.requests) == heartbeat.MOST_HANGING, "the fetches")
    assert len(beat._hanging) == heartbeat.MOST_HANGING


def test_the_agent_beats_once_it_has_its_broker_and_shows_no_secret(service, make_broker, start_agent):
    monitor, broker = service(), make_broker()
    url = f"http://{monitor.address}/{SECRET}"
    agent = start_agent(broker, heartbeat=url, streams={"pump": pump.stream()})
    agent.wait_for_log("trying again")
    wait_for(lambda: run_command("status", "-c", agent.config_path).returncode == 0, "an answer")
    waiting = run_command("test", "-c", agent.config_path, "--wait", "1s").stdout
    assert f"heartbeat: not delivered: {heartbeat.NO_BROKER}" in waiting and not monitor.requests
    broker.start()
    wait_for(lambda: status_socket.ask(agent.state_dir)["heartbeat"]["last"], "a beat")
    tested = run_command("test", "-c", agent.config_path)
    assert tested.returncode == 0 and "heartbeat: delivered" in tested.stdout and len(monitor.requests) == 2

    monitor.answering.clear()
    hanging = run_command("test", "-c", agent.config_path, "--wait", "1s")
    assert hanging.returncode == 1 and "mqtt: delivered" in hanging.stdout
    monitor.close()
    wait_for(lambda: status_socket.ask(agent.state_dir)["heartbeat"]["problem"], "the failure")
    shown = [run_command(name, "-c", agent.config_path).stdout for name in ("status", "check")]
    assert "heartbeat: last delivered at" in shown[0] and "the connection failed" in shown[0]
    assert SECRET not in "".join([*shown, agent.log, json.dumps(status_socket.ask(agent.state_dir))])
