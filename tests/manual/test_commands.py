"""Every `icid-agent` command of the manual, run against one agent. Any other shell line must be listed."""

import contextlib
import re
import shlex
import signal
import subprocess
import sys

from tests.rig import manual, pump, wait_for
from tests.rig.page import Page
from tests.rig.process import COMMAND, environment
from tests.rig.readings import LENGTH, STEP_AT, with_step

# Lines that are not run here, by what tries each in that form or a like one.
ELSEWHERE = {
    "tests/manual/test_subscribing.py": [
        "mosquitto_sub -h 127.0.0.1 -t 'icid/+/+/alert' -q 1 -c -i alert-log"
    ],
    "tests/end_to_end/test_scripts.py, and test_demo_command.py for the demo itself": ["scripts/demo"],
    ".ci/run": [
        "scripts/test",
        "sudo apt install mosquitto",
        "python3 -m venv ~/icid",
        "pip install '.[notify,plot,web,xlsx]'",
    ],
    "scripts/test-install": ["sudo systemd/install.sh", "sudo systemd/install.sh --uninstall"],
    "scripts/test-unit": [
        "sudo systemctl reload icid-agent",
        "sudo systemctl stop icid-agent",
        "sudo systemctl start icid-agent",
        "sudo systemctl edit icid-agent",
        "sudo systemctl restart icid-agent icid-agent-web",
        "journalctl -u icid-agent -f",
        "journalctl -u icid-agent -n 50",
    ],
    "nothing: these run only the system's own tools": [
        ". ~/icid/bin/activate",
        "git pull",
        "sudo nano /etc/icid-agent/config.yaml",
        "sudo tar -czf icid-backup.tar.gz -C / etc/icid-agent var/lib/icid-agent",
        "sudo tar -xzf icid-backup.tar.gz -C /",
        "sudo install -m 640 -g icid-agent ca.pem shed.pem shed.key /etc/icid-agent/",
        "sudo adduser NAME icid-agent",
        "sudo fuser -v /dev/ttyUSB0",
    ],
}
# Where a sentence gives only part of a command.
COMPLETED = {
    "icid-agent COMMAND": "icid-agent status",
    "icid-agent replay --alert-on unusual": "icid-agent replay pump.csv --alert-on unusual --plot pump.png",
}
# What a command must print, besides ending with 0.
PRINTS = {
    "ack": "is acknowledged",
    "alerts": "sent +pump: pressure fell",
    "bench": r"8 +50 +auto +[\d,]+",
    "check": "stream freezer",
    "export": r"time,temperature,.*\n.*Z,-1\d",
    "fine": "pump",
    "learn": "sensor.freezer_temperature",
    "mute": "muted for 2h",
    "problems": "urgent .* freezer|Nothing is wrong",
    "record": f"recorded {LENGTH} samples",
    "replay": "pressure fell",
    "sniff": "serial ports|sniff PORT",
    "status": r'freezer( +|": \{"state": ")(learning|watching)',
    "test": r"notify 1 \(json\): delivered",
    "tune": "detector:",
    "unmute": "no longer",
}
# `bench` has no flag for how long it measures.
BRIEF_BENCH = (
    "from agent import cli; from agent.commands import bench; bench.SECONDS = 0.02; exit(cli.main())"
)


def shell_lines():
    """Each once, in the manual's order: those of `sh` blocks, and commands within a sentence."""
    lines = []
    for page in manual.PAGES:
        lines += [line for _, text, _ in manual.examples(page, "sh") for line in text.splitlines()]
        lines += [span for span in manual.spans(manual.prose(page)) if re.match("(sudo|icid-agent) ", span)]
    parts = [part.strip() for line in lines for part in re.sub(r"(^|\s)#.*", "", line).split("&&")]
    return [*dict.fromkeys(filter(None, parts))]


def is_ours(line):
    return line.removeprefix("sudo ").startswith("icid-agent ")


def test_every_other_shell_line_is_accounted_for():
    listed = {line for lines in ELSEWHERE.values() for line in lines}
    assert {line for line in shell_lines() if not is_ours(line)} == listed


def test_every_command_runs(shed):
    """One test, since tests may go to different processes, and each would then need an agent."""
    shed.client.publish(pump.TOPIC, *with_step())
    alert = shed.client.wait_for(pump.ALERT)
    pump.wait_until_scored(shed.client, LENGTH)

    def phone_has_the_limit():
        shed.freezer.write("temperature:-3\n")
        return any("above" in message["message"] for message in shed.phone.messages)

    wait_for(phone_has_the_limit, "the README's limit alert on the phone")

    stand_ins = {
        "/dev/ttyUSB0": shed.spare.path,
        "mqtt://127.0.0.1/#": f"mqtt://127.0.0.1:{shed.broker.port}/#",
        "mqtt://127.0.0.1/zigbee2mqtt/freezer": f"mqtt://127.0.0.1:{shed.broker.port}/zigbee2mqtt/freezer",
        **dict.fromkeys(["/etc/icid-agent/config.yaml", "config.yaml", "FILE"], str(shed.agent.config_path)),
        "3fa9": alert["id"][:4],
        "5m": "1s",
        "9000": str(STEP_AT),
    }
    commands = {}
    for line in filter(is_ours, shell_lines()):
        words = shlex.split(COMPLETED.get(line, line).removeprefix("sudo "))[1:]
        strange = [word for word in words if "/" in word and word not in stand_ins]
        assert not strange, f"{line}: give {strange} a stand-in"
        commands.setdefault(tuple(stand_ins.get(word, word) for word in words), line)
    runs_to_its_end(shed, [*(words := next(each for each in commands if each[0] == "ack"))])
    del commands[words]
    shed.freezer.write("temperature:-18\n")  # `learn` refuses a file that is far from the present reading
    # What `record` makes is what the others read.
    for words, line in sorted(commands.items(), key=lambda each: each[0][0] != "record"):
        print("$", line)
        assert shed.agent.running
        {"run": is_the_agent, "web": serves_the_page}.get(words[0], runs_to_its_end)(shed, [*words])

    assert (shed.folder / "pump.png").read_bytes().startswith(b"\x89PNG")
    assert "Traceback" not in shed.agent.log


def is_the_agent(shed, words):
    assert [*COMMAND, *words] == [*map(str, shed.agent.process.args)]


def serves_the_page(shed, words):
    with contextlib.ExitStack() as cleanup:
        cleanup.callback((page := Page(shed.agent.config_path, shed.agent.env)).kill)
        assert [*COMMAND, *words] == [*map(str, page.process.args)]
        status, text = page.get("/")
        assert status == 200 and "freezer" in text
        assert "12.5" in text, "the page lacks the reading of the 1-Wire script"


def runs_to_its_end(shed, words):
    name, output, log = words[0], shed.folder / "stdout", shed.folder / "stderr"
    if words[-2:-1] == [">"]:
        words, output = words[:-2], shed.folder / words[-1]
    sought = None
    if words[-4:-1] == ["|", "grep", "-o"]:
        words, sought = words[:-4], words[-1]
    listens = name == "sniff" and len(words) > 1
    if listens and "--seconds" not in words:
        words += ["--seconds", "1s"]
    program = [sys.executable, "-c", BRIEF_BENCH] if name == "bench" else COMMAND

    def said():
        return output.read_text(encoding="utf-8") + log.read_text(encoding="utf-8")

    def has_ended():
        if listens:
            shed.spare.write("temperature:-18.5\n")
            shed.client.publish("zigbee2mqtt/freezer", {"temperature": 21.5})
        return process.poll() is not None

    with contextlib.ExitStack() as cleanup:
        files = {
            "stdout": cleanup.enter_context(output.open("wb")),
            "stderr": cleanup.enter_context(log.open("wb")),
        }
        process = subprocess.Popen(
            [*program, *words], cwd=shed.folder, env=environment(shed.agent.env), **files
        )
        cleanup.callback(process.wait)
        cleanup.callback(process.kill)
        if name == "record":
            wait_for(lambda: "Ctrl-C" in said() or has_ended(), said)
            shed.client.publish(pump.TOPIC, *with_step())
            wait_for(lambda: output.read_bytes().count(b"\n") > LENGTH or has_ended(), said)
            process.send_signal(signal.SIGINT)
        wait_for(has_ended, said)
    assert process.returncode == 0, said()
    assert sought is None or re.search(sought, output.read_text(encoding="utf-8")), said()
    assert re.search("(?s)streams:.*temperature" if listens else PRINTS[name], said()), said()
