"""Ports on pseudo-terminals, with real processes as the other readers."""

import fcntl
import os
import random
import subprocess
import sys
import termios

import pytest

from agent.config import Config, SerialSettings, StreamSettings
from agent.daemon.sources import Ports
from agent.inputs import serial_port
from agent.inputs.first_line import RESTART, FirstLine
from agent.inputs.inbox import Availability, Chunk, Inbox
from agent.inputs.serial_port import open_port
from agent.inputs.worker import Outage
from tests.rig.process import environment, run_command
from tests.rig.waiting import wait_for

# Root may open an exclusive port.
NOT_ROOT = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}


class Reading:
    def __init__(self, request, path):
        self._inbox, self._items = Inbox(), []
        self.ports = Ports(self._inbox)
        self.ports.listen(Config(streams={"s": StreamSettings(serial=SerialSettings(path))}))
        request.addfinalizer(self._inbox.wakeup.close)
        request.addfinalizer(self.ports.stop)

    def items(self, kind):
        self._items += self._inbox.take()[0]
        return [item for item in self._items if isinstance(item, kind)]

    def opened(self):
        wait_for(lambda: self.items(Availability), "the port to open")
        return self

    def lines_up_to(self, last):
        def lines():
            return b"".join(chunk.data for chunk in self.items(Chunk)).decode().split()

        wait_for(lambda: last in lines(), lambda: f"{last} in {lines()}")
        return lines()


@pytest.fixture
def start_reader(request):
    def start(file, *command):
        process = subprocess.Popen(command or ["cat"], stdin=file, stdout=subprocess.DEVNULL)
        request.addfinalizer(process.wait)
        request.addfinalizer(process.kill)
        return process

    return start


def open_as_another_user(terminal):
    device = os.path.realpath(terminal.path)
    os.chmod(device, 0o666)
    command = ["head", "-c0", device]
    return subprocess.run(command, capture_output=True, text=True, env={"LC_ALL": "C"}, **NOT_ROOT).stderr


def test_a_second_reader_is_shut_out_until_the_agent_stops(request, terminal):
    reading = Reading(request, terminal.path).opened()
    assert "busy" in open_as_another_user(terminal)
    terminal.write_lines(range(400))
    assert reading.lines_up_to("399") == [str(n) for n in range(400)]
    reading.ports.stop()
    assert open_as_another_user(terminal) == ""


def test_a_reader_that_was_there_first_is_named_and_waited_for(terminal, start_reader, broker, start_agent):
    cat = start_reader(terminal.port)
    agent = start_agent(broker, streams={"tank": {"serial": terminal.path}})
    agent.wait_for_log(f"another program holds the port: cat (pid {cat.pid})")
    assert "tank: reading" not in agent.log
    cat.kill()
    agent.wait_for_log("tank: reading")


def test_a_reader_that_gets_in_later_is_named(request, terminal, start_reader, monkeypatch, caplog):
    monkeypatch.setattr(serial_port, "LOOK_EVERY", 0.0)
    Reading(request, terminal.path).opened()
    other = start_reader(terminal.port, "sleep", "600")  # cat would end at the first empty read
    wait_for(lambda: terminal.write("1\n") or f"sleep (pid {other.pid})" in caplog.text, "its name")


def test_a_port_that_another_user_holds_exclusively_gives_the_command_that_names_it(terminal):
    device = os.path.realpath(terminal.path)
    os.chmod(device, 0o666)
    fcntl.ioctl(terminal.port, termios.TIOCEXCL)
    script = (
        "import os, sys; from agent.inputs.serial_port import *\n"
        "if os.geteuid() == 0: os.setuid(65534)\n"
        "open_port(SerialSettings(sys.argv[1])).__enter__()"
    )
    result = subprocess.run([sys.executable, "-c", script, device], capture_output=True, env=environment())
    cure = f"; find it with: sudo fuser -v {device}" if NOT_ROOT else ": "
    assert f"cannot open: another program holds the port{cure}" in result.stderr.decode()


def test_the_holder_of_a_lock_is_named(terminal):
    fcntl.flock(terminal.port, fcntl.LOCK_EX)
    result = run_command("sniff", terminal.path)
    assert result.returncode and f"(pid {os.getpid()})" in result.stderr


def test_a_second_path_that_appears_later_is_named(terminal):
    again = SerialSettings(os.path.realpath(terminal.path))
    with (
        open_port(SerialSettings(terminal.path)),
        pytest.raises(Outage, match="this agent, under another path"),
        open_port(again),
    ):
        pass


def test_check_refuses_one_port_under_two_paths(terminal, tmp_path):
    config, device = tmp_path / "config.yaml", os.path.realpath(terminal.path)
    config.write_text(f"streams:\n  a:\n    serial: {terminal.path}\n  b:\n    serial: {device}\n")
    result = run_command("check", "-c", config)
    assert result.returncode == 2
    assert f'streams.b.serial: {device} is the port that "a" reads as {terminal.path}' in result.stderr


@pytest.mark.parametrize(
    ("before", "after", "lines"),
    [
        ("1013.1\n101", "3.2\n1013.3\n", ["1013.3"]),
        ("1013.1\n", "1013.2\n1013.3\n", ["1013.2", "1013.3"]),
        ("", "1013.2\n1013.3\n", ["1013.2", "1013.3"]),
        ("", "hPa\n1013.3\n", ["hPa", "1013.3"]),
    ],
)
def test_only_a_cut_first_line_is_dropped(request, terminal, before, after, lines):
    terminal.write(before)
    reading = Reading(request, terminal.path).opened()
    terminal.write(after)
    assert reading.lines_up_to("1013.3") == lines


def test_a_line_under_way_is_noticed_with_nothing_buffered(request, terminal):
    """As on a real port, which receives nothing while it is closed. The low rate makes the wait long."""
    inbox = Inbox()
    reader = serial_port.SerialReader(SerialSettings(terminal.path, baud=50), inbox)
    request.addfinalizer(inbox.wakeup.close)
    request.addfinalizer(lambda: (reader.stop(), reader.join()))
    reader.start()
    wait_for(lambda: "busy" in open_as_another_user(terminal), "the port to open")
    terminal.write("3.2\n1013.3\n")
    chunks = wait_for(lambda: [item for item in inbox.take()[0] if isinstance(item, Chunk)])
    assert chunks[0].data.split() == [b"1013.3"]


@pytest.mark.parametrize(
    ("first", "kept"),
    [(b"3.2", False), (b"hPa", False), (b'{"b":1}}', False), (b'{"a":1}', True), (b"co2,rh", True)],
)
def test_an_early_line_is_kept_if_it_shows_that_it_is_whole(first, kept):
    rng, data = random.Random(0), first + b"\r\n7\r\n"
    for _ in range(20):
        cut, line = rng.randrange(len(data)), FirstLine(b"", True, 0.0)
        passed = line.feed(data[:cut], 0.01) + line.feed(data[cut:], 0.02)
        assert passed.split() == [first] * kept + [b"7"]


def test_a_board_that_restarts_within_a_line_keeps_its_first_line():
    line = FirstLine(b"", True, 0.0)
    assert line.feed(b"13.", 0.01) + line.feed(b"21.5\n", 1.5 * RESTART) == b"21.5\n"


@pytest.mark.parametrize("keep", [False, True])
def test_keep_dtr_stops_the_hang_up_on_closing(terminal, keep):
    attributes = termios.tcgetattr(terminal.port)
    attributes[2] |= termios.HUPCL
    termios.tcsetattr(terminal.port, termios.TCSANOW, attributes)
    with open_port(SerialSettings(terminal.path, keep_dtr=keep)):
        pass
    assert bool(termios.tcgetattr(terminal.port)[2] & termios.HUPCL) != keep
