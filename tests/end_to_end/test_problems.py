"""A problem's life in the real daemon: on the broker, on the command line and on a phone."""

import json

import pytest

from tests.rig import run_command, wait_for
from tests.rig.phone import PhoneService

LIST, ALERT = "icid/shed/problems", "icid/shed/sink/alert"
SINK = {"topic": "sink", "fields": {"wet": {"above": 0}}, "silent_after": "never"}


@pytest.fixture
def phone():
    service = PhoneService(takes_pictures=False)
    yield service
    service.close()


def listed(agent):
    printed = run_command("problems", "--json", "-c", agent.config_path).stdout
    return [json.loads(line) for line in printed.splitlines()]


def test_a_leak_is_listed_reminded_acknowledged_and_over_across_a_kill(
    mosquitto, subscribe, start_agent, phone
):
    client = subscribe(mosquitto, "icid/#")
    agent = start_agent(mosquitto, streams={"sink": SINK}, notify=[phone.url], remind="2s", commands=True)
    wait_for(lambda: [message.value for message in client.messages(LIST)][-1:] == [[]])
    client.publish("sink", {"wet": 1})
    wait_for(lambda: client.messages(ALERT))
    alert = client.messages(ALERT)[0].value
    client.wait_for(LIST, lambda problems: [each["id"] for each in problems] == [alert["problem"]])
    assert alert["priority"] == "urgent" and phone.wait_for()["title"] == "Urgent: sink"
    assert phone.wait_for(2)["message"].startswith("Reminder: sink is wet.")

    client.publish("icid/shed/sink/command", "ack")
    client.wait_for(LIST, lambda problems: problems and problems[0]["acknowledged"])
    assert f"problem {alert['problem']}  urgent" in run_command("status", "-c", agent.config_path).stdout
    agent.kill()
    assert [(each["streams"], each["acknowledged"]) for each in listed(agent)] == [(["sink"], True)]

    client.forget()
    agent.start()
    client.wait_for(LIST, bool)
    client.publish("sink", {"wet": 1}, {"wet": 0})
    wait_for(lambda: phone.messages[-1]["message"].startswith("sink is dry again"), lambda: phone.messages)
    assert [(m.value["kind"], m.value["problem"]) for m in client.messages(ALERT)] == [
        ("recovered", alert["problem"])
    ]
    assert listed(agent) == []
    refused = run_command("ack", alert["problem"], "-c", agent.config_path)
    assert refused.returncode == 2 and "that problem is over" in refused.stderr
