"""Alerts and samples get through a mosquitto that has limits, an access list or a restart."""

import json
import socket
import subprocess
import threading
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import jsonschema
import pytest

from agent.alerts.alert import Alert, forms
from agent.checks.findings import Position
from agent.daemon import status_socket
from agent.mqtt.link import AFTER_BIRTH, AFTER_BROKER_START, AFTER_WILL, BirthWait
from agent.store.state import State
from icid_lite import Level, Move
from tests.rig import pump, run_command, wait_for
from tests.rig.faults import patched
from tests.rig.process import ROOT
from tests.rig.pump import ALERT, STATUS
from tests.rig.readings import with_step

INFO, BIRTH = "icid/shed/info", "homeassistant/status"
STREAMS = {"pump": {"topic": pump.TOPIC}}
SCHEMA = json.loads((ROOT / "schemas/alert.schema.json").read_text())
both_protocols = pytest.mark.parametrize("protocol", ["3.1.1", "5"])


def alert(id, fields=1, stream="pump"):
    at, level = Position(5, 1.7e9), Level(1 / 3, 1 / 7)
    return Alert(
        **{"id": id, "kind": "change", "agent": "shed", "stream": stream, "summary": "pump: it rose"},
        **{"time": 1.7e9, "now": 0.0, "start": at, "stop": at, "at": at, "score": 0.6, "threshold": 0.2},
        **{"psi": 16, "window": 20, "alpha": 3.0, "units": ("",) * fields},
        fields=tuple(f"field {n}" for n in range(fields)),
        moves=tuple(Move(n, "up", level, level, None) for n in range(fields)),
    )


def leave_waiting(folder, *alerts):
    state = State(folder)
    for each in alerts:
        state.outbox.add(each, ["mqtt"])
    state.folder.close()


@pytest.fixture
def start_with(start_agent, tmp_path):
    """Starts an agent that has these alerts waiting."""

    def start(broker, *alerts, **config):
        leave_waiting(tmp_path / "state", *alerts)
        return start_agent(broker, **{"streams": STREAMS, "state_dir": str(tmp_path / "state")} | config)

    return start


def status(agent, condition=lambda report: True):
    def ask():
        with suppress(OSError, ValueError):
            return condition(report := status_socket.ask(agent.state_dir)) and report

    return wait_for(ask, lambda: f"another status than {status_socket.ask(agent.state_dir)}")


def ids(subscriber, last):
    subscriber.wait_for("icid/+/+/alert", lambda each: each["id"] == last)
    return [each["id"] for each in subscriber.values("icid/+/+/alert")]


def samples(agent, **counts):
    status(agent, lambda r: {name: s["samples"] for name, s in r["streams"].items()} == counts)


@pytest.mark.parametrize("persistence", ["false", "true"])
def test_alerts_wait_for_home_assistant_after_a_broker_restart(
    make_broker, subscribe, start_with, tmp_path, persistence
):
    broker = make_broker(f"persistence {persistence}\npersistence_location {tmp_path}/").start()
    agent = start_with(broker, home_assistant=True)
    status(agent, lambda report: report["online"])
    (home := subscribe(broker)).publish(BIRTH, "online")
    status(agent, lambda report: not report["home_assistant_wait"])
    home.close()
    agent.stop()
    broker.restart()
    leave_waiting(agent.state_dir, *(alert(str(n)) for n in range(8)))
    assert status(agent.start(), lambda report: report["online"])["outbox"] == 8
    (home := subscribe(broker)).publish(BIRTH, "online")
    assert ids(home, "7") == list("01234567")


def test_the_wait_has_a_limit_and_an_agent_restart_brings_none(make_broker, subscribe, start_with, tmp_path):
    home = subscribe(broker := make_broker("sys_interval 1").start())
    env = patched(tmp_path / "site", "import agent.mqtt.link as b; b.AFTER_BROKER_START = 4")
    agent = start_with(broker, alert("a"), home_assistant=True, env=env)
    assert ids(home, "a") == ["a"] and agent.log.count("alerts wait") == 1
    agent.stop()
    leave_waiting(agent.state_dir, alert("b"))
    agent.env = None
    agent.start()
    assert ids(home, "b") == ["a", "b"] and agent.log.count("alerts wait") == 1


def test_the_wait_without_an_uptime_follows_the_session_and_the_last_will():
    wait = BirthWait(settled=0)
    wait.topic = BIRTH
    wait.connected(session_lost=False, now=10)
    assert not wait.holds(10, 10, 1)
    wait.hear_status(b"offline", 20)
    assert wait.left(20) == AFTER_WILL
    wait.hear_status(b"online", 30)
    assert wait.left(30) == AFTER_BIRTH
    wait.connected(session_lost=True, now=50)
    assert wait.left(50) == AFTER_BROKER_START


def test_a_lone_surrogate_is_spelled_out(mosquitto, subscribe, start_agent):
    heard = subscribe(mosquitto)
    start_agent(mosquitto, streams={"pump": {"topic": pump.TOPIC, "detector": {"window": 20}}})
    pump.wait_until_ready(heard)
    heard.publish(pump.TOPIC, *({"\ud800x": each["pressure"]} for each in with_step()))
    assert heard.wait_for(ALERT)["fields"][0]["name"] == r"\ud800x"
    heard.wait_for(pump.HEALTH, lambda health: health["fields"] == [r"\ud800x"])


def test_what_cannot_be_sent_is_set_aside_and_counted_for_good(make_broker, subscribe, start_with):
    heard = subscribe(broker := make_broker("max_packet_size 250").start())
    bad = replace(alert("nan"), score=float("nan")), alert("long", stream="x" * 220)
    agent = start_with(broker, *bad, alert("good"))
    assert ids(heard, "good") == ["good"]
    heard.wait_for(INFO, lambda info: info["alerts_set_aside"] == 2)
    assert "set aside alert nan: " in agent.log and "set aside alert long: " in agent.log
    agent.kill()
    assert status(agent.start())["alerts_set_aside"] == len(list(agent.state_dir.glob("set-aside/*"))) == 2


@both_protocols
@pytest.mark.parametrize("limit", ["max_packet_size 1000", "message_size_limit 1000"])
def test_a_large_alert_is_shortened(make_broker, subscribe, start_with, limit, protocol):
    heard = subscribe(broker := make_broker(limit).start())
    agent = start_with(broker, alert("a"), alert("b", 7), alert("c"), mqtt={"protocol": protocol})
    assert ids(heard, "c") == ["a", "b", "c"]
    _, short, whole = heard.values(ALERT)
    jsonschema.validate(short, SCHEMA)
    assert short["shortened"] and len(short["fields"]) > 1 and "shortened" not in whole
    assert "Traceback" not in agent.log


def test_a_broker_that_only_hangs_up_gets_a_shorter_form(make_broker, subscribe, start_with, tmp_path):
    heard = subscribe(broker := make_broker("max_packet_size 1400").start())
    env = patched(tmp_path / "site", "import agent.mqtt.limits as m; m.ask = lambda _: m.Limits()")
    start_with(broker, alert("a", 7), alert("b"), env=env)
    assert ids(heard, "b") == ["a", "b"]


def test_short_forms_keep_the_id_and_the_schema():
    messages = [json.loads(text) for text in forms(alert("a", 7))]
    assert {message["id"] for message in messages} == {"a"}
    for message in messages[:-2]:
        jsonschema.validate(message, SCHEMA)


def test_an_agent_that_may_read_nothing_sends_whole_alerts_and_names_the_cause(
    make_broker, subscribe, start_with, tmp_path
):
    (acl := tmp_path / "acl").write_text("user shed\ntopic write icid/#\nuser home\ntopic readwrite #\n")
    broker = make_broker(f"acl_file {acl}", {"shed": "x", "home": "x"}).start()
    heard = subscribe(broker, login=("home", "x"))
    agent = start_with(broker, alert("a", 7), alert("b"), mqtt={"username": "shed", "password": "x"})
    assert ids(heard, "b") == ["a", "b"] and len(heard.values(ALERT)[0]["fields"]) == 7
    heard.publish(pump.TOPIC, "1")
    assert "access list" in status(agent)["unheard"]["pump"]
    assert "quiet   pump: nothing on sensors/pump" in run_command("status", "-c", agent.config_path).stdout


@both_protocols
def test_a_broker_without_retain_or_qos_is_served(make_broker, subscribe, start_with, protocol):
    heard = subscribe(broker := make_broker("max_qos 0\nretain_available false").start())
    agent = start_with(broker, alert("a"), alert("b"), mqtt={"protocol": protocol})
    assert ids(heard, "b") == ["a", "b"]
    heard.publish(pump.TOPIC, "1", qos=0)
    samples(agent, pump=1)
    assert status(agent)["outbox"] == agent.stop() == 0
    assert heard.wait_for(STATUS, lambda value: value == "offline") and agent.log.count(": online") == 1


def test_the_brokers_keep_alive_is_heeded(make_broker, start_with):
    broker = make_broker("max_keepalive 10\nlog_type all").start()
    agent = start_with(broker, mqtt={"protocol": "5", "keepalive": 600})
    wait_for(lambda: "PINGREQ from icid-shed" in broker.log, "a ping", timeout=14)
    assert agent.log.count(": online") == 1


def test_odd_spaces_survive_a_restart_and_a_damaged_file_is_counted(
    mosquitto, subscribe, start_with, tmp_path
):
    heard = subscribe(mosquitto)
    (tmp_path / "state/outbox").mkdir(parents=True)
    (tmp_path / "state/outbox/000000000009.json").write_text("{")
    agent = start_with(mosquitto, alert("a", stream="a\xa0b"), alert("b", stream="a\u3000b"))
    assert ids(heard, "b") == ["a", "b"] and status(agent)["alerts_set_aside"] == 1


def test_shared_subscriptions_are_routed(mosquitto, subscribe, start_agent):
    streams = {"one": {"topic": "$share/g/a/b"}, "many": {"topic": "$share/g/c/+"}}
    agent = start_agent(mosquitto, streams=streams)
    status(agent, lambda report: report["online"])
    for topic in ("a/b", "c/d"):
        subscribe(mosquitto).publish(topic, "1", "1", "2")
    samples(agent, **{"one": 3, "many.d": 3})


def test_refused_filters_are_split_shown_and_tried_again(make_broker, subscribe, start_agent, tmp_path):
    def role(name, *filters):
        acls = [{"acltype": "subscribeLiteral", "topic": each, "allow": True} for each in filters]
        return {"rolename": name, "acls": acls}

    access = {
        "publishClientSend": True,
        "publishClientReceive": True,
        "subscribe": False,
        "unsubscribe": True,
    }
    rules = {
        "defaultACLAccess": access,
        "roles": [role("r", "home/+/temp", "home/cellar/+", "icid/#")],
        "groups": [{"groupname": "all", "roles": [{"rolename": "r"}]}],
        "anonymousGroup": "all",
    }
    (path := tmp_path / "rules.json").write_text(json.dumps(rules))
    found = ["find", "/usr/lib", "-maxdepth", "2", "-name", "mosquitto_dynamic_security.so"]
    plugin = subprocess.run(found, capture_output=True, text=True).stdout.split()[0]
    broker = make_broker(f"plugin {plugin}\nplugin_opt_config_file {path}").start()
    streams = {"t": {"topic": "home/+/temp"}, "c": {"topic": "home/cellar/+"}, "no": {"topic": "secret"}}
    agent = start_agent(broker, streams=streams)
    assert list(status(agent, lambda report: report["online"])["subscriptions_refused"]) == ["secret"]
    (sensor := subscribe(broker)).publish("home/cellar/temp", "1", "2", "2", "3")
    sensor.publish("home/loft/temp", "1")
    samples(agent, **{"t.cellar": 4, "c.temp": 4, "t.loft": 1, "no": 0})
    agent.reload()
    agent.wait_for_log("the subscription to secret was refused", 2)


class Relay:
    """Passes connections on to the broker, and can lose what the client sends."""

    def __init__(self, broker):
        self.losing, self.server, self.links = False, socket.create_server((broker.host, 0)), []
        threading.Thread(target=self._accept, args=[broker], daemon=True).start()

    def _accept(self, broker):
        with suppress(OSError):
            while near := self.server.accept()[0]:
                self.links += [near, far := socket.create_connection((broker.host, broker.port))]
                for ends in ((near, far, True), (far, near, False)):
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, source, sink, upward):
        with suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(b"" if upward and self.losing else data)

    def cut(self):
        links, self.links = self.links, []
        for link in links:
            with suppress(OSError), link:
                link.shutdown(socket.SHUT_RDWR)
        self.losing = False


@pytest.mark.parametrize("restart", [False, True])
def test_a_redelivered_sample_is_scored_once(mosquitto, subscribe, start_agent, request, restart):
    relay = Relay(mosquitto)
    request.addfinalizer(relay.server.close)
    request.addfinalizer(relay.cut)
    address = mosquitto.address | {"port": relay.server.getsockname()[1]}
    agent = start_agent(SimpleNamespace(address=address), streams=STREAMS)
    status(agent, lambda report: report["online"])
    relay.losing = True
    (sensor := subscribe(mosquitto)).publish(pump.TOPIC, *["1"] * 15)
    samples(agent, pump=15)
    if restart:
        agent.stop()
    relay.cut()
    if restart:
        agent.start()
    sensor.publish(pump.TOPIC, *["1"] * 35, "{,}")
    assert status(agent, lambda r: r["streams"]["pump"]["rejected"])["streams"]["pump"]["samples"] == 50


@pytest.mark.parametrize("how", ["reload", "kill"])
def test_a_renamed_agent_leaves_nothing_retained(mosquitto, subscribe, start_agent, how):
    heard = subscribe(mosquitto, "#")
    agent = start_agent(mosquitto, home_assistant=True, streams=STREAMS | {"fan": {"topic": "fan"}})

    def left(word):
        return {
            topic
            for topic, m in {m.topic: m for m in heard.messages()}.items()
            if m.payload and word in topic
        }

    wait_for(lambda: len(left("/shed/")) == 12, lambda: left("/shed/"))
    agent.config |= {"name": "barn", "streams": STREAMS}
    if how == "reload":
        agent.reload()
    else:
        agent.kill()
        agent.start()
    wait_for(lambda: not left("/shed/") and len(left("/barn/")) == 8, lambda: left("/"))
