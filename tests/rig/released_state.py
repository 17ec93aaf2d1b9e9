"""Makes a state folder with a released agent, and notes how that agent goes on from it.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python -P tests/rig/released_state.py [--lived-in] FOLDER

It uses nothing but the command line and MQTT, so it runs against any release. The broker refuses the
agent's alerts while the folder is made, which leaves them waiting. The plain folder has only what format 1
could store. A lived-in one has weeks of learning, the owner's answers, a broken limit and a history.
"""

import argparse
import contextlib
import json
import random
import shutil
import tempfile
import time
from pathlib import Path

from tests.rig import Agent, Broker, Subscriber, run_command, wait_for
from tests.rig.faults import WallClock, patched

REFUSE_ALERTS = "topic readwrite #\ntopic deny icid/+/+/alert\n"

STORED, LATER = range(265), range(265, 400)
CONFIG = {
    "detector": {"window": 10},
    "streams": {
        "pump": {"topic": "pump"},
        "rooms": {"topic": "rooms/+", "fields": ["t"]},
        "boiler": {"topic": "boiler", "detector": {"rule": "paper", "window": 13, "alpha": 4}},
        "rare": {"topic": "rare"},
    },
}


def send(device, samples):
    """Readings that step up at sample 200 and back at 300. `rare` is still choosing its fields at 265."""
    if samples.start == 0:
        device.publish("pump", "volts,amps")
    for n in samples:
        noise = random.Random(n)
        a, b = round(noise.random() + 9 * (200 <= n < 300), 3), round(noise.random(), 3)
        device.publish("pump", f"{a},{b}")
        device.publish("rooms/hall", {"t": a, "rssi": -n})
        device.publish("boiler", str(a))
        if n >= 250:
            device.publish("rare", {"a": b, "k": n})
    for stream, before in (("pump", 0), ("rooms.hall", 0), ("boiler", 0), ("rare", 250)):
        device.wait_for(f"icid/shed/{stream}/health", lambda h, n=samples.stop - before: h["samples"] == n)


def heard(subscriber):
    """Each topic's scores and alerts."""
    found = {}
    for message in subscriber.messages("icid/shed/+/+"):
        if not message.topic.endswith("/health"):
            found.setdefault(message.topic, []).append(message.value)
    return dict(sorted(found.items()))


def make(target, scratch):
    acl = scratch / "acl"
    acl.write_text(REFUSE_ALERTS)
    for samples, config in ((STORED, f"acl_file {acl}"), (LATER, "")):
        broker = Broker(scratch / "broker", config).start()
        device = Subscriber(broker)
        agent = Agent(scratch / "agent", CONFIG | {"mqtt": broker.address | {"protocol": 5}}).start()
        try:
            device.wait_for("icid/shed/status", lambda status: status == "online")
            send(device, samples)
            agent.stop()
            device.wait_for("icid/shed/status", lambda status: status == "offline")
        finally:
            agent.kill()
            device.close()
            broker.close()
        if samples is STORED:
            shutil.copytree(agent.state_dir, target / "state")
    (target / "heard-later.json").write_text(json.dumps(heard(device)) + "\n")


DAY = 86_400
FIRST_READING = 1_741_564_800  # 10 March 2025
PAUSE = 600  # seconds between the readings of a room or the freezer
DAYS_TAUGHT = 21
ROOMS_STORED, MOTORS_STORED, FREEZER_STORED = 144, 300, 10  # readings
LATER_DAY = 9  # on which the folder is opened again
ROOMS, MOTORS = ("cellar", "attic"), ("pump", "fan")
# Both of a pair get the same readings, but only these have their alert called fine. So the other of each
# pair shows what would be sent if that answer were lost.
CALLED_FINE = "cellar", "pump"
_SETTINGS = {
    # The window is too long for iCID ever to learn, so a room's alerts are the long memory's.
    **{name: {"fields": ["value"], "detector": {"window": 200}} for name in ROOMS},
    **{name: {"fields": ["value"], "detector": {"window": 10}} for name in MOTORS},
    "door": {"fields": {"value": {"above": 0}}},  # muted
    "freezer": {"fields": {"value": {"above": -12}}},  # too warm
}
LIVED_IN_STREAMS = {name: {"topic": name, "silent_after": "never"} | own for name, own in _SETTINGS.items()}


def noisy(level, number):
    return round(level + random.Random(number).random(), 3)


class House:
    """An agent on a lived-in folder, with its sensors and its owner.

    The agent's wall clock is set at each start, so nothing depends on the day on which this runs.
    """

    def __init__(self, scratch, broker, state_dir):
        self._clock = WallClock(scratch / "clock" / "now")
        mqtt = broker.address | {"protocol": 5}
        config = {"mqtt": mqtt, "state_dir": str(state_dir), "streams": LIVED_IN_STREAMS}
        self.agent = Agent(scratch / "agent", config, patched(scratch / "clock", self._clock.patch))
        self.client = Subscriber(broker)

    def start(self, day):
        """So many days after the first reading."""
        self._clock.set_ahead(FIRST_READING + day * DAY - time.time())
        self.client.forget()
        self.agent.start()
        self.client.wait_for("icid/shed/status", lambda status: status == "online")

    def stop(self):
        assert self.agent.stop() == 0
        self.client.wait_for("icid/shed/status", lambda status: status == "offline")

    def close(self):
        self.agent.kill()
        self.client.close()

    def command(self, *arguments):
        result = run_command(*arguments, "-c", self.agent.config_path, env=self.agent.env)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def status(self):
        return json.loads(self.command("status", "--json"))["streams"]

    def past_alerts(self):
        return [json.loads(line) for line in self.command("alerts", "--json").splitlines()]

    def exports(self):
        return {name: self.command("export", name) for name in ("cellar", "freezer")}

    def send(self, readings):
        """`readings` are by stream. Returns once the agent has taken them all."""
        before = self.status()
        for name, own in readings.items():
            self.client.publish(name, *own)

        def are_taken():
            now = self.status()
            return all(
                now[name]["samples"] == before[name]["samples"] + len(own) for name, own in readings.items()
            )

        wait_for(are_taken, lambda: f"the agent to take the readings: {self.status()}")

    def live_on(self):
        """What follows the stored readings: each fault comes again, and then one that is far worse."""
        self.send(
            rooms(ROOMS_STORED, (10, 432), (14, 36), (10, 144), (40, 36))
            | motors(MOTORS_STORED, (0, 100), (9, 100), (60, 100))
            | freezer(FREEZER_STORED, (-4, 3), (-20, 36))
            | {"door": [{"value": 1}]}
        )
        wait_for(lambda: not json.loads(self.command("status", "--json"))["outbox"], "all alerts to leave")


def _levels(first, spells):
    """Each sample's number and level. A spell is a level, and for how many samples it lasts."""
    return enumerate((level for level, length in spells for _ in range(length)), first)


def _stamped(first, spells):
    """They carry their times, so the agent takes them for a backlog, and days pass in a moment."""
    return [
        {"time": FIRST_READING + number * PAUSE, "value": noisy(level, number)}
        for number, level in _levels(first, spells)
    ]


def rooms(first, *spells):
    return dict.fromkeys(ROOMS, _stamped(first, spells))


def freezer(first, *spells):
    return {"freezer": _stamped(first, spells)}


def motors(first, *spells):
    readings = [{"value": noisy(level, number)} for number, level in _levels(first, spells)]
    return dict.fromkeys(MOTORS, readings)


def _fill(house, scratch):
    recording = scratch / "weeks.csv"
    rows = (f"{FIRST_READING + n * PAUSE},{noisy(10, n)}\n" for n in range(-DAYS_TAUGHT * DAY // PAUSE, 0))
    recording.write_text("time,value\n" + "".join(rows))
    house.start(day=0)
    for name in ROOMS:
        house.command("learn", name, recording)
    # Enough for the fields to be chosen, and then the first time stamp, from which the backlog goes on.
    house.send({name: [{"value": noisy(10, number)} for number in range(40)] for name in ROOMS})
    house.send(rooms(0, (10, 1)) | freezer(0, (-20, 1)))
    house.stop()

    house.start(day=2)
    house.send(
        rooms(1, (10, 71), (14, 36), (10, 36))
        | motors(0, (0, 200), (9, 100))
        | freezer(1, (-20, 5), (-5, 4))
        | {"door": [{"value": 0}]}
    )
    for alert in house.past_alerts():
        if alert["stream"] in CALLED_FINE:
            house.command("fine", alert["id"])
    house.command("mute", "door", "365d")  # the longest that there is
    house.stop()


def make_lived_in(target, scratch):
    acl, state = scratch / "acl", scratch / "state"
    acl.write_text(REFUSE_ALERTS)
    with (
        contextlib.closing(Broker(scratch / "broker", f"acl_file {acl}").start()) as broker,
        contextlib.closing(House(scratch, broker, state)) as house,
    ):
        _fill(house, scratch)
        noted = {"alerts": house.past_alerts(), "exports": house.exports()}
    shutil.copytree(state, target / "state")
    with (
        contextlib.closing(Broker(scratch / "broker").start()) as broker,
        contextlib.closing(House(scratch, broker, state)) as house,
    ):
        house.start(LATER_DAY)
        noted["status"] = house.status()
        house.live_on()
        house.stop()
    (target / "stored.json").write_text(json.dumps(noted) + "\n")
    (target / "heard-later.json").write_text(json.dumps(heard(house.client)) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--lived-in", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (make_lived_in if args.lived_in else make)(args.folder, Path(folder))
