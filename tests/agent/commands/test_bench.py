import re

import pytest

from agent.config import DetectorSettings
from agent.tools.speed import measure
from tests.rig.process import run_command


def test_like_streams_are_measured_once_and_a_wildcard_counts_in_full(tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text("""
detector: {rule: paper, window: 20}
streams:
  pump: {serial: {port: /no/such/port}, fields: [current, pressure]}
  rooms: {topic: rooms/+, max_streams: 40}
""")
    done = run_command("bench", "-c", config, "--fields", "2")
    assert done.returncode == 0, done.stderr
    [row] = re.findall(r"^ +2 +20 +auto +([\d,]+) +([\d,]+)  pump, rooms$", done.stdout, re.M)
    assert all(int(rate.replace(",", "")) > 0 for rate in row)
    assert "all 41 stream(s)" in done.stdout


def test_a_high_psi_is_warmed_up_for_however_little_the_machine_does_in_the_time():
    speed = measure(DetectorSettings(window=20, psi=1024, rule="paper", partitions=1), 1, seconds=0.0002)
    assert speed.whole > 0


@pytest.mark.parametrize("fields", ["0", "99999"])
def test_an_impossible_number_of_fields_is_refused(fields):
    done = run_command("bench", "--fields", fields)
    assert (done.returncode, done.stdout) == (2, "")
    assert "--fields must be from 1 to" in done.stderr
