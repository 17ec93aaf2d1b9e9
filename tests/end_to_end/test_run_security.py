"""Ways to connect, refusals, secrets and hostile input, with the real daemon and mosquitto."""

import contextlib
import http.server
import os
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from paho.mqtt.client import MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from agent.formats import MAX_MESSAGE
from agent.mqtt.client import MAX_PACKET
from agent.tools.demo.broker import HOST, reserved_port
from tests.rig.certificates import Authority
from tests.rig.process import run_command

STREAMS = {"pump": {"topic": "pump", "detector": {"window": 2}}}
STATUS, HEALTH = "icid/shed/status", "icid/shed/pump/health"
SECRET = "hunter2-é"
WS = "protocol websockets\nsocket_domain ipv4\n"


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "authority")


@pytest.fixture
def two_doors(make_broker):
    """A broker with a plain listener for the test, and the `mqtt` keys of another with these lines."""
    with reserved_port() as port:

        def start(lines="", users=None):
            return make_broker(f"listener {port} {HOST}\n{lines}", users).start(), {"port": port}

        yield start


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize("transport", ["tcp", "websockets"])
def test_samples_sent_during_a_restart_arrive_over_mutual_tls(
    two_doors, authority, start_agent, subscribe, transport, protocol
):
    lines = WS * (transport != "tcp") + authority.listener() + "require_certificate true"
    broker, mqtt = two_doors(lines, {"me": SECRET})
    authority.issue("agent", password=SECRET)
    (authority.folder / "login").write_text(SECRET + "\n")
    files = {"ca": "ca.pem", "cert": "agent.pem", "key": "agent.key"}
    tls = {key: f"$CREDENTIALS_DIRECTORY/{name}" for key, name in files.items()} | {"key_password": SECRET}
    mqtt |= {"tls": tls, "transport": transport, "protocol": protocol}
    mqtt |= {"username": "me", "password_credential": "login"}
    subscriber = subscribe(broker, login=("me", SECRET))
    agent = start_agent(broker, {"CREDENTIALS_DIRECTORY": str(authority.folder)}, mqtt=mqtt, streams=STREAMS)
    agent.wait_for_log("online")
    subscriber.wait_for(STATUS, lambda status: status == "online")
    assert agent.stop() == 0
    subscriber.publish("pump", *range(50))
    agent.start()
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == 50)
    assert "hunter" not in agent.log


REFUSALS = {
    "untrusted": ({}, "", {"ca": None}, "certificate is not trusted"),
    "expired": ({"years": (2020, 2021)}, "", {}, "has expired; renew it, or set this machine's clock"),
    "early": ({"years": (2098, 2099)}, "", {}, "not valid yet; renew it, or set this machine's clock"),
    "name": ({"host": "DNS:other.invalid"}, "", {}, "certificate is not for 127.0.0.1"),
    "client": ({}, "require_certificate true", {}, "a client certificate"),
    "plain port": (None, "", {}, "is this a plain port?"),
    "TLS port": ({}, "", {"enabled": False}, "does this port need TLS"),
}


@pytest.mark.parametrize(("certificate", "lines", "tls", "cause"), REFUSALS.values(), ids=REFUSALS)
def test_a_tls_refusal_logs_its_cause(two_doors, authority, start_agent, certificate, lines, tls, cause):
    broker, mqtt = two_doors("" if certificate is None else authority.listener(**certificate) + lines)
    tls = {key: value for key, value in ({"ca": authority.ca} | tls).items() if value is not None}
    agent = start_agent(broker, mqtt=mqtt | {"tls": tls or True}, streams=STREAMS)
    agent.wait_for_log(cause)
    assert "online" not in agent.log
    assert "Traceback" not in agent.log


def test_verification_can_be_turned_off(two_doors, authority, start_agent):
    broker, mqtt = two_doors(authority.listener(host="DNS:other.invalid"))
    start_agent(broker, mqtt=mqtt | {"tls": {"verify": False}}, streams=STREAMS).wait_for_log("online")


def test_websockets_against_a_plain_port_log_the_cause(mosquitto, start_agent):
    agent = start_agent(mosquitto, mqtt={"transport": "websockets"}, streams=STREAMS)
    agent.wait_for_log("no answer to the WebSocket request")


def test_a_bad_websocket_path_logs_the_status(start_agent):
    # mosquitto takes any path; it is a web server in front of a broker that refuses one.
    class NotFound(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

    with http.server.HTTPServer((HOST, 0), NotFound) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        web = SimpleNamespace(address={"host": HOST, "port": server.server_port})
        agent = start_agent(web, mqtt={"transport": "websockets", "path": "/x?hunter"}, streams=STREAMS)
        try:
            agent.wait_for_log("HTTP 404; check `path`")
        finally:
            server.shutdown()
    assert "hunter" not in agent.log


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_wrong_password_is_logged_and_a_reload_reads_the_new(make_broker, start_agent, tmp_path, protocol):
    broker, file = make_broker(users={"me": SECRET}).start(), tmp_path / "password"
    file.write_text("hunter1")
    mqtt = {"username": "me", "password_file": str(file), "protocol": protocol}
    agent = start_agent(broker, mqtt=mqtt, streams=STREAMS)
    agent.wait_for_log("Not authorized")
    file.write_text(SECRET)
    agent.reload()
    agent.wait_for_log("online")
    assert "hunter" not in agent.log


@pytest.mark.parametrize("login", ["me:hunter2", "me:hunter/2"])
def test_a_password_in_a_serial_url_is_shown_nowhere(broker, subscriber, start_agent, login):
    with reserved_port() as port:
        url = f"socket://{login}@{HOST}:{port}"
        agent = start_agent(broker, streams={"pump": {"serial": url}})
        agent.wait_for_log("cannot open")
        subscriber.wait_for(HEALTH)
        assert agent.stop() == 0
        runs = [run_command("check", "-c", agent.config_path), run_command("sniff", url)]
    texts = [agent.log, repr(subscriber.messages()), *(run.stdout + run.stderr for run in runs)]
    texts += [repr(path.read_bytes()) for path in agent.state_dir.rglob("*") if path.is_file()]
    assert not [text for text in texts if "hunter" in text]


def peak_memory(agent):
    return 1024 * int(Path(f"/proc/{agent.process.pid}/status").read_text().split("VmHWM:")[1].split()[0])


# Not over WebSockets, where mosquitto 2.0.11 delivers no long message even to paho's own client.
@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_a_100_mb_message_is_not_held(two_doors, start_agent, subscribe, protocol):
    # With one message in flight, nothing more comes unless the long one is acknowledged.
    broker, mqtt = two_doors("max_inflight_messages 1")
    subscriber = subscribe(broker)
    agent = start_agent(broker, mqtt=mqtt | {"protocol": protocol}, streams=STREAMS)
    subscriber.wait_for(STATUS, lambda status: status == "online")
    subscriber.wait_for(HEALTH, lambda health: health["state"] == "learning")  # NumPy loads after `online`
    before = peak_memory(agent)
    sizes = [100_000_000, MAX_PACKET, MAX_MESSAGE + 1, MAX_MESSAGE]
    subscriber.publish("pump", *(b"1".ljust(size) for size in sizes), "2")
    health = subscriber.wait_for(HEALTH, lambda health: health["samples"] == 2)
    assert health["rejected"] == 3
    assert peak_memory(agent) - before < 20 << 20
    assert agent.log.count("online") == 1


def test_a_property_that_paho_refuses_does_not_end_the_connection(mosquitto, start_agent, subscribe):
    subscriber = subscribe(mosquitto, protocol=MQTTv5)
    agent = start_agent(mosquitto, mqtt={"protocol": "5"}, streams=STREAMS)
    subscriber.wait_for(STATUS, lambda status: status == "online")
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("note", "\ufeff" * 100)
    subscriber.client.publish("pump", "1", qos=1, properties=properties)
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == 1)
    assert agent.log.count("online") == 1


def test_the_only_network_socket_is_the_one_to_the_broker(broker, subscriber, start_agent):
    agent = start_agent(broker, streams=STREAMS)
    subscriber.wait_for(STATUS, lambda status: status == "online")
    process, held = Path(f"/proc/{agent.process.pid}"), set()
    for file in (process / "fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            held.add(os.readlink(file))
    sockets = [
        (table.name, row[3], int(row[2][-4:], 16))
        for table in (process / "net" / name for name in ("tcp", "tcp6", "udp", "udp6"))
        if table.exists()
        for row in map(str.split, table.read_text().splitlines()[1:])
        if f"socket:[{row[9]}]" in held
    ]
    assert sockets == [("tcp", "01", broker.port)]  # 01 is ESTABLISHED


def test_text_from_a_device_stays_text(mosquitto, start_agent, subscribe, tmp_path):
    subscriber = subscribe(mosquitto)
    agent = start_agent(mosquitto, streams={"all": {"topic": "in/#"}})
    subscriber.wait_for(STATUS, lambda status: status == "online")
    hostile = "\x1b[2J\x9b\x07\r\nFORGED/+/#\u2028FORGED\u202e"
    topics = ["in/../../../escaped", "in/a/b/alert", "in//", "in/\u202e\u2028FORGED", "in/" + "x" * 5000]
    for topic in topics:
        subscriber.publish(topic, hostile, {hostile: 1}, {"a": 1})
    for topic in topics:
        subscriber.publish(topic, {"a": 2}, hostile.encode() + b"\xff", retain=True)

    def streams():
        return {message.topic for message in subscriber.messages("icid/shed/+/health")}

    subscriber.wait_for("icid/shed/+/health", lambda _: len(streams()) >= len(topics))
    assert agent.stop() == 0
    sniffed = run_command("sniff", f"mqtt://{HOST}:{mosquitto.port}/in/#", "--seconds", "0.3")
    own = (STATUS, "icid/shed/info", "icid/shed/problems")
    assert {len(m.topic.split("/")) for m in subscriber.messages() if m.topic not in own} == {4}
    assert not list(tmp_path.parent.glob("*escaped*")) + list(agent.state_dir.parent.glob("*escaped*"))
    for text in (agent.log, sniffed.stdout + sniffed.stderr):
        assert "FORGED" in text
        assert all(line.isprintable() and not line.startswith("FORGED") for line in text.split("\n"))


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_sniff_takes_tls_from_a_config_and_keeps_no_session(
    two_doors, authority, subscribe, tmp_path, protocol
):
    broker, mqtt = two_doors(authority.listener())
    subscribe(broker).publish("pump", "1", retain=True)
    config = tmp_path / "config.yaml"
    config.write_text(yaml.safe_dump({"mqtt": {"tls": {"ca": authority.ca}, "protocol": protocol}}))
    url = f"mqtts://{HOST}:{mqtt['port']}/pump"
    assert "not trusted" in run_command("sniff", url).stderr
    sniffed = run_command("sniff", url, "-c", config, "--seconds", "0.2")
    assert yaml.safe_load(sniffed.stdout)["mqtt"]["tls"] == {"ca": authority.ca}
    [login] = [line for line in broker.log.splitlines() if " as icid-sniff-" in line]
    assert ", c1," in login  # mosquitto's mark of a clean session
