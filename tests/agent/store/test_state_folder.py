"""The state folder, with streams driven by hand."""

import json
import random
import shutil
from pathlib import Path
from unittest.mock import ANY

import numpy as np
import pytest

from agent.alerts.alert import Alert, make_alert, to_message
from agent.checks.findings import Finding, Position
from agent.config import StreamSettings, load
from agent.errors import Failure, UserError
from agent.events import StateChange
from agent.store import outbox, record
from agent.store.checkpoints import Checkpoints
from agent.store.folder import FORMAT
from agent.store.state import BrokerState, State
from tests.rig.feeding import FedSite

FORMAT_1 = Path(__file__).parent / "format-1"
CONFIG = FORMAT_1.with_suffix(".yaml")


class Run:
    """One run of the agent, less its threads. Each has another monotonic clock, as after a reboot."""

    def __init__(self, folder, config=CONFIG, boot=0.0):
        self.state, self.events, self.boot = State(folder), [], boot
        self.checkpoints = Checkpoints(self.state.folder)
        streams = load(config).streams
        self.filters = frozenset(each for settings in streams.values() for each in settings.filters)
        self.site = FedSite(streams, boot, self.checkpoints, self.events)

    def feed(self, first, last, step_at=10**9):
        for i in range(first, last):
            a, b = np.random.default_rng(i).normal(size=2) + np.array([9 * (i >= step_at), 0])
            if i == 0:
                self.site.send("pump", b"volts,amps", False, self.boot, 0.0)
            for topic, payload in (("pump", f"{a},{b}"), ("rooms/hall", f'{{"t": {a}}}'), ("boiler", f"{a}")):
                self.site.send(topic, payload.encode(), False, self.boot + i - first, 1.8e9 + i)
        return self

    def stop(self):
        ledger = BrokerState(self.filters, alerts_lost=self.state.outbox.lost)
        self.state.tend(ledger, self.boot, last=True)
        self.checkpoints.write_all(self.site, self.boot, 1.8e9)
        self.state.folder.close()
        return [event for event in self.events if not isinstance(event, StateChange)]

    def samples(self):
        return {name: stream.rows.samples for name, stream in self.site.streams.items()}


@pytest.mark.parametrize("stop_at", [7, 32, 95, 213, 225])
def test_after_a_clean_stop_results_go_on_exactly(tmp_path, stop_at):
    whole = Run(tmp_path / "a").feed(0, 400, 200).stop()
    first = Run(tmp_path / "b", boot=5000.0).feed(0, stop_at, 200).stop()
    assert first + Run(tmp_path / "b").feed(stop_at, 400, 200).stop() == whole
    assert {event.stream for event in whole if isinstance(event, Alert)} == {"pump", "rooms.hall", "boiler"}


def test_the_stored_folder_of_format_1_opens_whole(tmp_path, caplog):
    run = Run(shutil.copytree(FORMAT_1, tmp_path / "state"))
    assert run.samples() == {"pump": 305, "boiler": 305, "rooms.hall": 305}
    assert {stream.state for stream in run.site.streams.values()} == {"watching"}
    assert run.state.on_broker == BrokerState(frozenset({"pump", "boiler", "rooms/+"}), alerts_lost=3)
    assert to_message(run.state.outbox.after("mqtt", 0)[1]) == json.loads(
        json.loads(next(FORMAT_1.glob("outbox/*")).read_text())["payload"]
    ) | {"unusual": False, "priority": "normal", "problem": ANY}
    assert (tmp_path / "state/format").read_text() == f"{FORMAT}\n"
    # Stored after a step up at sample 200. Knowing the step back takes the header, history and regimes.
    alerts = [event for event in run.feed(305, 360).stop() if isinstance(event, Alert)]
    found = {(alert.stream, alert.named[0], alert.at.sample, alert.seen_before) for alert in alerts}
    assert found >= {("pump", "volts", 305, True), ("rooms.hall", "t", 305, True)}
    assert "corrupt" not in caplog.text


def test_other_settings_reset_only_the_check_that_depends_on_them(tmp_path):
    Run(tmp_path).feed(0, 100).stop()
    changed = tmp_path / "changed.yaml"
    changed.write_text(
        CONFIG.read_text().replace("rule: paper", "rule: paper, seed: 1").replace("alpha: 3", "alpha: 4")
    )
    run = Run(tmp_path, changed)
    progress = {name: run.site.health(name).progress for name in run.site.streams}
    assert progress == {"pump": 1, "boiler": 0, "rooms.hall": 1}
    assert run.site.streams["boiler"].silence.limit == 15
    scores = [event.stop for event in run.feed(100, 200).stop() if event.stream == "boiler"]
    assert scores == list(range(20, 101, 10))


def test_any_damaged_file_is_set_aside_and_the_rest_is_used(tmp_path, caplog):
    rng = random.Random(0)
    for number, name in enumerate(
        sorted(p.relative_to(FORMAT_1) for p in FORMAT_1.rglob("*") if p.is_file()) * 3
    ):
        folder = shutil.copytree(FORMAT_1, tmp_path / str(number))
        data = (folder / name).read_bytes()
        cut = rng.randrange(len(data) - 1)
        damaged = rng.choice([data[:cut], b"\xff" * 9 + data[cut:], b"\0" * len(data)])
        (folder / name).write_bytes(damaged)
        caplog.clear()
        run = Run(folder)
        assert (folder / f"{name}.corrupt").read_bytes() == damaged
        assert f"{name} is corrupt" in caplog.text
        assert sum(run.samples().values()) == 305 * (2 if name.suffix == ".state" else 3)


def test_a_flipped_bit_anywhere_in_a_checkpoint_is_noticed():
    data = next(FORMAT_1.glob("streams/*")).read_bytes()
    for at in random.Random(0).sample(range(len(data)), 200):
        with pytest.raises(ValueError, match="checksum"):
            record.decode(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])


def test_a_newer_format_is_refused_untouched(tmp_path):
    (tmp_path / "format").write_text(f"{FORMAT + 1}\n")
    with pytest.raises(UserError, match="newer icid-agent"):
        State(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("format", f"{FORMAT + 1}\n")]


def test_a_folder_serves_one_agent_at_a_time(tmp_path):
    first = State(tmp_path)
    with pytest.raises(Failure, match="another agent"):
        State(tmp_path)
    first.folder.close()
    assert State(tmp_path).folder.error is None


def alert(number):
    at = Position(number, None)
    finding = Finding(kind="silent", time=None, now=0, start=at, stop=at, at=at, lasted=60)
    return make_alert("shed", "pump", StreamSettings(), finding)


def waiting(box, output="mqtt"):
    number, payloads = -1, []
    while entry := box.after(output, number):
        number = entry[0]
        payloads.append(entry[1].at.sample)
    return payloads


def test_a_full_outbox_drops_the_oldest_and_counts_it_across_restarts(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_ALERTS", 3)
    run = Run(tmp_path)
    for number in range(5):
        run.state.outbox.add(alert(number), ["mqtt"])
    run.stop()
    again = State(tmp_path).outbox
    assert (waiting(again), again.lost) == ([2, 3, 4], 2)


def test_alerts_that_the_disk_refused_are_sent_and_saved_later(tmp_path):
    run = Run(tmp_path)
    (tmp_path / "outbox").write_text("in the way")
    run.state.outbox.add(alert(1), ["mqtt"])
    assert (waiting(run.state.outbox), run.state.folder.error) == ([1], "File exists")
    (tmp_path / "outbox").unlink()
    run.stop()
    assert waiting(State(tmp_path).outbox) == [1]


def test_each_output_keeps_its_own_place_across_a_restart(tmp_path):
    run = Run(tmp_path)
    for number in (1, 2, 3):
        run.state.outbox.add(alert(number), ["mqtt", "phone"])
    for output, number in (("mqtt", 1), ("mqtt", 2), ("phone", 1)):
        run.state.outbox.delivered(output, number)
    run.stop()
    again = State(tmp_path).outbox
    assert (waiting(again), waiting(again, "phone"), len(again)) == ([3], [2, 3], 2)


def test_an_alert_that_a_kill_left_half_set_aside_is_logged_counted_once_and_not_sent(tmp_path, caplog):
    run = Run(tmp_path)
    run.state.outbox.add(unsendable := alert(1), ["mqtt"])
    file = next(tmp_path.glob("outbox/*"))
    content = file.read_bytes()
    run.state.outbox.set_aside("mqtt", 1, "it is too large")
    run.stop()
    file.write_bytes(content)
    for times_logged in (1, 0):
        caplog.clear()
        run = Run(tmp_path)
        assert caplog.messages.count(f"set aside alert {unsendable.id}: it is too large") == times_logged
        assert (len(run.state.outbox), run.state.outbox.set_aside_count) == (0, 1)
        run.stop()
