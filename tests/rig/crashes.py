"""Rounds of `kill -9` and broker outages while alerts are raised: a few in CI, many in the soak."""

import contextlib
import json
import os
import random
import re
import select
import time
from dataclasses import dataclass

from tests.rig import pump
from tests.rig.broker import Broker
from tests.rig.client import Subscriber
from tests.rig.faults import frozen
from tests.rig.process import Agent
from tests.rig.readings import WINDOW, steady
from tests.rig.terminal import Terminal
from tests.rig.waiting import wait_for

REGIME = 15 * WINDOW  # samples between changes
LONGEST_LIFE = 0.4  # seconds from the opening of the port to the kill
WEATHER = ("up", "up", "stopped", "frozen")


def lasting_broker(folder):
    """One that keeps its sessions over a restart, so that a listener misses nothing that it took."""
    return Broker(folder, f"persistence true\npersistence_location {folder}/")


def lasting_subscriber(broker, topic="icid/#"):
    return Subscriber(broker, topic, client_id="listener", clean_session=False)


def raised(agent):
    """The summaries of the alerts in its log, in order."""
    return re.findall(r"^[\d:]+ alert: (.*)\n", agent.log, re.MULTILINE)


def first_copies(alerts):
    return list({alert["id"]: alert for alert in alerts}.values())


class RestlessPump(Terminal):
    """Sends as fast as it is read. Each regime has a level of its own, so summaries tell alerts apart."""

    def __init__(self, path, chance):
        super().__init__(path)
        self._chance, self._sign, self._rest = chance, 1, b""

    def send_for(self, seconds):
        device, deadline = self._ends[0], time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            if not self._rest:
                self._sign = -self._sign
                level = self._sign * self._chance.uniform(1, 50)
                readings = steady(REGIME, level, self._chance.random())
                self._rest = "".join(json.dumps(reading) + "\n" for reading in readings).encode()
            if select.select([], [device], [], left)[1]:
                with contextlib.suppress(BlockingIOError):
                    self._rest = self._rest[os.write(device, self._rest) :]


@dataclass(frozen=True)
class Outcome:
    outages: int
    raised: int  # by the log
    arrived: int  # distinct ids. A kill between the disk and the log makes this the larger.
    repeats: int
    missing: int  # raised, and not arrived in their turn
    altered: int  # repeats that differ from the first copy, in the id or in anything else


def judge(summaries, alerts, outages=0):
    """Compares the summaries in the log with the alerts that arrived."""
    distinct = first_copies(alerts)
    arrived, position, missing = [alert["summary"] for alert in distinct], 0, 0
    for summary in summaries:
        try:
            position = arrived.index(summary, position) + 1
        except ValueError:
            missing += 1
    texts = {json.dumps(alert) for alert in alerts}
    events = {json.dumps(alert | {"id": None}) for alert in alerts}
    altered = 2 * len(texts) - len(distinct) - len(events)  # texts to an id, and ids to an event
    return Outcome(outages, len(summaries), len(distinct), len(alerts) - len(distinct), missing, altered)


def _live_and_die(agent, sensor, chance):
    opened = agent.log.count("pump: reading")
    agent.start()
    if chance.random() > 0.1:  # the rest are killed while they start
        agent.wait_for_log("pump: reading", opened + 1)
    sensor.send_for(chance.uniform(0, LONGEST_LIFE))
    assert agent.running, f"the agent stopped by itself:\n{agent.log[-2000:]}"
    agent.kill()


def crash_rounds(folder, rounds, seed=0):
    chance, outages = random.Random(seed), 0
    with contextlib.ExitStack() as stack:
        broker = lasting_broker(folder / "broker")
        stack.callback(broker.close)
        listener = lasting_subscriber(broker.start(), pump.ALERT)
        stack.callback(listener.close)
        sensor = RestlessPump(folder / "tty", random.Random(seed)).plug()
        stack.callback(sensor.unplug)
        agent = Agent(folder / "agent", {"mqtt": broker.address, "streams": {"pump": pump.stream(sensor)}})
        stack.callback(agent.kill)

        agent.start().wait_for_log("pump: reading")
        wait_for(lambda: sensor.send_for(0.05) or raised(agent), "a first alert")
        agent.kill()
        for _ in range(rounds):
            weather = chance.choice(WEATHER)
            outages += weather != "up"
            with contextlib.ExitStack() as outage:
                if weather == "stopped":
                    broker.stop()
                    outage.callback(broker.start)
                elif weather == "frozen":
                    outage.enter_context(frozen(broker))
                _live_and_die(agent, sensor, chance)

        online = agent.log.count(": online")
        agent.start().wait_for_log(": online", online + 1)
        wait_for(lambda: not any(agent.state_dir.glob("outbox/*.json")), "the outbox to empty")
        assert agent.stop() == 0
        assert "Traceback" not in agent.log, agent.log
        assert not list(agent.state_dir.rglob("*.corrupt")), "a kill left a damaged file"
        listener.wait_until_subscribed()
        listener.publish(pump.ALERT, "end")  # comes after all that the broker has taken
        listener.wait_for(pump.ALERT, lambda value: value == "end")
        return judge(
            raised(agent), [value for value in listener.values(pump.ALERT) if value != "end"], outages
        )
