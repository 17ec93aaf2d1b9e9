import json
import re

import numpy as np
import pytest
import yaml

from agent.config import StreamSettings
from agent.tools import progress
from agent.tools.row_recorder import Segment
from agent.tools.tuning.advice import advise
from tests.rig.process import run_command
from tests.signals import fridge

START = 1_772_323_200  # 2026-03-01T00:00:00Z


def noise(n):
    return np.random.default_rng(0).normal(size=n)


def steps(*sizes, length=600):
    return noise(length * (len(sizes) + 1)) + np.repeat(np.cumsum([0, *sizes]), length)


@pytest.fixture
def record(tmp_path):
    def write(values, times=None, name="pump.csv"):
        times = 10 * np.arange(len(values)) if times is None else times
        lines = (f"{START + t},{x:.3f}\n" for t, x in zip(times, values, strict=True))
        (tmp_path / name).write_text("time,flow\n" + "".join(lines))
        return tmp_path / name

    return write


@pytest.fixture
def tune(tmp_path):
    """Runs it, has `check` accept its output as advice.yaml, and gives its words and its streams."""

    def run(*arguments):
        done = run_command("tune", *arguments)
        assert done.returncode == 0, done.stderr
        (tmp_path / "advice.yaml").write_text(done.stdout, encoding="utf-8")
        checked = run_command("check", "-c", tmp_path / "advice.yaml")
        assert checked.returncode == 0, checked.stderr
        words = " ".join(re.sub("(?m)^#", "", done.stdout).split())
        return words + done.stderr, yaml.safe_load(done.stdout)["streams"]

    return run


def replayed(*arguments):
    alerts = map(json.loads, run_command("replay", *arguments).stdout.splitlines())
    return sum(alert["kind"] == "change" for alert in alerts)


def test_the_advice_finds_a_new_waveform_as_replay_does(record, tune, tmp_path):
    phase = 2 * np.pi * np.arange(9000) / 90
    path = record(np.sin(phase) + 0.5 * np.sin(3 * phase) * (phase > 400) + 0.1 * noise(9000))
    words, streams = tune(path)
    assert streams["pump"]["detector"] == {"window": 360, "psi": "auto", "alpha": 2}
    assert "flow repeats every 90 samples (15 min)" in words and "raises 1 alert:" in words
    assert replayed(path, "-c", tmp_path / "advice.yaml") == 1


def test_the_table_counts_what_passes_min_change_and_cooldown(record, tune, tmp_path):
    path, config = record(steps(9, 3, -9, 9, 20, -3, -20)), tmp_path / "own.yaml"
    config.write_text(
        "streams: {pump: {serial: /dev/ttyUSB0, cooldown: 2h, fields: {flow: {min_change: 5}}}}"
    )
    words, streams = tune(path, "-c", config)
    assert streams["pump"]["serial"]["port"] == "/dev/ttyUSB0"
    count = replayed(path, "-c", config, "--alpha", 2, "--window", streams["pump"]["detector"]["window"])
    assert 0 < count < 5 and f" 2 {count} <- recommended" in words


def test_known_changes_lower_alpha_until_they_are_found(record, tune):
    path = record(steps(0.8, -0.8, 0.8))
    words, _ = tune(path, "--changes", "600,2026-03-01T03:20:00Z,1800")
    assert "3 of your 3 known changes, with 0 other" in words
    assert replayed(path) < 3


def test_a_healthy_recording_is_quiet_under_its_advice(record, tune, tmp_path):
    path = record(steps(1.2, -1.2, 1.2, -1.2))
    tune(path, "--quiet")
    assert replayed(path) > 0 == replayed(path, "-c", tmp_path / "advice.yaml")


def test_a_fridge_alerts_only_on_what_is_new(record, tune, tmp_path):
    path = record(fridge(np.random.default_rng(0), 50, [2, 90] * 8, 1)[0])
    words, streams = tune(path, "--quiet")
    count = replayed(path, "-c", tmp_path / "advice.yaml")
    assert streams["pump"]["alert_on"] == "new"
    assert 0 < count < 4 and f"raises {count} alert" in words


def test_gaps_are_named_and_an_odd_file_name_is_mended(record, tune):
    clock = np.arange(1000)
    words, streams = tune(record(noise(1000), clock + 7200 * (clock > 400), "a+b #1.csv"))
    assert "Gaps in time: 1, the longest 2 h" in words and "first guess" in words
    assert list(streams) == ["a-b -1"]


def test_each_topic_of_a_capture_is_tuned_and_a_dull_one_stops_nothing(tmp_path, tune):
    path = tmp_path / "capture.txt"
    lines = (f"shed/a {x:.3f}\nshed/b {np.sin(n / 5):.3f}\nshed/c 1\n" for n, x in enumerate(noise(1500)))
    path.write_text("".join(lines))
    words, streams = tune(path)
    assert {s["topic"]: s["detector"]["window"] for s in streams.values()} == {"shed/a": 50, "shed/b": 63}
    assert "shed.c: all 1,500 samples are the same" in words
    refused = run_command("tune", path, "--changes", "700")
    assert refused.returncode == 2 and "--changes needs one stream" in refused.stderr


@pytest.mark.parametrize(
    ("values", "flags", "cause"),
    [
        (noise(199), [], "199 samples are too few; record at least 200"),
        (np.ones(500), [], "nothing to tune by"),
        (noise(500), ["--changes", "900"], "no sample 900"),
        (noise(500), ["--changes", ""], "names no change"),
        (noise(500), ["--changes", "300", "--quiet"], "not allowed with"),
    ],
)
def test_what_cannot_be_tuned_is_refused_with_its_cause(record, values, flags, cause):
    done = run_command("tune", record(values), *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr and "Traceback" not in done.stderr


def test_the_progress_bar_runs_to_its_end(monkeypatch, capsys):
    segment = Segment("pump", ("flow",), StreamSettings())
    segment.extend(np.array(noise(1000)), np.full(1000, np.nan))
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0)
    advise(segment)
    assert re.search(r"tuning pump \[.*  5%.*100%", capsys.readouterr().err)
