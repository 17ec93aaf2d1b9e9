import csv
import json

import numpy as np
import pytest

from icid_lite import Detector, detect, detect_points
from tests.rig.process import run_command

SAMPLES = np.round(np.random.default_rng(0).normal(size=2000) + 8 * (np.arange(2000) >= 1220), 3)


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "pump.csv"
    path.write_text("time,flow\n" + "".join(f"{1_700_000_000 + n},{x}\n" for n, x in enumerate(SAMPLES)))
    return path


def scores_in(path):
    with path.open() as file:
        return [float(row["score"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--offline", lambda: detect(SAMPLES).scores[1:]),
        ("--offline --criterion gini", lambda: detect(SAMPLES, criterion="gini").scores[1:]),
        (
            "--offline --kernel gaussian --measure mmd --psi 8",
            lambda: detect(SAMPLES, psi=8, kernel="gaussian", measure="mmd").scores[1:],
        ),
        ("--pointwise", lambda: detect_points(SAMPLES).scores[50:-50]),
    ],
)
def test_the_command_gives_the_librarys_scores_and_an_alert(recording, tmp_path, flags, expected):
    done = run_command(
        "replay", recording, *flags.split(), "--scores", tmp_path / "s.csv", "--changes", "1220"
    )
    (alert,) = map(json.loads, done.stdout.splitlines())
    assert alert["at"] == {"sample": 1220, "time": "2023-11-14T22:33:40Z"}
    assert alert["summary"].startswith("pump: flow rose")
    assert alert["score"] > alert["threshold"]
    assert scores_in(tmp_path / "s.csv") == pytest.approx(expected())
    assert "F1 1.000 within 50 samples, covering 1.000" in done.stderr


def test_the_choice_of_psi_reaches_the_online_rule(recording, tmp_path):
    flags = "--rule", "paper", "--criterion", "variance", "--reselect", "3", "--scores", tmp_path / "s.csv"
    assert run_command("replay", recording, *flags).returncode == 0
    intervals = Detector(rule="paper", criterion="variance", reselect=3).feed(SAMPLES)
    assert scores_in(tmp_path / "s.csv") == pytest.approx([each.score for each in intervals[1:]])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--offline --window 1500", "at least 3000 samples"),
        ("--kernel chi2", "need --offline"),
        ("--offline --rule calibrated", "leave out --rule"),
        ("--reselect 5", "rule paper"),
        ("--map", "needs --plot"),
        ("--scores {}", "holds no scores"),
        ("--scores {}/x", "cannot write"),
    ],
)
def test_a_mistake_is_named_and_harms_nothing(recording, flags, cause):
    before = recording.read_bytes()
    done = run_command("replay", recording, *(flag.format(recording) for flag in flags.split()))
    assert (done.returncode, done.stdout, recording.read_bytes()) == (2, "", before)
    assert cause in done.stderr
