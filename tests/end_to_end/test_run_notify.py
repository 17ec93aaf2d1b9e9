"""What the agent tells systemd, heard on a datagram socket as systemd would."""

import contextlib
import os
import re
import signal
import socket
import subprocess

import pytest

from tests.rig import pump, wait_for
from tests.rig.process import ROOT
from tests.rig.pump import ALERT, TOPIC
from tests.rig.readings import LENGTH, WINDOW, covers, steady, with_step
from tests.rig.waiting import PATIENCE

STREAMS = {"pump": pump.stream()}


class Listener:
    def __init__(self, address):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address.replace("@", "\0"))
        self.socket.setblocking(False)
        self.env = {"NOTIFY_SOCKET": address}
        self._lines = []

    def heard(self, *keys):
        """Every line so far that starts with one of `keys`."""
        with contextlib.suppress(BlockingIOError):
            while True:
                self._lines += self.socket.recv(4096).decode().split("\n")
        return [line for line in self._lines if line.startswith(keys)]

    def wait_for(self, key, count=1):
        wait_for(lambda: len(self.heard(key)) >= count, lambda: f"{count} of {key} in {self._lines}")

    def wait_for_status(self, text):
        wait_for(lambda: self.heard("STATUS=")[-1:] == [f"STATUS={text}"], lambda: f"{text}: {self._lines}")

    def phases(self):
        return self.heard("READY", "RELOADING", "STOPPING")


@pytest.fixture
def systemd(request, tmp_path_factory):
    abstract = getattr(request, "param", "path") == "abstract"
    listener = Listener(f"@icid-test-{os.getpid()}" if abstract else str(tmp_path_factory.mktemp("n") / "s"))
    with listener.socket:
        yield listener


@pytest.mark.parametrize("systemd", ["path", "abstract"], indirect=True)
def test_it_is_ready_without_a_broker_and_says_when_it_stops(systemd, make_broker, start_agent):
    agent = start_agent(make_broker(), systemd.env, streams=STREAMS)
    systemd.wait_for_status("broker disconnected; streams: 1 disconnected; samples: 0")
    assert systemd.phases() == ["READY=1"]
    assert agent.stop() == 0
    assert systemd.phases() == ["READY=1", "STOPPING=1"]
    assert systemd.heard("WATCHDOG") == []


def test_a_bad_config_is_never_ready(systemd, make_broker, start_agent):
    agent = start_agent(make_broker(), systemd.env, streams={"pump": {"topik": "a"}})
    assert agent.process.wait() == 2
    assert systemd.phases() == []


def test_the_status_line_follows_streams_outbox_and_broker(systemd, make_broker, make_terminal, start_agent):
    broker, old, new = make_broker(), make_terminal().plug(), make_terminal().plug()
    agent = start_agent(broker, systemd.env, streams={"pump": pump.stream(old), "fan": pump.stream(new)})
    agent.wait_for_log(": reading", 2)
    old.write_lines(with_step())
    new.write_lines(steady(3 * WINDOW))
    streams = f"streams: 1 watching, 1 learning; samples: {LENGTH + 3 * WINDOW}"
    systemd.wait_for_status(f"broker disconnected; alerts waiting: 1; problems: 1; {streams}")
    broker.start()
    systemd.wait_for_status(f"broker online; problems: 1; {streams}")


def test_a_refused_reload_shows_until_one_succeeds(systemd, make_broker, start_agent):
    agent = start_agent(make_broker(), systemd.env, streams=STREAMS)
    systemd.wait_for("READY")
    usual = "broker disconnected; streams: 1 disconnected; samples: 0"
    agent.reload("streams: [unclosed\n")
    systemd.wait_for_status(f"the edited config was refused; {usual}")
    agent.reload()
    systemd.wait_for("READY", 3)
    systemd.wait_for_status(usual)
    assert systemd.phases() == ["READY=1", *2 * ["RELOADING=1", "READY=1"]]


def test_the_units_reload_command_ends_with_the_agents_verdict(systemd, make_broker, start_agent, tmp_path):
    unit = (ROOT / "systemd" / "icid-agent.service").read_text().replace("\\\n", " ")
    (command,) = re.findall(r"^ExecReload=(.*)", unit.replace("%t", str(tmp_path)), re.MULTILINE)
    (runtime := tmp_path / "icid-agent").mkdir()
    agent = start_agent(make_broker(), systemd.env | {"RUNTIME_DIRECTORY": str(runtime)}, streams=STREAMS)
    systemd.wait_for("READY")
    env = os.environ | {"MAINPID": str(agent.process.pid)}
    sound = agent.config_path.read_text()
    for text, code, reloads in ((sound, 0, 1), (sound + "windw: 3\n", 1, 1), (sound, 0, 2)):
        agent.config_path.write_text(text)
        assert subprocess.run(command, shell=True, env=env, timeout=PATIENCE).returncode == code
        assert agent.log.count("reloaded the config") == reloads


def test_the_watchdog_starves_while_the_loop_is_stuck_though_other_threads_run(
    systemd, make_broker, subscribe, start_agent
):
    broker = make_broker()
    agent = start_agent(broker, systemd.env | {"WATCHDOG_USEC": "200000"}, streams=STREAMS)
    systemd.wait_for("WATCHDOG=1", 5)
    agent.config_path.unlink()
    os.mkfifo(agent.config_path)  # the reload waits for a writer
    agent.send_signal(signal.SIGHUP)
    systemd.wait_for("RELOADING")
    fed = len(systemd.heard("WATCHDOG=1"))
    subscribe(broker.start()).wait_for(pump.STATUS, lambda status: status == "online")
    assert len(systemd.heard("WATCHDOG=1")) == fed
    agent.config_path.write_text("")
    systemd.wait_for("WATCHDOG=1", fed + 5)


@pytest.mark.parametrize("watchdog", [{"WATCHDOG_PID": "1"}, {"WATCHDOG_USEC": "soon"}], ids=str)
def test_a_watchdog_that_is_not_its_own_is_not_fed(watchdog, systemd, make_broker, start_agent):
    start_agent(make_broker(), systemd.env | {"WATCHDOG_USEC": "200000"} | watchdog, streams=STREAMS)
    systemd.wait_for("READY")
    assert systemd.heard("WATCHDOG") == []


def test_a_full_socket_holds_up_no_alert_and_loses_no_ready(systemd, broker, subscriber, start_agent):
    with contextlib.suppress(BlockingIOError):
        while True:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
                other.sendto(b"OTHER=1", socket.MSG_DONTWAIT, systemd.env["NOTIFY_SOCKET"])
    agent = start_agent(broker, systemd.env, streams=STREAMS)
    agent.wait_for_log("cannot notify systemd")
    pump.wait_until_ready(subscriber)
    subscriber.publish(TOPIC, *with_step())
    subscriber.wait_for(ALERT, covers)
    systemd.wait_for("READY=1")
