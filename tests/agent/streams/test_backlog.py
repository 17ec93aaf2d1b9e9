"""Samples that were held up, and arrive together."""

import json

import numpy as np
import pytest

from agent.alerts.alert import Alert
from agent.checks.change import ChangeCheck
from agent.config import load
from agent.formats import TIME, Decoder
from agent.formats.times import timestamp
from tests.rig import pump
from tests.rig.feeding import FedSite, Snapshot

EPOCH = 1_800_000_000
STAMPS = {
    "none": lambda time: {},
    "epoch": lambda time: {"ts": EPOCH + time},
    "milliseconds": lambda time: {"ts": 1000 * (EPOCH + time) + 7},
    "local text": lambda time: {"Time": timestamp(EPOCH + time + 7200).rstrip("Z")},
}
OWN = [name for name in STAMPS if name != "none"]
NOISE = np.random.default_rng(0).normal(0, 1, 600)


@pytest.fixture
def play(tmp_path, monkeypatch):
    """The rows and alerts when sample n is taken at second n. It arrives then, or after the outage."""
    rows, take = [], ChangeCheck.score
    monkeypatch.setattr(ChangeCheck, "score", lambda c, b, n: rows.extend(b.values[:, 0]) or take(c, b, n))

    def run(values, stamp, outage=range(0), restart=False, arrival=None, **stream):
        (path := tmp_path / "c.yaml").write_text(
            json.dumps({"streams": {"s": {"topic": "t", "detector": {"window": 10}, **stream}}})
        )
        rows.clear()
        events, boot, held = [], 0.0, []

        site = FedSite(load(path).streams, events=events)
        for n, value in enumerate(values):
            held.append(json.dumps(STAMPS.get(stamp, stamp)(n) | {"x": value}).encode())
            if outage and n == outage.start:
                site.router.set_available(None, False, n)
            if outage and n == outage.stop:
                if restart:
                    boot = 5.0 - n
                    site = FedSite(load(path).streams, 5.0, Snapshot(site, n), events, online=False)
                site.router.set_available(None, True, n + boot)
            while held and n not in outage and (arrival is None or arrival(n)):
                late = 1e-4 * (len(values) - len(held))
                site.send("t", held.pop(0), False, n + boot + late, EPOCH + n + late)
                if len(held) % 20 == 7:
                    site.wait(n + boot + late, EPOCH + n + late, n + boot)
            site.wait(n + boot + 0.5, EPOCH + n + 0.5, n + boot)
        return np.array(rows), [event for event in events if isinstance(event, Alert)]

    return run


RATE = {"fields": {"x": {"rate": True}}}
COUNTS = np.cumsum(10 + NOISE / 2).round(2)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("outage", [range(300, 303), range(300, 420)], ids=len)
@pytest.mark.parametrize("stamp", STAMPS)
def test_a_backlog_makes_up_no_rate(play, stamp, outage, restart):
    rates, alerts = play(COUNTS, stamp, outage, restart, **RATE)
    assert alerts == [] and 8 < rates.min() < rates.max() < 12
    assert len(rates) >= 597 - len(outage) * (stamp == "none")


@pytest.mark.parametrize("stamp", STAMPS)
def test_lines_that_are_written_ten_at_a_time_give_true_rates(play, stamp):
    rates, alerts = play(COUNTS, stamp, arrival=lambda n: n % 10 == 9, **RATE)
    assert alerts == [] and 8 < rates.min() < rates.max() < 12
    assert len(rates) >= (58 if stamp == "none" else 589)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("stamp", OWN)
def test_a_fault_within_a_backlog_is_found_at_its_time_under_every_and_cooldown(play, stamp, restart):
    values = NOISE + 12 * (np.arange(600) // 100 % 2 == 1) * (np.arange(600) > 200)
    settings = {"every": "2s", "cooldown": "60s"}
    prompt, late = (play(values, stamp, *how, **settings)[1] for how in ((), (range(250, 560), restart)))
    assert len(prompt) == 3
    assert [alert.at.time for alert in late] == pytest.approx([alert.at.time for alert in prompt], abs=4)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda n: {"ts": EPOCH},
        lambda n: {"ts": EPOCH + n - 3600 * (n > 300)},
        lambda n: {"ts": EPOCH + n + 9e7 * (n == 300)},
    ],
    ids=["stands still", "is set back", "is wild once"],
)
def test_a_stamp_that_cannot_be_believed_changes_nothing(play, stamp):
    assert play(COUNTS, stamp, **RATE)[0].tolist() == play(COUNTS, "none", **RATE)[0].tolist()


def test_a_run_of_messages_has_the_stamps_that_each_has_alone():
    payloads = [b'{"ts": %d, "x": %d}' % (1000 * EPOCH + n, n) for n in range(40)]
    decoder = Decoder(timed=True)
    alone = [decoder.decode(payload)[0][TIME] for payload in payloads]
    assert list(decoder.decode_alike(payloads)[TIME]) == alone == [EPOCH + n / 1000 for n in range(40)]


def test_an_old_retained_value_does_not_replace_a_newer_reading_on_resubscribing(
    mosquitto, subscribe, start_agent
):
    device = subscribe(mosquitto)
    device.publish("room/temp", 5, retain=True)
    stream = {"topics": {"temp": "room/temp", "rh": "room/rh"}, "detector": {"window": 10}}
    agent = start_agent(mosquitto, streams={"pump": stream})
    for restarted in (False, True):
        pump.wait_until_ready(device)
        if not restarted:
            device.publish("room/temp", 21)
        device.publish("room/rh", *(50 + NOISE[300 * restarted :][:300]).tolist())
        device.wait_for(pump.HEALTH, lambda health, n=302 + 300 * restarted: health["samples"] == n)
        if not restarted:
            agent.stop()
            device.forget()
            agent.start()
    assert "alert:" not in agent.log
