"""The examples of docs/home-assistant.md, as they stand there, against mosquitto."""

import shlex
import subprocess
import sys

import pytest

from tests.rig import manual, pump, wait_for
from tests.rig.broker import require_program
from tests.rig.readings import with_step

PAGE = "docs/home-assistant.md"
USERS = dict.fromkeys(["shed", "barn", "shed-sensors", "dashboard", "homeassistant"], "secret")


@pytest.mark.parametrize("language", ["sh", "python"])
def test_a_subscriber_prints_the_alert(language, make_broker, subscribe, start_agent, tmp_path):
    broker = make_broker("log_type subscribe").start()
    text = manual.example(PAGE, language)
    if language == "sh":
        program, *arguments = shlex.split(text)
        command = [require_program(program), *arguments, "-p", str(broker.port)]
    else:
        command = [sys.executable, "-c", manual.substituted(text, {"port=1883": f"port={broker.port}"})]
    with open(output := tmp_path / "output", "wb") as file, subprocess.Popen(command, stdout=file) as process:
        try:
            start_agent(broker, streams={"pump": pump.stream()})
            pump.wait_until_ready(device := subscribe(broker))
            wait_for(lambda: "icid/+/+/alert" in broker.log, "its subscription")
            device.publish(pump.TOPIC, *with_step())
            wait_for(lambda: "pump: pressure fell" in output.read_text(), "the alert")
        finally:
            process.kill()


@pytest.fixture
def guarded(make_broker, tmp_path):
    (path := tmp_path / "acl").write_text(manual.example(PAGE, "text", "pattern write"))
    path.chmod(0o600)
    return make_broker(f"acl_file {path}", USERS).start()


def test_the_access_list_allows_all_that_an_agent_does(guarded, subscribe, start_agent):
    dashboard, home, sensor = (
        subscribe(guarded, "#", (user, "secret")) for user in ("dashboard", "homeassistant", "shed-sensors")
    )
    streams = {"pump": pump.stream(topic="sensors/shed/pump")}
    start_agent(
        guarded, mqtt={"username": "shed", "password": "secret"}, home_assistant=True, streams=streams
    )
    pump.wait_until_ready(dashboard)
    home.publish("homeassistant/status", "online")
    sensor.publish("sensors/shed/pump", *with_step())
    for topic in (pump.ALERT, pump.SCORE, "icid/shed/info"):
        dashboard.wait_for(topic)
    for _ in range(2):
        wait_for(lambda: len(home.messages("homeassistant/+/shed/+/config")) >= 3, "the entities")
        home.forget()
        home.publish("homeassistant/status", "online")
    assert subscribe(guarded, "icid/shed/info", ("shed", "secret")).wait_for("icid/shed/info")["instance"]


def test_the_access_list_keeps_agents_apart(guarded, subscribe):
    shed, barn, home = (
        subscribe(guarded, "#", (user, "secret")) for user in ("shed", "barn", "homeassistant")
    )
    shed.publish(pump.ALERT, "real")
    for topic in (pump.ALERT, "homeassistant/event/shed/x/config", "homeassistant/status", "icid/barn/info"):
        barn.publish(topic, "from barn")
    for each in (home, barn):
        each.wait_for("icid/barn/info")
    assert [(m.topic, m.value) for m in home.messages()] == [
        (pump.ALERT, "real"),
        ("icid/barn/info", "from barn"),
    ]
    assert [m.topic for m in barn.messages()] == ["icid/barn/info"]
