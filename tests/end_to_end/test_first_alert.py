"""A stream's first alert reaches a hub that, like Home Assistant, subscribes only after the discovery."""

import json
import signal
import threading

import pytest

from agent.outputs.home_assistant import BATCH_SIZE
from tests.rig import run_command, wait_for
from tests.rig.faults import patched
from tests.rig.phone import PhoneService

LEAK = {"fields": {"water_leak": {"above": 0}}}
WET = {"id": "cellar", "water_leak": True}
STATUS = "icid/shed/status"
SLOWNESS = 0.3  # seconds that the hub takes to act on a discovery
# No wait for a broker that has just started, and no deadline that would hide an alert that is stuck.
QUICK_START = """
from agent.mqtt import discovery_wait, link
link.AFTER_BROKER_START = 0
discovery_wait.LONGEST_WAIT = 3600
"""
ENDLESS = "discovery_wait.AFTER_DISCOVERY = 3600"


class Hub:
    """`alerts` has the stream and kind of each alert that an entity was ready for."""

    def __init__(self, subscriber):
        self.alerts, self.kinds = [], {}
        self._client = subscriber.client
        self._client.message_callback_add("homeassistant/event/#", self._hear_discovery)
        self._client.message_callback_add("icid/+/+/alert", self._hear_alert)

    def _hear_discovery(self, _client, _data, message):
        if message.payload:
            threading.Timer(SLOWNESS, self._set_up, [json.loads(message.payload)]).start()

    def _set_up(self, entity):
        self.kinds[entity["state_topic"]] = entity["event_types"]
        self._client.subscribe(entity["state_topic"], entity["qos"])

    def _hear_alert(self, _client, _data, message):
        alert = json.loads(message.payload)
        if alert["kind"] in self.kinds[message.topic]:
            self.alerts.append((alert["stream"], alert["kind"]))

    def wait_for(self, *alerts):
        wait_for(lambda: self.alerts == list(alerts), lambda: f"{alerts[:5]}, not {self.alerts[:5]}")


def send_test_alert(agent):
    done = run_command("test", "-c", agent.config_path)
    assert done.returncode == 0, done


@pytest.fixture
def hub(mosquitto, subscribe):
    return Hub(subscribe(mosquitto, "homeassistant/event/#"))


@pytest.fixture
def device(mosquitto, subscribe):
    return subscribe(mosquitto)


@pytest.fixture
def start(mosquitto, device, start_agent, tmp_path):
    def start(streams, patch="", **config):
        env = patched(tmp_path / "site", QUICK_START + patch)
        agent = start_agent(mosquitto, env, **{"home_assistant": True, "streams": streams} | config)
        device.wait_for(STATUS, lambda status: status == "online")
        device.wait_for("icid/shed/problems")  # its loop turns
        return agent

    return start


@pytest.mark.parametrize(
    "source", [{"topic": "leak/+"}, {"topic": "leak/cellar", "split_by": "id"}], ids=["wildcard", "split_by"]
)
def test_a_new_device_is_announced_before_its_first_alert(start, hub, device, source):
    start({"leak": source | LEAK})
    device.publish("leak/cellar", WET)
    hub.wait_for(("leak.cellar", "limit"))


def test_so_is_a_stream_at_the_very_first_start(start, hub, device):
    device.publish("leak/cellar", WET, retain=True)
    start({"leak": {"topic": "leak/cellar"} | LEAK})
    hub.wait_for(("leak", "limit"))


@pytest.mark.parametrize("name", ["leak", "new"], ids=["a first limit", "a new stream"])
def test_so_is_what_a_reload_adds(start, hub, device, name):
    agent = start({"leak": {"topic": "leak/attic"}})
    send_test_alert(agent)
    device.publish("leak/cellar", WET, retain=True)
    agent.config["streams"][name] = {"topic": "leak/cellar"} | LEAK
    agent.reload()
    hub.wait_for(("leak", "test"), (name, "limit"))


def test_so_is_a_stream_to_a_broker_that_forgot_it(start, mosquitto, subscribe, terminal):
    agent = start({"leak": {"serial": terminal.path} | LEAK})
    send_test_alert(agent)
    mosquitto.stop()
    terminal.write_lines([WET])
    agent.wait_for_log("alert: ", 2)
    agent.send_signal(signal.SIGSTOP)  # so that the hub is back first
    hub = Hub(subscribe(mosquitto.start(), "homeassistant/event/#"))
    agent.send_signal(signal.SIGCONT)
    hub.wait_for(("leak", "limit"))


def test_more_new_devices_than_one_batch_lose_no_alert_and_keep_their_order(start, hub, device):
    start({"leak": {"topic": "leak/+", "max_streams": 1000} | LEAK})
    names = [f"s{number}" for number in range(2 * BATCH_SIZE + 1)]
    for name in names:
        device.client.publish(f"leak/{name}", json.dumps(WET), qos=1)
    wait_for(lambda: len(hub.alerts) == len(names), lambda: f"more than {len(hub.alerts)} alerts")
    wait_for(lambda: len(device.values("icid/+/+/alert")) == len(names))
    hub.wait_for(*((each["stream"], "limit") for each in device.values("icid/+/+/alert")))


def test_an_alert_of_a_stream_without_entities_is_sent(start, device):
    agent = start({"leak": {"topic": "leak/+"}})
    send_test_alert(agent)
    device.wait_for("icid/shed/leak/alert")


def test_a_phone_does_not_wait_and_a_restart_keeps_the_alert(start, hub, device, request, tmp_path):
    request.addfinalizer((phone := PhoneService()).close)
    agent = start({"leak": {"topic": "leak/+"} | LEAK}, ENDLESS, notify=[phone.url])
    device.publish("leak/cellar", WET)
    phone.wait_for()
    assert agent.stop() == 0
    assert not device.messages("icid/+/+/alert")
    agent.env = patched(tmp_path / "later", QUICK_START)
    agent.start()
    hub.wait_for(("leak.cellar", "limit"))


def test_nothing_waits_without_home_assistant(start, device):
    start({"leak": {"topic": "leak/+"} | LEAK}, ENDLESS, home_assistant=False)
    device.publish("leak/cellar", WET)
    device.wait_for("icid/shed/leak.cellar/alert")
