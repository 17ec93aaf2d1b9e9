"""A state folder from each released format opens whole. `tests/rig/released_state.py` made them."""

import contextlib
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.rig import Broker, released_state

RELEASED = Path(__file__).parent / "released"
LIVED_IN = sorted(RELEASED.glob("*-lived-in"))
FOLDERS = sorted(set(RELEASED.iterdir()) - set(LIVED_IN))


def without_clock(message):
    """What does not depend on when the test runs."""
    places = {key: message[key]["sample"] for key in ("start", "stop", "at") if "id" in message}
    return {key: value for key, value in message.items() if key not in ("id", "time", "fields")} | places


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_waiting_alerts_arrive_and_scoring_goes_on_as_under_the_release(
    folder, tmp_path, broker, subscriber, start_agent
):
    state = shutil.copytree(folder / "state", tmp_path / "state")
    waiting = len(list(state.glob("outbox/*.json")))
    agent = start_agent(broker, state_dir=str(state), **released_state.CONFIG)
    subscriber.wait_for("icid/shed/status", lambda status: status == "online")
    released_state.send(subscriber, released_state.LATER)
    assert agent.stop() == 0
    subscriber.wait_for("icid/shed/status", lambda status: status == "offline")

    expected, heard = json.loads((folder / "heard-later.json").read_text()), released_state.heard(subscriber)
    assert heard.keys() == expected.keys()
    stored = 0
    for topic, messages in expected.items():
        for old, new in zip(messages, heard[topic], strict=True):
            for key, value in without_clock(old).items():
                close = pytest.approx(value, rel=1e-4) if isinstance(value, float) else value
                assert without_clock(new)[key] == close, (topic, key)
            if "id" in old and old["stop"]["sample"] <= released_state.STORED.stop:
                assert {key: new[key] for key in old} == old
                stored += 1
    assert stored == waiting > 0
    assert "corrupt" not in agent.log and "afresh" not in agent.log


@dataclass(frozen=True)
class Run:
    """What an agent did with a lived-in folder. `heard` is by topic, and the rest is what commands print."""

    status: dict
    exports: dict
    alerts: list
    heard: dict

    def sent(self, stream):
        return self.heard.get(f"icid/shed/{stream}/alert", [])

    def sent_at(self, stream):
        return [alert["stop"]["sample"] for alert in self.sent(stream)]


@pytest.fixture(scope="module", params=LIVED_IN, ids=lambda folder: folder.name)
def lived_in(request):
    return request.param


@pytest.fixture(scope="module")
def release(lived_in):
    """Its `alerts` are those that the folder holds, and all of them still wait to be sent."""
    heard = json.loads((lived_in / "heard-later.json").read_text())
    return Run(heard=heard, **json.loads((lived_in / "stored.json").read_text()))


@pytest.fixture(scope="module")
def ours(lived_in, tmp_path_factory):
    """Its `status` and `exports` are from before any new reading, and its `alerts` from after the last."""
    scratch = tmp_path_factory.mktemp("lived-in")
    state = shutil.copytree(lived_in / "state", scratch / "state")
    with (
        contextlib.closing(Broker(scratch / "broker").start()) as broker,
        contextlib.closing(released_state.House(scratch, broker, state)) as house,
    ):
        house.start(released_state.LATER_DAY)
        status, exports = house.status(), house.exports()
        house.live_on()
        house.stop()
        print(f"The agent's log:\n{house.agent.log}")
        return Run(status, exports, house.past_alerts(), released_state.heard(house.client))


def test_icid_scores_on_from_what_it_had_learned(ours, release):
    assert ours.status["fan"]["state"] == "watching"
    scores = ours.heard["icid/shed/fan/score"]
    assert scores == [pytest.approx(score, rel=1e-4) for score in release.heard["icid/shed/fan/score"]]
    assert ours.sent_at("fan") == release.sent_at("fan")


def test_the_long_memory_still_knows_its_weeks(ours, release):
    assert ours.status["attic"]["days"] == release.status["attic"]["days"] >= 20
    # The same faults, against the same usual. The margins differ, and so may the slot.
    assert ours.sent_at("attic") == pytest.approx(release.sent_at("attic"), abs=2)
    new, old = (run.sent("attic")[1]["fields"][0]["usual"] for run in (ours, release))
    assert [new["low"], new["high"]] == pytest.approx([old["low"], old["high"]], rel=1e-3)


@pytest.mark.parametrize(
    ("answered", "twin"), [("cellar", "attic"), ("pump", "fan")], ids=["long memory", "iCID"]
)
def test_what_was_called_fine_is_not_sent_again_and_something_far_worse_is(answered, twin, ours, release):
    stored, far_worse = release.sent_at(answered)
    assert ours.sent_at(answered) == [stored, far_worse]
    assert len(ours.sent(twin)) > 2  # so it is the answer that held the others back
    assert ours.status[answered]["called_fine"] == [release.sent(answered)[0]["id"]]


def test_a_mute_still_holds_alerts_back(ours, release):
    assert ours.status["door"]["muted_until"] == release.status["door"]["muted_until"] is not None
    assert ours.sent("door") == []
    recorded = [(alert["kind"], alert.get("held")) for alert in ours.alerts if alert["stream"] == "door"]
    assert recorded == [("limit", "muted")]


def test_a_broken_limit_is_not_reported_anew_and_can_recover(ours, release):
    assert ours.status["freezer"]["broken"] == ["value"]
    broke, recovered = ours.sent("freezer")
    assert broke["id"] == release.sent("freezer")[0]["id"]
    assert (recovered["kind"], recovered["start"]) == ("recovered", broke["start"])


def test_the_history_keeps_its_readings_and_alerts(ours, release):
    assert ours.exports == release.exports
    assert len(ours.exports["cellar"].splitlines()) > released_state.ROOMS_STORED
    assert len(ours.alerts) > len(release.alerts)
    for old, new in zip(release.alerts, ours.alerts, strict=False):
        assert {key: new[key] for key in old} == old


def test_waiting_alerts_arrive_once_and_as_they_were(ours, release):
    assert release.alerts
    for old in release.alerts:
        arrived = [new for new in ours.sent(old["stream"]) if new["id"] == old["id"]]
        assert [{key: new[key] for key in old} for new in arrived] == [old]
