"""The parts of the installer that need no root. scripts/test-install and test-unit try the whole."""

import importlib
import os
import re
import subprocess

import pytest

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
