"""`discover: true` in the real daemon, on mosquitto."""

import json

from agent.store.history import reader
from tests.rig import run_command, wait_for
from tests.rig.zigbee import announcements


def announce(client, *arguments, **more):
    for topic, payload in announcements(*arguments, **more).items():
        client.publish(topic, payload, retain=True)


def status(agent):
    return json.loads(run_command("status", "--json", "-c", agent.config_path).stdout)


def test_a_house_is_watched_from_one_line_while_its_devices_come_and_go(
    mosquitto, subscribe, start_agent, service
):
    client, phone = subscribe(mosquitto), service(takes_pictures=False)
    announce(client, "Under sink", "battery", "water_leak", address="0x1")
    client.publish("zigbee2mqtt/Under sink", {"water_leak": True, "battery": 80}, retain=True)
    client.publish("homeassistant/sensor/bad/config", "{", retain=True)
    client.publish("homeassistant/sensor/huge/config", {"name": "x" * 300_000}, retain=True)
    agent = start_agent(mosquitto, discover=True, home_assistant=True, notify=[phone.url])
    assert phone.wait_for()["title"] == "Urgent: Under sink"
    assert phone.messages[0]["message"].startswith("Under sink is wet.")

    announce(client, "Küche oben", "temperature", "smoke")
    client.wait_for("icid/shed/Küche oben/health")
    client.publish("zigbee2mqtt/Küche oben", {"smoke": True}, retain=True)
    assert phone.wait_for(2)["message"].startswith("Küche oben is detecting smoke.")
    report = status(agent)
    assert list(report["streams"]) == ["Küche oben", "Under sink"] and report["discovery"]["skipped"] == 2
    assert report["streams"]["Küche oben"]["about"]["temperature"]["unit"] == "°C"

    announce(client, "Cellar", "battery", "water_leak", address="0x1")
    client.wait_for("icid/shed/Cellar/health", lambda health: health["broken"] == ["water_leak"])
    for topic in announcements("Küche oben", "temperature", "smoke"):
        client.publish(topic, "", retain=True)
    wait_for(lambda: list(status(agent)["streams"]) == ["Cellar"])
    agent.stop()
    kept = set(reader.streams(agent.state_dir))
    assert "Cellar" in kept and "Under sink" not in kept

    # While it is stopped, commands know the devices, and the broker keeps their messages.
    assert "Cellar" in run_command("problems", "-c", agent.config_path).stdout
    client.publish("zigbee2mqtt/Cellar", {"water_leak": False})
    agent.start()
    assert phone.wait_for(3)["message"].startswith("Cellar is dry again")


def test_more_announcements_than_a_broker_queues_are_all_heard(mosquitto, subscribe, start_agent):
    client = subscribe(mosquitto)
    for number in range(300):
        announce(client, f"Room {number}", "temperature", "humidity", "battery", "linkquality")
    agent = start_agent(mosquitto, discover=True)
    wait_for(lambda: len(client.messages("icid/shed/+/health")) >= 300)
    wait_for(lambda: [len(each["about"]) for each in status(agent)["streams"].values()] == [3] * 300)


def test_a_reload_turns_discovery_on_and_a_test_alert_needs_no_device(mosquitto, subscribe, start_agent):
    client = subscribe(mosquitto)
    agent = start_agent(mosquitto, discover={"prefix": "elsewhere"})
    client.wait_for("icid/shed/problems")
    assert run_command("test", "-c", agent.config_path).returncode == 0
    assert "none has announced itself" in run_command("status", "-c", agent.config_path).stdout
    announce(client, "Sink", "water_leak")
    agent.config["discover"] = True
    agent.reload()
    client.wait_for("icid/shed/Sink/health")


def test_replay_discovers_in_a_capture(tmp_path):
    messages = [*announcements("Sink", "water_leak").items(), ("zigbee2mqtt/Sink", {"water_leak": True})]
    lines = (
        f"2026-01-05T08:00:0{n}Z {topic} {json.dumps(each)}\n" for n, (topic, each) in enumerate(messages)
    )
    (tmp_path / "capture.txt").write_text("".join(lines))
    (tmp_path / "c.yaml").write_text("discover: true")
    printed = run_command("replay", tmp_path / "capture.txt", "-c", tmp_path / "c.yaml").stdout
    assert [json.loads(line)["summary"] for line in printed.splitlines()] == ["Sink is wet."]
