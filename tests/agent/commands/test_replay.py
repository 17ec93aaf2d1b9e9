import json
from datetime import UTC, datetime

import numpy as np
import pytest

from agent.cli import main

VALUES = np.round(np.random.default_rng(0).normal(size=600) + 8 * (np.arange(600) >= 400), 3)
STEADY = np.round(np.random.default_rng(1).normal(size=600), 3)


def stamp(minute):
    return datetime.fromtimestamp(1_800_000_000 + 60 * minute, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@pytest.fixture
def replay(tmp_path, capsys):
    def run(lines, *flags, config=None, code=0):
        (tmp_path / "shed.csv").write_text("\n".join(lines))
        if config:
            (tmp_path / "c.yaml").write_text(config)
            flags += ("-c", str(tmp_path / "c.yaml"))
        assert main(["replay", str(tmp_path / "shed.csv"), "--window", "20", *flags]) == code
        out, err = capsys.readouterr()
        return err if code else [json.loads(line) for line in out.splitlines()]

    return run


def test_alerts_carry_the_recordings_times(replay):
    [alert] = replay(["time,level"] + [f"{stamp(i)},{x}" for i, x in enumerate(VALUES)])
    assert (alert["stream"], alert["at"]) == ("shed", {"sample": 400, "time": stamp(400)})


@pytest.mark.parametrize("row", ["{},{}", '{{"time": "{}", "level": {}}}'])
def test_times_go_on_past_2038(replay, row):
    [alert] = replay(row.format(f"20/01/2040 {i // 60:02}:{i % 60:02}", x) for i, x in enumerate(VALUES))
    assert alert["at"] == {"sample": 400, "time": "2040-01-20T06:40:00Z"}


def test_without_times_they_are_null(replay):
    [alert] = replay(map(str, VALUES))
    assert (alert["time"], alert["start"]["time"]) == (None, None)


def test_a_gap_is_silence_and_a_clock_set_back_is_not(replay):
    minutes = [*range(200), *range(140, 340), *range(900, 1100)]
    alerts = replay(["time,level"] + [f"{stamp(i)},{x}" for i, x in zip(minutes, STEADY, strict=True)])
    assert [(a["kind"], a["time"]) for a in alerts] == [("silent", stamp(343)), ("resumed", stamp(900))]


def test_a_capture_gives_a_stream_per_topic(replay):
    lines = [
        f'z/{room} {{"t": {x}}}'
        for xs in zip(VALUES, STEADY, strict=True)
        for room, x in zip("ab", xs, strict=True)
    ]
    assert [(alert["stream"], alert["at"]["sample"]) for alert in replay(lines)] == [("z.a", 400)]


EXPORT = ["entity_id,state,last_changed"] + [
    f"{entity},{x},{stamp(i)}"
    for entity, xs in (("sensor.a", STEADY), ("sensor.b", VALUES))
    for i, x in enumerate(xs)
]


def test_an_export_gives_a_stream_per_entity(replay):
    assert [(alert["stream"], alert["at"]["time"]) for alert in replay(EXPORT)] == [("sensor.b", stamp(400))]


def test_entities_named_as_fields_are_joined_by_time(replay):
    [alert] = replay(EXPORT, "--fields", "sensor.a,sensor.b")
    assert (alert["fields"][0]["name"], alert["at"]["time"]) == ("sensor.b", stamp(400))


def test_a_field_that_is_not_there_is_an_error_that_lists_those_that_are(replay):
    assert "the fields that did: level" in replay(["level", *map(str, VALUES)], "--fields", "flow", code=2)


def test_every_needs_times(replay):
    config = "streams: {s: {topic: t, every: 10s}}"
    assert "needs a recording with times" in replay(map(str, VALUES), config=config, code=2)


@pytest.mark.parametrize(
    ("minutes", "warnings"), [(range(600, 0, -1), 1), ([*range(300), *range(240, 540)], 0)]
)
def test_a_newest_first_file_is_turned_round_and_a_clock_set_back_is_not(tmp_path, capsys, minutes, warnings):
    (tmp_path / "shed.csv").write_text(
        "".join(f"{stamp(m)},{x}\n" for m, x in zip(minutes, VALUES, strict=True))
    )
    assert main(["replay", str(tmp_path / "shed.csv")]) == 0
    assert capsys.readouterr().err.count("played from the end") == warnings
