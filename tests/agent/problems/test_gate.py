"""Which changes a stream sends, and what it says of them. The detector's verdicts are scripted."""

import json
from dataclasses import replace

import pytest

from agent.alerts.alert import from_message, to_message
from agent.blocks import Block
from agent.config import DetectorSettings, FieldSettings, StreamSettings, parse_setting
from agent.events import StateChange
from agent.streams.saved import identity
from icid_lite import Change, Interval, Level, Move
from tests.rig.feeding import FedSite

WINDOW = 40
SETTINGS = StreamSettings(topic="t", detector=DetectorSettings(window=WINDOW))
MOVES = (
    Move(1, "down", Level(2.1, 0.05), Level(1.4, 0.06)),
    Move(0, "noisier", Level(3, 0.2), Level(3, 0.3)),
)


class Alarmist:
    """Reports a change in every interval, begun 7 intervals earlier. All but the first are familiar."""

    psi, progress = 8, 1.0

    def __init__(self, window, psi, alpha, *rest, **choice):
        self.alpha, self.stop = alpha, 0

    def feed(self, rows):
        self.stop += len(rows)
        if (start := self.stop - WINDOW) % WINDOW:
            return []
        began = max(0, start - 7 * WINDOW)
        return [
            Interval(start, self.stop, 0.9, 0.5, Change(began, self.stop, began, (1, 0), MOVES, start > 0))
        ]


@pytest.fixture
def alerts(monkeypatch):
    monkeypatch.setattr("agent.checks.change.Detector", Alarmist)

    def run(intervals=1, clock=lambda n: (n, n), retune=None, **settings):
        site = FedSite({"pump": replace(SETTINGS, **settings)})
        for n in range(intervals * WINDOW):
            if retune and n == WINDOW:
                site.configure("shed", {"pump": replace(SETTINGS, **retune)}, n)
            now, wall = clock(n)
            site.feed("pump", Block.of_readings([{"current": 3.0, "pressure": 2.0}], [now], [wall]))
        return site.alerts

    return run


def test_an_alert_says_what_moved(alerts):
    first, second = map(to_message, alerts(2))
    assert first["summary"] == "pump: pressure fell from 2.1 to 1.4; current became noisier"
    assert first["fields"][0] == {
        "name": "pressure",
        "before": {"median": 2.1, "spread": 0.05},
        "after": {"median": 1.4, "spread": 0.06},
        "how": "down",
        "partner": None,
    }
    assert (first["seen_before"], second["seen_before"]) == (False, True)


def test_an_alert_that_was_stored_gives_the_same_message(alerts):
    [message] = map(to_message, alerts(clock=lambda n: (n, 1.8e9 + n / 3)))
    assert to_message(from_message(json.loads(json.dumps(message)))) == message


def test_times_reach_eight_intervals_back(alerts):
    assert alerts(30)[-1].start.time == 22 * WINDOW


def test_alert_on_new_drops_what_was_seen_before(alerts):
    assert [alert.seen_before for alert in alerts(3, alert_on="new")] == [False]


@pytest.mark.parametrize(
    ("current", "pressure", "listed"),
    [(0.1, 0.7, [["pressure", "current"]]), (0.2, 0.5, [["pressure"]]), (0, 1, [["current"]]), (1, 1, [])],
)
def test_min_change_keeps_only_fields_that_moved_far_enough(alerts, current, pressure, listed):
    found = alerts(fields={"current": FieldSettings(current), "pressure": FieldSettings(pressure)})
    assert [alert.named for alert in found] == listed


def test_a_cooldown_runs_from_the_last_alert_sent_whatever_the_wall_clock_does(alerts):
    found = alerts(7, lambda n: (n, -1000.0 * n), cooldown=2.5 * WINDOW)
    assert [alert.stop.sample // WINDOW for alert in found] == [1, 4, 7]


def test_a_recording_whose_times_run_backwards_is_not_silenced(alerts):
    assert len(alerts(3, lambda n: (-n, -n), cooldown=600)) == 3


def test_without_times_no_cooldown_applies_and_that_is_said_once(alerts, caplog):
    assert len(alerts(3, lambda n: (0.0, None), cooldown=600)) == 3
    assert caplog.text.count("cooldown is not applied") == 1


def test_new_settings_apply_to_a_running_stream(alerts):
    assert len(alerts(3, retune={"cooldown": 600})) == 1


def test_only_settings_that_filter_alerts_keep_what_was_learned():
    old = replace(SETTINGS, fields={"a": FieldSettings()})
    new = replace(old, fields={"a": FieldSettings(1)}, cooldown=5, alert_on="new")
    assert identity(old) == identity(replace(new, detector=replace(old.detector, alpha=9)))
    assert identity(old) != identity(replace(new, fields={"b": FieldSettings()}))
    assert identity(old) != identity(replace(new, detector=DetectorSettings(window=9)))


def test_the_end_of_learning_is_reported_at_once_and_once():
    events = []
    site = FedSite({"pump": SETTINGS}, events=events)
    states = []
    for n in range(100 * WINDOW):
        site.send("t", b"%d" % (n % 7), False, n, n)
        states.append(site.health("pump").state)
    changes = [(e.now, e.health.state) for e in events if isinstance(e, StateChange)]
    assert changes == [(31, "learning"), (states.index("watching"), "watching")]


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("10m", 600),
        ("0", 0),
        ("90", 90),
        ("1h 30m", 5400),
        ("1.5 Hours", 5400),
        ("2d", 172800),
        ("500ms", 0.5),
    ],
)
def test_a_duration_is_read_as_seconds(text, seconds):
    assert parse_setting(StreamSettings, "cooldown", text) == seconds


@pytest.mark.parametrize("text", ["", "-1m", "soon", "1h30", "3 months", "nan", "1,5h", "366d", "9" * 400])
def test_a_bad_duration_is_refused_with_a_cure(text):
    with pytest.raises(ValueError, match=r"like 30s|use 0s to 365d"):
        parse_setting(StreamSettings, "cooldown", text)
