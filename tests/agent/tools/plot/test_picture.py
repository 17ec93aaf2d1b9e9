import json
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from icid_lite import map_intervals
from tests.rig.process import run_command


def save(path, **fields):
    rows = np.column_stack(list(fields.values()))
    np.savetxt(path, rows, "%.6g", ",", header=",".join(fields), comments="", encoding="utf-8")
    return path


def noise(samples, seed=0):
    return np.random.default_rng(seed).normal(size=samples)


def plotted(recording, *flags):
    """The alerts, and all the words in the picture."""
    picture = recording.with_suffix(".svg")
    done = run_command("replay", recording, "--plot", picture, *flags)
    assert done.returncode == 0, done.stderr
    texts = ElementTree.parse(picture).iterfind(".//{*}text")
    return [json.loads(line) for line in done.stdout.splitlines()], " ".join(t.text for t in texts)


@pytest.mark.parametrize("flags", [(), ("--offline", "--map"), ("--pointwise",), ("--rule", "paper")])
def test_every_field_and_every_summary_is_written_in_the_picture(tmp_path, flags):
    fields = {f"sensor_{n}": noise(2000, n) for n in range(7)}
    fields["half $ and $ more"] = noise(2000, 7) + 20 * (np.arange(2000) >= 1500)
    alerts, words = plotted(save(tmp_path / "pump.csv", **fields), *flags)
    assert alerts
    for text in [*fields, "threshold", *(alert["summary"].removeprefix("pump: ") for alert in alerts)]:
        assert text in words
    assert ("map of intervals" in words) == ("--map" in flags)


def test_the_shade_lies_where_the_change_is(tmp_path):
    recording = save(tmp_path / "pump.csv", flow=noise(2000) + 8 * (np.arange(2000) >= 1500))
    assert run_command("replay", recording, "--plot", tmp_path / "pump.PNG").returncode == 0
    red, green, blue = np.moveaxis(imread(tmp_path / "pump.PNG")[..., :3], 2, 0)
    shaded = np.flatnonzero(((red > 0.95) & (green > 0.7) & (blue < 0.65)).mean(axis=0) > 0.1)
    signal = np.flatnonzero((blue - red > 0.3).any(axis=0))
    assert (shaded - signal[0]) / np.ptp(signal) == pytest.approx(0.75, abs=0.03)


def test_many_changes_are_numbered_and_listed(tmp_path):
    steps = 10 * (np.arange(4000) // 400)
    alerts, words = plotted(save(tmp_path / "pump.csv", flow=noise(4000) + steps))
    assert len(alerts) == 9
    assert all(f"sample {alert['at']['sample']:,} {alert['summary'][6:]}" in words for alert in alerts)


@pytest.mark.parametrize(
    ("values", "says"),
    [
        ([4.0], "too short to judge"),
        ([4.0] * 600, "no change found"),
        (np.insert(noise(600), 300, 1e30), "1 reading off the scale, as far as 1e+30"),
    ],
)
def test_awkward_recordings_are_drawn(tmp_path, values, says):
    assert says in plotted(save(tmp_path / "pump.csv", flow=values), "--map")[1]


@pytest.mark.parametrize(("name", "says"), [("a.jpg", ".png or .svg"), ("no/a.png", "there is no folder")])
def test_a_bad_name_is_refused_before_the_recording_is_read(tmp_path, name, says):
    done = run_command("replay", tmp_path / "missing.csv", "--plot", tmp_path / name)
    assert done.returncode == 2
    assert says in done.stderr


def test_without_matplotlib_it_says_what_to_install(tmp_path):
    program = "import sys; sys.modules['matplotlib'] = None; from agent.cli import main; sys.exit(main())"
    flags = "replay", save(tmp_path / "pump.csv", flow=noise(100)), "--plot", tmp_path / "a.png"
    done = subprocess.run([sys.executable, "-c", program, *flags], capture_output=True, text=True)
    assert done.returncode == 2
    assert "pip install matplotlib" in done.stderr


def test_the_map_puts_a_behaviour_that_came_back_beside_its_first_time():
    samples = np.random.default_rng(0).normal(size=(3000, 2))
    samples[1000:2000] += 4
    first, other, again = map_intervals(samples, 50, 16, 0)[1].reshape(3, 20, 2).mean(axis=1)
    assert np.linalg.norm(first - again) < 0.2 * np.linalg.norm(first - other)
