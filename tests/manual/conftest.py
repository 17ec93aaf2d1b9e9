"""What a reader of the manual has: a running agent, with the README's config and a few more sensors."""

import contextlib
import math
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
import yaml

from agent.tools.demo.broker import reserved_port
from tests.rig import Agent, manual, pump
from tests.rig.page import write_history
from tests.rig.phone import PhoneService


@pytest.fixture
def free_port():
    with contextlib.ExitStack() as reservations:
        yield lambda: reservations.enter_context(reserved_port())


@pytest.fixture
def cellar(tmp_path, free_port):
    """The streams that read the manual's 1-Wire script, which runs with a file in place of the probe."""
    (probe := tmp_path / "w1/28-0001/temperature").parent.mkdir(parents=True)
    probe.write_text("12500\n")
    port = {"4001": free_port()}
    changes = port | {"/sys/bus/w1/devices": tmp_path / "w1", "sleep(10)": "sleep(0.1)"}
    script = manual.substituted(manual.example("docs/connect.md", "python"), changes)
    config = manual.substituted(manual.example("docs/connect.md", "yaml", "socket://"), port)
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        yield yaml.safe_load(config)["streams"]
        process.kill()


@pytest.fixture
def shed(tmp_path, cellar, mosquitto, subscribe, make_terminal, free_port):
    """The freezer is on a serial port, the pump on MQTT, and the cellar on the script."""
    with contextlib.ExitStack() as cleanup:
        cleanup.callback((phone := PhoneService()).close)
        freezer, spare = make_terminal().plug(), make_terminal().plug()
        changes = {"ntfys://ntfy.sh/YOUR-TOPIC": phone.url, "/dev/ttyUSB0": freezer.path, "30m": "0.1s"}
        cleanup.callback((monitor := PhoneService()).close)
        changes["https://hc-ping.com"] = f"http://{monitor.address}"
        config = yaml.safe_load(manual.substituted(manual.example("README.md", "yaml", "serial:"), changes))
        assert config["notify"] == [phone.url]
        config["streams"] |= cellar | {"pump": pump.stream() | {"alert_on": "all", "silent_after": "never"}}
        config["streams"]["freezer"]["silent_after"] = "never"
        config |= {"mqtt": mosquitto.address, "web": {"port": free_port()}}
        # The default state folder, so that commands find this agent with no -c.
        config["state_dir"] = str(tmp_path / "icid-agent")
        agent = Agent(tmp_path, config, {"XDG_STATE_HOME": str(tmp_path)})

        past = [(time.time() - 600 * i, round(math.sin(i) - 18, 2)) for i in range(1440, 0, -1)]
        write_history(agent.state_dir, {("freezer", "temperature"): past[-20:]})
        rows = "".join(f"{when:.0f},{value}\n" for when, value in past)
        (tmp_path / "history.csv").write_text(f"time,sensor.freezer_temperature\n{rows}")

        cleanup.callback(lambda: print(f"The agent's log:\n{agent.log}"))  # Shown when a test fails.
        cleanup.callback(agent.kill)
        agent.start()
        pump.wait_until_ready(client := subscribe(mosquitto), "freezer", "pump", "cellar")
        yield SimpleNamespace(
            folder=tmp_path,
            agent=agent,
            broker=mosquitto,
            client=client,
            phone=phone,
            freezer=freezer,
            spare=spare,
        )
