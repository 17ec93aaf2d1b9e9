"""The rules by which the paper's tables are scored, and the folder that they are read from."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.paper import comparison, methods
from benchmarks.paper.protocol import flagged, loose_f1, tally
from benchmarks.paper.recordings import FILES, DataError, Recording, load
from icid_lite import detect, detect_points
from icid_lite.metrics import f1
from tests import signals


@pytest.mark.parametrize(
    ("found", "true", "one_to_one", "loose"),
    [
        ([95, 105], [100], 2 / 3, 1),
        ([100], [95, 105], 2 / 3, 1),
        ([110, 500], [100, 300], 0.5, 0.5),
        ([111], [100], 0, 0),
        ([], [100], 0, 0),
    ],
)
def test_only_loose_matching_lets_alerts_and_changes_be_shared(found, true, one_to_one, loose):
    assert (f1(found, true, 10), loose_f1(found, true, 10)) == pytest.approx((one_to_one, loose))


@pytest.mark.parametrize(
    ("intervals", "duration", "expected"),
    [
        ([2], 0, (1, 1, 0)),
        ([3], 0, (1, 0, 0)),
        ([1, 4], 0, (0, 0, 2)),
        ([4], 200, (1, 1, 0)),
        ([], 0, (0, 0, 0)),
    ],
)
def test_a_flag_is_right_if_its_two_intervals_hold_a_change(intervals, duration, expected):
    assert tally(intervals, 100, Recording("", np.zeros((1000, 1)), (250,), duration)) == expected


def test_the_sweeps_shortcuts_give_what_the_library_gives():
    recording = Recording("", signals.s1(0)[:, None], tuple(signals.S1_CHANGES))
    trial, whole = methods.Trial(40, (0.5,)), detect(recording.samples, 40, alpha=0.5, seed=1)
    above = np.flatnonzero(whole.scores > whole.threshold)
    assert flagged(whole.scores, 0.5) == above.tolist()
    assert methods.plain(recording, trial, 1) == [(40 * above).tolist()]
    assert methods.one_per_change(recording, trial, 1) == [[change.at for change in whole.changes]]
    points = [change.at for change in detect_points(recording.samples, 40, alpha=0.5, seed=1).changes]
    assert methods.pointwise(recording, trial, 1)[0] == pytest.approx(points, abs=1)


def test_a_change_in_mid_interval_is_two_flags_and_one_run():
    samples = np.random.default_rng(0).normal(size=(2000, 1))
    samples[1040:] += 9
    recording, trial = Recording("", samples, (1040,)), methods.Trial(100, (1.0,))
    assert methods.plain(recording, trial, 0) == [[1000, 1100]]
    assert methods.one_per_run(recording, trial, 0) == [[1000]]


def test_all_seeds_share_the_tuned_setting():
    def right_at_one_alpha(recording, trial, seed):
        return [[500] if seed < 3 else [], [500] if seed >= 3 else []]

    method = methods.Method("", right_at_one_alpha, [methods.Trial(50, (1.0, 2.0))], shortlist=1)
    by_seed, setting = comparison.tuned(method, Recording("HASC", np.zeros((999, 1)), (500,)), 60, "loose")
    assert (by_seed.tolist(), setting) == ([1, 1, 1, 0, 0], "50, 1")


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "paper"
    folder.mkdir()
    for file in FILES.values():
        (folder / file).write_text("value\n" + "1\n" * 1000)
    (folder / "changes.json").write_text(json.dumps({file: [7, 3] for file in FILES.values()}))
    return folder


def test_labels_may_lie_in_the_folder_or_above_it(folder):
    assert load(folder)["HASC"].changes == (3, 7)
    (folder / "changes.json").unlink()
    (folder.parent / "changes.json").write_text(json.dumps({f"paper/{file}": [5] for file in FILES.values()}))
    assert load(folder)["HASC"].changes == (5,)


@pytest.mark.parametrize(
    ("file", "text", "complaint"),
    [
        ("changes.json", None, "there is no changes.json"),
        ("changes.json", "[1", "must map file names"),
        ("changes.json", "{}", "lists no changes for s1.csv"),
        ("changes.json", '{"s1.csv": [1000]}', "among its 1000 samples"),
        ("hasc.csv", None, "hasc.csv must hold"),
        ("hasc.csv", "x\nwalk\n", "hasc.csv must hold"),
        ("hasc.csv", "x\nnan\n", "not finite"),
        ("hasc.csv", "x\n1\n", "needs at least"),
    ],
)
def test_a_bad_folder_is_refused_with_the_cause(folder, file, text, complaint):
    if text is None:
        (folder / file).unlink()
    else:
        (folder / file).write_text(text)
    with pytest.raises(DataError, match=complaint):
        load(folder)


def test_the_command_refuses_a_missing_folder_without_a_traceback(tmp_path):
    command = [sys.executable, "-m", "benchmarks.paper", tmp_path / "none"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert "none is not a folder" in done.stderr
    assert "Traceback" not in done.stderr
