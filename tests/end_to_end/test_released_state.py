"""A state folder from each released format opens whole. `tests/rig/released_state.py` made them."""

import json
import shutil
from pathlib import Path

import pytest

from tests.rig import released_state

FOLDERS = sorted((Path(__file__).parent / "released").iterdir())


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
