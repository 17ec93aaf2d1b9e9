"""The daemon under more than it can score."""

import re
from pathlib import Path

from tests.rig.broker import require_program

ROWS = b"1.5\n2.5\n0.5\n" * 100
MESSAGE = ROWS + b" " * 50_000
FLOOD = 2400  # 120 MB


def peak_megabytes(agent):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{agent.process.pid}/status").read_text())[1]) / 1000


def test_a_flood_is_dropped_and_counted_while_a_quiet_stream_is_served(make_broker, subscribe, start_agent):
    require_program("mosquitto")
    broker = make_broker("max_queued_messages 10000").start()
    client = subscribe(broker, "icid/shed/+/health")
    status = subscribe(broker, "icid/shed/status")
    agent = start_agent(broker, streams={"loud": {"topic": "loud"}, "quiet": {"topic": "quiet"}})
    status.wait_for("icid/shed/status", lambda value: value == "online")
    scores = subscribe(broker, "icid/shed/quiet/score")
    client.publish("quiet", ROWS)
    scores.wait_for("icid/shed/quiet/score")
    before = peak_megabytes(agent)

    for _ in range(10):
        client.publish("loud", *[MESSAGE] * (FLOOD // 10))
        client.publish("quiet", ROWS)
    scores.wait_for("icid/shed/quiet/score", lambda score: score["stop"] == 11 * 300)
    assert peak_megabytes(agent) - before < 40

    assert agent.stop() == 0
    loud = client.wait_for("icid/shed/loud/health", lambda health: health["dropped"])
    assert loud["dropped"] < FLOOD
    assert client.wait_for("icid/shed/quiet/health", lambda h: h["samples"] == 11 * 300)["dropped"] == 0
