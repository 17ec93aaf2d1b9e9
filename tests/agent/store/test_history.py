"""The history keeps what happened, within its bounds, whatever the disk, the clock or a reader does."""

import json
import sqlite3
import subprocess
import sys

import numpy as np
import pytest

from agent.alerts.alert import to_message
from agent.errors import Failure
from agent.store.history import layout, reader, writer
from agent.store.history.layout import DAY, HOUR, MINUTE
from tests.rig import run_command, wait_for
from tests.rig.history import START, Site, alert


def fill(site, start, minutes):
    walls = start + 60.0 * np.arange(minutes)
    site.feed(walls, t=np.sin(walls))
    assert site.write(walls[-1])


def command(folder, *words):
    (folder / "config.yaml").write_text(f"state_dir: {folder}\nstreams: {{s0: {{topic: a}}}}")
    return run_command(*words, "-c", folder / "config.yaml")


@pytest.mark.parametrize("step", [MINUTE, HOUR, DAY])
def test_summaries_match_the_readings_however_they_are_cut(tmp_path, step):
    site, random = Site(tmp_path), np.random.default_rng(step)
    walls, values = START + np.cumsum(random.exponential(50, 3000)), random.normal(size=3000)
    values[random.random(3000) < 0.2] = np.nan
    for part in np.split(np.arange(3000), np.unique(random.integers(1, 3000, 20))):
        site.feed(walls[part], t=values[part], u=np.ones(len(part)))
        if random.random() < 0.3:
            site.write(walls[part][-1])
    site.write(walls[-1])
    points = reader.points(tmp_path, "s0", "t", step)
    assert sum(point.count for point in points) == np.isfinite(values).sum()
    for point in points:
        own = values[(walls // step * step == point.time) & np.isfinite(values)]
        assert (point.low, point.mean, point.high) == pytest.approx((own.min(), own.mean(), own.max()))


def test_a_slow_sensor_shows_at_once_and_its_counters_go_later(tmp_path):
    site = Site(tmp_path)
    site.feed([START], t=[4.5], rssi=[-60], k=[0])
    site.write(START)
    assert list(reader.streams(tmp_path)["s0"]) == ["t", "k"]
    assert reader.streams(tmp_path)["s0"]["t"] == reader.Latest(START, 4.5)
    count = np.arange(1.0, 50)
    site.feed(START + count, t=np.sin(count), rssi=-count, k=count)
    site.write(START + 50)
    assert list(reader.streams(tmp_path)["s0"]) == ["t"]


def test_old_minutes_give_way_to_hours_except_around_an_alert(tmp_path):
    site = Site(tmp_path)
    fill(site, START, 300)
    site.recorder.add(alert("ab", START + 299 * 60))
    fill(site, START + 300 * 60, 9 * 1440 + 7)
    fill(site, START + 10 * DAY, 1)
    points = reader.finest(tmp_path, "s0", "t")
    assert (points[0].step, points[-1].step) == (HOUR, MINUTE)
    assert sum(point.count for point in points) == 300 + 9 * 1440 + 8
    assert -1 <= reader.points(tmp_path, "s0", "t", DAY)[-1].usual[0] < 0
    (past,) = reader.alerts(tmp_path)
    assert len(reader.minutes_around(tmp_path, past, "t")) == 120
    assert [p.time for p in reader.samples_around(tmp_path, past)["t"]] == [
        START + 60 * n for n in range(100, 400)
    ]


def test_a_clock_that_jumps_wipes_nothing(tmp_path):
    site = Site(tmp_path)
    for start in (START, 0, START + 70 * 365 * DAY, START + DAY):
        fill(site, start, 100)
    assert len(reader.points(tmp_path, "s0", "t", MINUTE)) == 400


def test_the_file_keeps_to_its_bound_and_routine_alerts_push_out_no_others(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MAX_BYTES", 400_000)
    monkeypatch.setitem(writer.ALERTS, "routine", 5)
    site = Site(tmp_path, 3, checked=False)
    site.recorder.add(alert("sent"))
    for number in range(60):
        site.recorder.add(alert(f"r{number}"), "routine")
        fill(site, START + number * 6000, 100)
    assert layout.database(tmp_path).stat().st_size <= 400_000
    found = [past.id for past in reader.alerts(tmp_path)]
    assert (found[0], found[-1]) == ("r59", "sent")
    assert len(found) < 12


def test_an_alert_outlives_a_kill_before_its_batch(tmp_path):
    Site(tmp_path).recorder.add(alert("abc"), "muted")
    assert [to_message(each) for each in reader.find_alerts(tmp_path, "ab")] == [to_message(alert("abc"))]
    Site(tmp_path).write(START)
    assert [file.name for file in (tmp_path / "history").iterdir()] == ["history.sqlite"]
    assert [(past.id, past.held) for past in reader.alerts(tmp_path)] == [("abc", "muted")]
    assert reader.find_alerts(tmp_path, "b") == reader.find_alerts(tmp_path / "none", "") == []


def test_a_kill_within_a_commit_leaves_it_readable_and_the_reader_changes_nothing(tmp_path):
    fill(Site(tmp_path), START, 3000)
    program = """import os, sqlite3, sys
db = sqlite3.connect(sys.argv[1]); db.execute("PRAGMA cache_size = 2")
db.execute("UPDATE minutes SET count = 9"); os._exit(0)"""
    subprocess.run([sys.executable, "-c", program, layout.database(tmp_path)], check=True)
    before = {file: file.read_bytes() for file in (tmp_path / "history").iterdir()}
    assert sum(point.count for point in reader.points(tmp_path, "s0", "t", MINUTE)) == 3000
    assert before == {file: file.read_bytes() for file in (tmp_path / "history").iterdir()}


def test_a_slow_reader_only_puts_off_the_batch(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "LOCK_TIMEOUT", 0.01)
    monkeypatch.setattr(writer, "RETRY", 0.05)
    fill(site := Site(tmp_path), START, 5)
    slow = sqlite3.connect(layout.database(tmp_path))
    slow.executescript("BEGIN; SELECT * FROM minutes")
    site.feed([START + 600], t=[1.0])
    assert not site.write(START + 600, wait=0.1)
    site.recorder.add(alert("abc"))
    assert [past.id for past in reader.alerts(tmp_path)] == ["abc"]
    slow.close()
    assert site.recorder.writer.wait(30)
    assert [point.count for point in reader.points(tmp_path, "s0", "t", MINUTE)] == [1] * 6


def test_a_full_disk_keeps_the_batch_until_there_is_room(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(writer, "RETRY", 0.05)
    fill(site := Site(tmp_path), START, 5)
    connect = sqlite3.connect

    def cramped(*arguments, **options):
        (db := connect(*arguments, **options)).execute("PRAGMA max_page_count = 1")
        return db

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", cramped)
        site.feed(START + HOUR + 60.0 * np.arange(500), t=np.ones(500))
        site.write(START + DAY, wait=0)
        wait_for(lambda: "disk is full" in caplog.text, "the warning")
        site.recorder.add(alert("abc"))
        assert [past.id for past in reader.alerts(tmp_path)] == ["abc"]
    assert site.recorder.writer.wait(30)
    assert [point.count for point in reader.points(tmp_path, "s0", "t", MINUTE)] == [1] * 505


def test_corrupt_files_are_set_aside_and_a_newer_one_is_left_alone(tmp_path):
    fill(site := Site(tmp_path), START, 5)
    path = layout.database(tmp_path)
    for number, damaged in enumerate([b"junk" * 999, path.read_bytes()[:4096] + b"junk" * 9999], 1):
        path.write_bytes(damaged)
        fill(site, START + number * HOUR, 3)
        assert path.with_name(f"{path.name}.{number}.corrupt").read_bytes() == damaged
        assert len(reader.points(tmp_path, "s0", "t", MINUTE)) == 3
    newer = path.read_bytes()[:63] + b"\x63" + path.read_bytes()[64:]
    path.write_bytes(newer)
    (site := Site(tmp_path)).recorder.add(alert("abc"))
    fill(site, START + DAY, 3)
    assert path.read_bytes() == newer
    with pytest.raises(Failure, match="newer"):
        reader.alerts(tmp_path)


def test_alerts_marks_those_held_and_only_counts_old_routine_ones(tmp_path):
    site = Site(tmp_path)
    for number, held in enumerate(["", "muted", *["routine"] * 50]):
        site.recorder.add(alert(f"{number:024}"), held)
    site.write(START)
    lines = command(tmp_path, "alerts").stdout.splitlines()
    assert [line.split()[3] for line in lines[1:-1]] == ["sent", "muted", *["routine"] * 10]
    messages = [json.loads(line) for line in command(tmp_path, "alerts", "--json").stdout.splitlines()]
    assert (len(messages), messages[0], messages[1]["held"]) == (52, to_message(alert("0" * 24)), "muted")
    assert 'did you mean "14d"?' in command(tmp_path, "alerts", "--since", "2weeks").stderr


def test_export_keeps_names_as_text_and_replay_reads_it(tmp_path):
    site, walls = Site(tmp_path), START + 60.0 * np.arange(1500)
    values = np.random.default_rng(0).normal(size=1500) + 30 * (np.arange(1500) > 1200)
    site.feed(walls, t=values, **{"=cmd": np.sin(walls)})
    site.write(walls[-1])
    text = command(tmp_path, "export", "s0").stdout
    assert text.startswith("time,t,'=cmd,t.min,'=cmd.min,t.max,'=cmd.max\n2026-01-01T00:00:00Z,")
    assert "t rose" in run_command("replay", "-", "--fields", "t", input=text).stdout
    assert 'did you mean "s0"?' in command(tmp_path, "export", "so").stderr
