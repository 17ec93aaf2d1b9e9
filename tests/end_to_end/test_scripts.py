"""What the set-up scripts say on a machine that lacks what they need."""

import os
import subprocess

import pytest

from tests.rig.process import ROOT


@pytest.mark.parametrize("script", ["demo", "test"])
@pytest.mark.parametrize(("lacks", "cure"), [("version_info", "Python 3.11"), ("ensurepip", "python3-venv")])
def test_a_missing_prerequisite_is_named_from_any_directory(script, lacks, cure, tmp_path):
    python = tmp_path / "python"
    python.write_text(f'#!/bin/sh\ncase "$2" in *{lacks}*) exit 1;; esac\n')
    python.chmod(0o755)
    env = os.environ | {"PYTHON": str(python), "ICID_VENV": str(tmp_path / "venv")}
    result = subprocess.run(
        [ROOT / "scripts" / script], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (1, "")
    assert cure in result.stderr
    assert not (tmp_path / "venv").exists()
