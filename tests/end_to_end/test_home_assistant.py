"""Discovery as mosquitto sees it. scripts/test-home-assistant checks what Home Assistant makes of it."""

import json
import re

import pytest

from agent.outputs.home_assistant import BATCH_SIZE, Discovery
from tests.rig import pump, wait_for
from tests.rig.pump import ALERT, HEALTH, SCORE, STATUS

# What Home Assistant takes for a discovery topic.
TOPIC = re.compile(r"homeassistant/(event|sensor)/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config")
ODD_NAMES = ["a.b", "a b", "a_b", "A_b", "küche", "kuche", "冷蔵庫", "冷凍庫", "{{ 1 }}", "a\xa0b", "x" * 100]


@pytest.fixture
def home(mosquitto, subscribe):
    return subscribe(mosquitto, "#")


def entities(subscriber):
    """The settings of each stream's entity that has been announced and not removed, by topic."""
    latest = {
        m.topic: m for m in subscriber.messages() if TOPIC.fullmatch(m.topic) and "_problems/" not in m.topic
    }
    return {topic: message.value for topic, message in latest.items() if message.payload}


def wait_for_streams(subscriber, *names):
    """Until there are the entities of these streams, and no others."""
    wanted = sorted(f"icid/shed/{name}/{level}" for name in names for level in ("alert", "score", "health"))

    def read():
        return sorted(entity["state_topic"] for entity in entities(subscriber).values())

    wait_for(lambda: read() == wanted, lambda: f"the entities of {names[:20]}, not {read()[:60]}")


def streams(*names):
    return {name: {"topic": f"in/{index}"} for index, name in enumerate(names)}


def test_a_stream_is_a_device_with_three_retained_entities(mosquitto, home, subscribe, start_agent):
    start_agent(mosquitto, home_assistant=True, streams=streams("pump"))
    wait_for_streams(home, "pump")
    wait_for_streams(late := subscribe(mosquitto, "#"), "pump")

    found = entities(late)
    assert {e["state_topic"]: topic.split("/")[1] for topic, e in found.items()} == {
        ALERT: "event",
        SCORE: "sensor",
        HEALTH: "sensor",
    }
    assert {(e["availability_topic"], e["device"]["name"]) for e in found.values()} == {(STATUS, "shed pump")}


def test_ids_are_legal_and_differ_whatever_the_names():
    announced = []
    for agent in ("shed", "shed.a", "shed a", "小屋", "納屋"):
        discovery = Discovery(agent)
        topics = discovery.follow([*ODD_NAMES, "b"])
        announced += (messages := list(discovery.next_batch()))
        assert {message.topic for message in messages} == topics
    count = 5 * (len(ODD_NAMES) + 1)
    bodies = [json.loads(message.payload) for message in announced]
    assert len({m.topic for m in announced if TOPIC.fullmatch(m.topic)}) == 3 * count + 5
    assert len({body["unique_id"] for body in bodies}) == 3 * count + 5
    assert len({body["device"]["identifiers"][0] for body in bodies}) == count + 5


def test_an_id_is_the_same_in_every_version():
    topics = Discovery("shed").follow(["pump"])
    assert "homeassistant/event/shed/icid_db8bd61a4a6e52b8_alert/config" in topics


def test_births_in_quick_succession_starve_no_stream():
    discovery, heard = Discovery("shed"), set()
    topics = discovery.follow(map(str, range(3 * BATCH_SIZE - 1)))
    for _ in range(3):
        discovery.start_again()
        heard |= {message.topic for message in discovery.next_batch()}
    assert heard == topics


def test_it_announces_again_at_a_birth_and_to_a_broker_that_forgot(mosquitto, home, subscribe, start_agent):
    start_agent(mosquitto, home_assistant=True, streams=streams("pump"))
    wait_for_streams(home, "pump")
    home.forget()
    home.publish("homeassistant/status", "online")
    wait_for_streams(home, "pump")

    mosquitto.restart()
    wait_for_streams(subscribe(mosquitto, "#"), "pump")


def test_a_reload_adds_and_removes_entities(mosquitto, home, subscribe, start_agent):
    agent = start_agent(mosquitto, streams=streams("pump", "fan"))
    pump.wait_until_ready(home)
    for change, names in [
        ({"home_assistant": True}, ["pump", "fan"]),
        ({"streams": streams("pump", "well")}, ["pump", "well"]),
        ({"home_assistant": False}, []),
        ({"home_assistant": True}, ["pump", "well"]),
    ]:
        agent.config |= change
        agent.reload()
        wait_for_streams(home, *names)
    wait_for_streams(subscribe(mosquitto, "#"), "pump", "well")


def test_what_was_deleted_after_a_power_cut_is_removed(mosquitto, home, start_agent):
    agent = start_agent(mosquitto, home_assistant=True, streams=streams("pump", *ODD_NAMES))
    wait_for_streams(home, "pump", *ODD_NAMES)
    for change, names in [({"streams": streams("pump")}, ["pump"]), ({"home_assistant": False}, [])]:
        agent.kill()
        agent.config |= change
        agent.start()
        wait_for_streams(home, *names)


def test_a_removal_waits_for_the_broker_across_restarts(make_broker, subscribe, start_agent, tmp_path):
    broker = make_broker(f"persistence true\npersistence_location {tmp_path}/").start()
    agent = start_agent(broker, home_assistant=True, streams=streams("pump", "fan"))
    wait_for_streams(subscribe(broker, "#"), "pump", "fan")
    broker.stop()
    agent.config["streams"] = streams("pump")
    agent.reload()
    agent.wait_for_log("reloaded")
    assert agent.stop() == 0

    wait_for_streams(home := subscribe(broker.start(), "#"), "pump", "fan")
    agent.start()
    wait_for_streams(home, "pump")


def test_a_wildcard_announces_what_it_finds_and_ignores_discovery(mosquitto, home, start_agent):
    start_agent(mosquitto, home_assistant=True, streams={"all": {"topic": "#"}})
    home.wait_for(STATUS, lambda status: status == "online")
    home.publish("Küche/fridge door", "4.5")
    wait_for_streams(home, "all.Küche.fridge door")
    home.publish("homeassistant/number/other/config", {"min": 0, "max": 30})
    home.publish("homeassistant/status", "online")
    home.publish("homeassistant/sensor/loft/state", "17.5")  # as its Statestream sends
    wait_for_streams(home, "all.Küche.fridge door", "all.homeassistant.sensor.loft.state")


def test_more_streams_than_one_helping_come_and_go(mosquitto, home, start_agent):
    names = [f"s{number}" for number in range(2 * BATCH_SIZE + 1)]
    agent = start_agent(mosquitto, home_assistant=True, streams=streams(*names))
    wait_for_streams(home, *names)
    agent.config["streams"] = streams("s0")
    agent.reload()
    wait_for_streams(home, "s0")


def test_an_alert_that_waited_follows_the_status(make_broker, subscribe, start_agent, terminal, tmp_path):
    """Otherwise it would reach an unavailable entity, and no automation would run."""
    broker = make_broker(f"persistence true\npersistence_location {tmp_path}/").start()
    subscribe(broker, client_id="home", clean_session=False).close()
    broker.stop()
    pump_stream = {"serial": terminal.path, "silent_after": "100ms"}
    agent = start_agent(broker, home_assistant=True, streams={"pump": pump_stream})
    agent.wait_for_log("alert: pump: no readings")

    home = subscribe(broker.start(), client_id="home", clean_session=False)
    home.wait_for(STATUS, lambda status: status == "online")
    assert not home.messages(ALERT)
    home.publish("homeassistant/status", "online")
    home.wait_for(ALERT)
    assert next(m.topic for m in home.messages() if m.topic in (STATUS, ALERT)) == STATUS


@pytest.mark.parametrize("on", [True, False])
def test_the_module_is_imported_only_when_the_key_is_on(mosquitto, home, start_agent, on):
    env = {"PYTHONPROFILEIMPORTTIME": "1"}
    agent = start_agent(mosquitto, env, home_assistant=on, streams=streams("pump"))
    pump.wait_until_ready(home)
    assert ("agent.outputs.home_assistant" in agent.log) == on
