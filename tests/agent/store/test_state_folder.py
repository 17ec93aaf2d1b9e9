"""The state folder, with streams driven by hand."""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest

from agent.config import load
from agent.errors import Failure, UserError
from agent.events import Alert, StateChange
from agent.messages import Message
from agent.store import outbox, record
from agent.store.broker_state import BrokerState
from agent.store.state import State
from agent.streams.route import filters
from agent.streams.router import Router

FORMAT_1 = Path(__file__).parent / "format-1"
CONFIG = FORMAT_1.with_suffix(".yaml")


class Run:
    """One run of the agent, less its threads. Each has another monotonic clock, as after a reboot."""

    def __init__(self, folder, config=CONFIG, boot=0.0):
        self.state, self.events, self.boot = State(folder), [], boot
        self.router = Router(self.events.append, self.state.checkpoints.recall)
        found = self.state.checkpoints.found_streams()
        streams = load(config).streams
        self.filters = filters(streams.values())
        self.router.configure("shed", streams, boot)
        for name, topic in found:
            self.router.revive(name, topic, boot)
        self.router.set_available(None, True, boot)

    def feed(self, first, last, step_at=10**9):
        for i in range(first, last):
            a, b = np.random.default_rng(i).normal(size=2) + np.array([9 * (i >= step_at), 0])
            if i == 0:
                self.router.message("pump", b"volts,amps", False, self.boot, 0.0)
            for topic, payload in (("pump", f"{a},{b}"), ("rooms/hall", f'{{"t": {a}}}'), ("boiler", f"{a}")):
                self.router.message(topic, payload.encode(), False, self.boot + i - first, 1.8e9 + i)
        return self

    def stop(self):
        ledger = BrokerState(self.filters, alerts_lost=self.state.outbox.lost)
        self.state.tend(self.router.streams, ledger, self.boot, last=True)
        self.state.folder.close()
        return [event for event in self.events if not isinstance(event, StateChange)]

    def samples(self):
        return {name: stream.table.samples for name, stream in self.router.streams.items()}


@pytest.mark.parametrize("stop_at", [7, 32, 95, 213, 225])
def test_after_a_clean_stop_results_go_on_exactly(tmp_path, stop_at):
    whole = Run(tmp_path / "a").feed(0, 400, 200).stop()
    first = Run(tmp_path / "b", boot=5000.0).feed(0, stop_at, 200).stop()
    assert first + Run(tmp_path / "b").feed(stop_at, 400, 200).stop() == whole
    assert {event.stream for event in whole if isinstance(event, Alert)} == {"pump", "rooms.hall", "boiler"}


def test_the_stored_folder_of_format_1_opens_whole(tmp_path, caplog):
    run = Run(shutil.copytree(FORMAT_1, tmp_path / "state"))
    assert run.samples() == {"pump": 305, "boiler": 305, "rooms.hall": 305}
    assert {stream.state for stream in run.router.streams.values()} == {"watching"}
    assert run.state.on_broker == BrokerState(frozenset({"pump", "boiler", "rooms/+"}), alerts_lost=3)
    assert json.loads(run.state.outbox.after(0)[1].payload)["stream"] == "pump"
    # Stored after a step up at sample 200. Knowing the step back takes the header, history and regimes.
    alerts = [event for event in run.feed(305, 360).stop() if isinstance(event, Alert)]
    found = {(alert.stream, alert.fields[0].name, alert.at.sample, alert.seen_before) for alert in alerts}
    assert found >= {("pump", "volts", 305, True), ("rooms.hall", "t", 305, True)}
    assert "corrupt" not in caplog.text


def test_other_settings_reset_only_their_stream(tmp_path):
    Run(tmp_path).feed(0, 100).stop()
    changed = tmp_path / "changed.yaml"
    changed.write_text(
        CONFIG.read_text().replace("rule: paper", "rule: paper, seed: 1").replace("alpha: 3", "alpha: 4")
    )
    assert Run(tmp_path, changed).samples() == {"pump": 100, "boiler": 0, "rooms.hall": 100}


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
    (tmp_path / "format").write_text("2\n")
    with pytest.raises(UserError, match="newer icid-agent"):
        State(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("format", "2\n")]


def test_a_folder_serves_one_agent_at_a_time(tmp_path):
    first = State(tmp_path)
    with pytest.raises(Failure, match="another agent"):
        State(tmp_path)
    first.folder.close()
    assert State(tmp_path).folder.error is None


def alert(number):
    return Message("icid/shed/pump/alert", str(number))


def waiting(box):
    number, payloads = -1, []
    while entry := box.after(number):
        number = entry[0]
        payloads.append(int(entry[1].payload))
    return payloads


def test_a_full_outbox_drops_the_oldest_and_counts_it_across_restarts(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_ALERTS", 3)
    run = Run(tmp_path)
    for number in range(5):
        run.state.outbox.add(alert(number))
    run.stop()
    again = State(tmp_path).outbox
    assert (waiting(again), again.lost) == ([2, 3, 4], 2)


def test_alerts_that_the_disk_refused_are_sent_and_saved_later(tmp_path):
    run = Run(tmp_path)
    (tmp_path / "outbox").write_text("in the way")
    run.state.outbox.add(alert(1))
    assert (waiting(run.state.outbox), run.state.folder.error) == ([1], "File exists")
    (tmp_path / "outbox").unlink()
    run.stop()
    assert waiting(State(tmp_path).outbox) == [1]
