"""`sniff` as a process, on a pipe, a pseudo-terminal and a broker."""

import json
import random
import signal
import subprocess

import pytest
import yaml

from tests.rig import run_command
from tests.rig.process import COMMAND, environment
from tests.rig.waiting import PATIENCE


@pytest.fixture
def start_sniff(request):
    def start(*arguments, listening=True):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [*COMMAND, "sniff", *map(str, arguments)]
        process = subprocess.Popen(command, env=environment(), encoding="utf-8", **pipes)
        request.addfinalizer(lambda: (process.kill(), process.__exit__(None, None, None)))
        if listening:
            assert "listening" in process.stderr.readline()
        return process

    return start


def finished(process):
    process.wait(PATIENCE)
    return process.returncode, process.stdout.read(), process.stderr.read()


def checked(config, tmp_path):
    (tmp_path / "config.yaml").write_text(config, encoding="utf-8")
    result = run_command("check", "-c", tmp_path / "config.yaml")
    assert result.returncode == 0, result.stderr
    return yaml.safe_load(config)


def test_json_prints_every_field_of_every_sample_and_nothing_else():
    result = run_command("sniff", "-", "--json", input='Ready!\n{"t": 2.5, "rssi": -60}\n{"t": 3}\n')
    assert [json.loads(line) for line in result.stdout.splitlines()] == [{"t": 2.5, "rssi": -60}, {"t": 3}]
    assert result.returncode == 0 and result.stderr.startswith("warning: skipped line 1: ")


def test_a_port_gives_a_report_and_a_config(terminal, start_sniff, tmp_path):
    process = start_sniff(terminal.path, "--baud", 9600, "--seconds", 1)
    terminal.write_lines(["mp:20.5", *["temp:21.5,uptime:7"] * 5, "\x1b]0;title\x07"])
    code, config, report = finished(process)
    [stream] = checked(config, tmp_path)["streams"].values()
    assert (code, stream) == (0, {"serial": {"port": terminal.path, "baud": 9600}, "fields": ["temp"]})
    assert "21.5" in report
    assert "\x1b" not in report


def test_a_meter_that_sends_7e1_gets_those_settings(terminal, start_sniff, tmp_path):
    process = start_sniff(terminal.path, "--baud", 1200, "--seconds", 1)
    terminal.write(bytes(byte | byte.bit_count() % 2 << 7 for byte in b"power:750\r\n" * 6))
    code, config, report = finished(process)
    [stream] = checked(config, tmp_path)["streams"].values()
    assert stream["serial"] == {"port": terminal.path, "baud": 1200, "bytesize": 7, "parity": "even"}
    assert (code, stream["fields"], "7E1" in report) == (0, ["power"], True)
    phone = checked(config.replace("# notify:", "notify:").replace("# mqtt:", "mqtt:"), tmp_path)
    assert (phone["mqtt"], len(phone["notify"])) == (False, 1)


@pytest.mark.parametrize(
    "noise", [random.Random(0).randbytes(3000), b"\x00\x80\xf8" * 50], ids=["any", "flat"]
)
def test_noise_suggests_another_baud_rate(terminal, start_sniff, noise):
    process = start_sniff(terminal.path, "--seconds", 1)
    terminal.write(noise)
    code, config, report = finished(process)
    assert (code, config) == (1, "")
    assert "--baud 9600" in report


def test_ctrl_c_ends_the_listening_cleanly(terminal, start_sniff):
    process = start_sniff(terminal.path, "--json", "--seconds", 600)
    terminal.write_lines(["21.5"])
    assert json.loads(process.stdout.readline()) == {"value": 21.5}
    process.send_signal(signal.SIGINT)
    assert finished(process) == (0, "", "")


def test_seconds_ends_a_pipe_that_stays_open(start_sniff):
    process = start_sniff("-", "--seconds", 0.5, listening=False)
    process.stdin.write("t:1\nt:2\n" * 50)
    process.stdin.flush()
    code, config, _ = finished(process)
    assert (code, yaml.safe_load(config)["streams"]["sensor"]["fields"]) == (0, ["t"])


@pytest.mark.parametrize("login", ["address", "config"])
def test_a_wildcard_shows_each_topic_and_never_the_password(login, make_broker, subscribe, tmp_path):
    broker = make_broker(users={"me": "hunter#2"}).start()
    device = subscribe(broker, login=("me", "hunter#2"))
    for topic in ("home/fridge", "home/boiler", "icid/shed/pump/health"):
        device.publish(topic, {"temperature": 4.5}, retain=True)
    (tmp_path / "login.yaml").write_text("mqtt: {username: me, password: 'hunter#2'}")
    user, flags = ("me:hunter#2@", []) if login == "address" else ("", ["-c", tmp_path / "login.yaml"])
    result = run_command("sniff", f"mqtt://{user}{broker.host}:{broker.port}/#", "--seconds", 0.5, *flags)
    assert [word in result.stderr for word in ("home/fridge", "home/boiler", "icid/")] == [True, True, False]
    assert "hunter" not in result.stdout + result.stderr
    config = checked(result.stdout, tmp_path)
    assert config.pop("alert_on") == "unusual"
    assert config == {"mqtt": broker.address | {"username": "me"}, "streams": {"sensor": {"topic": "#"}}}


@pytest.mark.parametrize(("pattern", "shown"), [("#", False), ("homeassistant/number/fan/config", True)])
def test_discovery_is_shown_only_when_asked_for_by_name(pattern, shown, make_broker, subscribe):
    broker = make_broker().start()
    device = subscribe(broker)
    device.publish("homeassistant/number/fan/config", {"min": 0, "max": 30}, retain=True)
    device.publish("homeassistant/sensor/loft/state", "17.5", retain=True)
    result = run_command("sniff", f"mqtt://{broker.host}:{broker.port}/{pattern}", "--seconds", 0.5, "--json")
    assert json.loads(result.stdout) == ({"min": 0, "max": 30} if shown else {"value": 17.5})


def announce(client, device, key, component="sensor", **more):
    entity = {
        "unique_id": f"{device} {key}",
        "device": {"identifiers": [device], "name": device},
        "state_topic": f"z/{device}",
        "value_template": f"{{{{ value_json.{key} }}}}",
    }
    node = device.encode().hex()
    client.publish(f"homeassistant/{component}/{node}/{key}/config", entity | more, retain=True)


@pytest.fixture
def house(make_broker, subscribe):
    """The address of a broker with 40 devices, of which only the rooms have spoken, and 300 other topics."""
    client = subscribe(broker := make_broker().start())
    for room in ("Küche oben", *(f"Room {number}" for number in range(37))):
        announce(client, room, "temperature", device_class="temperature", unit_of_measurement="°C")
        client.publish(f"z/{room}", {"temperature": 20, "linkquality": 90}, retain=True)
    announce(client, "Hall", "smoke", "binary_sensor", device_class="smoke")
    announce(client, "Boiler", "gas", "binary_sensor", device_class="gas", value_template="{{ states('x') }}")
    for number in range(299):
        client.publish(f"field/{number}/moisture", "31", retain=True)
    client.publish("shed/leak", "OFF", retain=True)
    return f"mqtt://{broker.host}:{broker.port}"


@pytest.mark.parametrize("topic", ["", "/#", "/homeassistant/#"])
def test_announced_devices_get_a_line_each_and_one_line_of_config(house, topic, tmp_path):
    result = run_command("sniff", house + topic, "--seconds", 2)
    config = checked(result.stdout, tmp_path)
    assert (result.returncode, list(config), config["discover"]) == (0, ["mqtt", "discover"], True)
    lines = [" ".join(line.split()) for line in result.stderr.splitlines()]
    assert {"Hall ALARM if detecting smoke (smoke)", "Küche oben learns temperature (°C)"} <= set(lines)
    assert "Cannot be read, of Boiler: the ALARM gas" in result.stderr
    assert len(lines) + len(result.stdout.splitlines()) <= 60
    if "homeassistant" not in topic:
        assert 'on 300 topics: "shed/leak" (an ALARM)' in result.stderr
        assert f"icid-agent sniff {house}/shed/leak" in result.stderr


def test_a_narrow_topic_and_json_take_no_notice_of_discovery(house, tmp_path):
    config = checked(run_command("sniff", f"{house}/z/Küche oben", "--seconds", 0.5).stdout, tmp_path)
    assert list(config["streams"]) == ["Küche oben"] and "discover" not in config
    result = run_command("sniff", house, "--seconds", 2, "--json")
    assert {"temperature": 20, "linkquality": 90} in map(json.loads, result.stdout.splitlines())
    assert "discover" not in result.stdout + result.stderr


def test_a_config_decides_which_devices_are_left_out(house, tmp_path):
    (path := tmp_path / "own.yaml").write_text("discover: {leave_out: [Hall]}")
    result = run_command("sniff", house, "--seconds", 0.5, "-c", path)
    assert checked(result.stdout, tmp_path)["discover"] == {"leave_out": ["Hall"]}
    assert "leave_out): Hall" in result.stderr


def test_a_refused_login_and_an_absent_broker_are_told_apart(make_broker):
    broker = make_broker(users={"me": "right"})
    url = f"mqtt://me:hunter2@{broker.host}:{broker.port}/a"
    absent = run_command("sniff", url)
    broker.start()
    for result, cause in ((absent, "cannot connect"), (run_command("sniff", url), "refused the login")):
        assert (result.returncode, result.stdout) == (1, "")
        assert cause in result.stderr
        assert "hunter2" not in result.stderr


def test_a_capture_gives_a_stream_for_each_topic_with_readings(tmp_path):
    capture = 'tele/boiler/SENSOR {"T": 61, "Uptime": 3}\ntele/boiler/LWT Online\nesp/depth/state 3.5\n' * 3
    streams = checked(run_command("sniff", "-", input=capture).stdout, tmp_path)["streams"]
    assert streams == {
        "boiler": {"topic": "tele/boiler/SENSOR", "fields": ["T"]},
        "depth": {"topic": "esp/depth/state", "fields": ["value"]},
    }
