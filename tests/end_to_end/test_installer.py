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
    keyboard, terminal = os.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal, "rb") as screen:
        keys.write((typed or "").encode())
        result = subprocess.check_output(
            ["bash", "-c", script, INSTALLER.with_name("extras.sh")],
            cwd=tmp_path,
            stdin=subprocess.DEVNULL if typed is None else screen,
            stderr=screen,
            timeout=PATIENCE,
        )
    assert result.decode() == chosen + "\n"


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


@pytest.mark.parametrize("name", ["config.yaml", "config-no-broker.yaml"])
def test_a_starter_config_keeps_the_page_closed_until_its_example_is_taken(tmp_path, name):
    starter = INSTALLER.with_name(name)
    assert load(starter).web.host == "127.0.0.1"
    example = re.search(r"(?ms)^# web:.*", starter.read_text())[0]
    (config := tmp_path / "config.yaml").write_text(textwrap.dedent(re.sub("(?m)^#", "", example)))
    assert_a_phone_gets_in(config)
