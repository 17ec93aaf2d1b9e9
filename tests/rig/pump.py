"""The usual end-to-end case: an agent named shed with a stream named pump."""

import json

from tests.rig.process import run_command
from tests.rig.readings import WINDOW

STATUS = "icid/shed/status"
ALERT = "icid/shed/pump/alert"
SCORE = "icid/shed/pump/score"
HEALTH = "icid/shed/pump/health"
TOPIC = "sensors/pump"


def stream(terminal=None, topic=TOPIC, **detector):
    """A stream's config: on `terminal` if there is one, else on `topic`."""
    source = {"serial": {"port": terminal.path}} if terminal else {"topic": topic}
    return source | {"fields": ["current", "pressure"], "detector": {"window": WINDOW} | detector}


def wait_until_ready(subscriber, *streams):
    """Until the agent is subscribed and has its ports open, so that nothing sent from now on is lost."""
    subscriber.wait_for(STATUS, lambda status: status == "online")
    for name in streams or ["pump"]:
        subscriber.wait_for(f"icid/shed/{name}/health", lambda health: health["state"] != "disconnected")


def wait_until_scored(subscriber, samples, name="pump"):
    return subscriber.wait_for(f"icid/shed/{name}/score", lambda score: score["stop"] == samples)


def replayed(path, *flags):
    """The alerts that `replay` prints for a file."""
    result = run_command("replay", path, "--window", WINDOW, *flags)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def findings(alerts):
    """Alerts without what depends on when and where they were raised."""
    same = ("kind", "score", "threshold", "psi", "window", "alpha", "fields")
    return [(a["start"]["sample"], a["stop"]["sample"], {key: a[key] for key in same}) for a in alerts]
