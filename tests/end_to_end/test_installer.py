"""The parts of the installer that need no root. scripts/test-install and test-unit try the whole."""

import importlib
import os
import re
import socket
import subprocess
import sys
import textwrap

import pytest
import yaml

from agent.config import load
from tests.rig.process import ROOT
from tests.rig.waiting import PATIENCE

INSTALLER = ROOT / "systemd" / "install.sh"


def test_its_trial_names_modules_that_exist():
    [names] = re.findall(r"'import (agent\.[^']*)'", INSTALLER.read_text())
    for name in names.split(", "):
        assert importlib.import_module(name)


@pytest.mark.parametrize(
    ("flags", "installed", "typed", "chosen"),
    [
        ("", None, None, ""),
        ("[web]=yes", None, None, "web"),
        ("", None, "\nwhat\nNo\ny\n", "notify,web"),
        ("", None, "n\ny\n", "web"),
        ("[notify]=yes [web]=no", None, "y\n", "notify,plot"),
        ("", "notify,web", "", "notify,web"),
        ("", "", "", ""),
        ("[web]=no [plot]=yes", "notify,web", None, "notify,plot"),
    ],
)
def test_flags_come_before_the_old_choice_and_that_before_questions(
    flags, installed, typed, chosen, tmp_path
):
    if installed is not None:
        (tmp_path / "extras").write_text(installed + "\n")
    script = f"set -euo pipefail; venv=.; source $0; wanted=({flags}); choose_extras; chosen_extras"
    assert run_sourced(script, typed, tmp_path) == chosen + "\n"


def run_sourced(script, typed, folder):
    """Its standard output. It has a terminal, unless `typed` is None."""
    keyboard, terminal = os.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal, "rb") as screen:
        keys.write((typed or "").encode())
        return subprocess.check_output(
            ["bash", "-c", script, INSTALLER.with_name("extras.sh")],
            cwd=folder,
            stdin=subprocess.DEVNULL if typed is None else screen,
            stderr=screen,
            text=True,
            timeout=PATIENCE,
        )


def first_run(folder, port, typed=None, flags=""):
    """The config and the closing advice, on a machine that has no mosquitto package."""
    script = f"""set -euo pipefail; config=config.yaml command=true; source $0; source ${{0%/*}}/starter.sh
        say() {{ echo "$*"; }}; has_package() {{ false; }}; systemd_runs() {{ true; }}
        broker_port={port} wanted=({flags}); choose_discovery
        [[ -e $config ]] || cp "${{0%/*}}/$(starter_config)" $config
        say_what_is_next; say_what_discovery_needs"""
    advice = run_sourced(script, typed, folder)
    return load(folder / "config.yaml"), advice


@pytest.mark.parametrize(
    ("is_up", "typed", "flags", "discovers"),
    [
        (True, "\n", "", True),
        (True, "y\n", "[notify]=yes", True),
        (True, "n\n", "[notify]=yes", False),
        (True, None, "", False),
        (True, None, "[discover]=yes", True),
        (True, "y\n", "[discover]=no", False),
        (False, "y\n", "", False),
        (False, None, "[discover]=yes [notify]=yes", True),
    ],
)
def test_discovery_is_offered_when_a_broker_answers(make_broker, tmp_path, is_up, typed, flags, discovers):
    broker = make_broker().start() if is_up else make_broker()
    config, advice = first_run(tmp_path, broker.port, typed, flags)
    assert (bool(config.discover), bool(config.streams), config.mqtt.enabled) == (
        discovers,
        not discovers,
        True,
    )
    assert ("See your devices" in advice, "Find your sensor" in advice) == (discovers, not discovers)
    assert ("apt install mosquitto" in advice) == (not is_up or (typed is None and not flags))
    assert "login" not in advice and "add `discover" not in advice


def test_a_broker_that_wants_a_login_is_offered_too_and_the_advice_says_so(make_broker, tmp_path):
    config, advice = first_run(tmp_path, make_broker(users={"me": "secret"}).start().port, "y\n")
    assert config.discover and "mqtt.username" in advice


def test_a_port_that_does_not_speak_mqtt_is_no_broker(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        config, _ = first_run(tmp_path, mute.getsockname()[1], "y\n")
    assert config.discover is None


@pytest.mark.parametrize("flags", ["", "[discover]=yes"])
def test_a_config_that_exists_is_left_to_its_owner(make_broker, tmp_path, flags):
    (path := tmp_path / "config.yaml").write_text(before := "streams: {pump: {topic: pump}}\n")
    _, advice = first_run(tmp_path, make_broker().start().port, "y\n", flags)
    assert path.read_text() == before
    assert ("add `discover: true`" in advice) == bool(flags)


def proposal(config, has_avahi=True):
    script = f"""set -euo pipefail; venv=$1 config=$2; source $0
        say() {{ echo "$*"; }}; has_package() {{ {str(has_avahi).lower()}; }}; propose_page_address"""
    command = ["bash", "-c", script, INSTALLER.with_name("extras.sh"), sys.prefix, config]
    return subprocess.check_output(command, text=True, timeout=PATIENCE)


def assert_a_phone_gets_in(config):
    """By the page's own rules, with no port opened."""
    pytest.importorskip("flask")
    from agent.web.app import create_app
    from agent.web.guard import Guard, is_loopback
    from agent.web.server import read_password
    from agent.web.site import Site

    web = (loaded := load(config, need_streams=False)).web
    web.password_file.write_text("sesame\n")
    guard = Guard(web.host, read_password(web), web.url)
    page = create_app(Site(loaded, None, config.parent), guard).test_client()
    assert not is_loopback(web.host) and web.url.endswith(f":{web.port}")
    assert [page.get(f"{web.url}/", auth=login).status_code for login in (None, ("", "sesame"))] == [401, 200]


@pytest.mark.parametrize(
    ("web", "address"),
    [
        ({}, "{}.local:8765"),
        ({"port": 9000}, "{}.local:9000"),
        ({"host": "0.0.0.0", "password_file": "own"}, "{}.local:8765"),
        ({"host": "192.0.2.7", "password_file": "own"}, "192.0.2.7:8765"),
        ({"host": "2001:db8::7", "password_file": "own"}, "[2001:db8::7]:8765"),
    ],
)
def test_it_proposes_a_link_that_works_and_changes_nothing(tmp_path, web, address):
    (config := tmp_path / "config.yaml").write_text(before := yaml.safe_dump({"web": web} if web else {}))
    said = proposal(config)
    assert config.read_text() == before and list(tmp_path.iterdir()) == [config]
    proposed = yaml.safe_load("\n".join(re.findall("(?m)^  .*", said)))["web"]
    assert proposed["url"] == "http://" + address.format(socket.gethostname().partition(".")[0].lower())
    assert ("password_file" in proposed) != ("password_file" in web)
    config.write_text(yaml.safe_dump({"web": web | proposed}))
    assert_a_phone_gets_in(config)
    assert proposal(config) == ""


def test_the_proposal_names_what_a_local_name_needs_and_a_broken_config_gets_none(tmp_path):
    (config := tmp_path / "config.yaml").write_text("mqtt: false")
    assert "avahi-daemon" in proposal(config, has_avahi=False) and "avahi" not in proposal(config)
    config.write_text("web: [")
    assert proposal(config) == ""


@pytest.mark.parametrize("name", ["config.yaml", "config-no-broker.yaml", "config-discover.yaml"])
def test_a_starter_config_keeps_the_page_closed_until_its_example_is_taken(tmp_path, name):
    starter = INSTALLER.with_name(name)
    assert load(starter).web.host == "127.0.0.1"
    example = re.search(r"(?ms)^# web:.*", starter.read_text())[0]
    (config := tmp_path / "config.yaml").write_text(textwrap.dedent(re.sub("(?m)^#", "", example)))
    assert_a_phone_gets_in(config)
