"""A broker and a subscriber that outlast an outage, and the alerts on either side of one."""

import re

from tests.rig.broker import Broker
from tests.rig.client import Subscriber
from tests.rig.readings import STEP_AT, WINDOW, steady


def lasting_broker(folder):
    """One that keeps its sessions over a restart, so that a listener misses nothing that it took."""
    return Broker(folder, f"persistence true\npersistence_location {folder}/")


def lasting_subscriber(broker, topic="icid/#"):
    return Subscriber(broker, topic, client_id="listener", clean_session=False)


def swings(count):
    """A quiet start, and then `count` steps, each to a new level."""
    levels = [10 * (n + 1) * (-1) ** n for n in range(count)]
    return steady(STEP_AT) + [each for n in levels for each in steady(15 * WINDOW, n, seed=n)]


def raised(agent):
    """The summaries of the alerts in its log, in order."""
    return re.findall(r"^[\d:]+ alert: (.*)\n", agent.log, re.MULTILINE)


def first_copies(alerts):
    return list({alert["id"]: alert for alert in alerts}.values())
