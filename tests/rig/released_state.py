"""Makes a state folder with a released agent, and notes how that agent goes on from it.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python -P tests/rig/released_state.py FOLDER

It uses nothing but the command line and MQTT, so it runs against any release. The broker refuses the
agent's alerts while the folder is made, which leaves them waiting.
"""

import json
import random
import shutil
import sys
import tempfile
from pathlib import Path

from tests.rig import Agent, Broker, Subscriber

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
    acl.write_text("topic readwrite #\ntopic deny icid/+/+/alert\n")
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        make(Path(sys.argv[1]), Path(folder))
