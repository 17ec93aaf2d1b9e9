"""Plays a plan against two agents and one broker. In each round the sensors step to a new level.

Both agents meet every fault, but only shed is killed: barn lives through the whole run, so that a leak shows.
"""

import contextlib
import time
from dataclasses import dataclass

from tests.rig.crashes import lasting_broker, lasting_subscriber
from tests.rig.faults import frozen, full_disk
from tests.rig.readings import STEP_AT, WINDOW
from tests.rig.soak.site import Site
from tests.rig.soak.verdict import judge

REGIME = 15 * WINDOW  # samples at each level
ALERTS = "icid/+/+/alert"
# Seconds to a kill, at most: from the samples that raise an alert, and from a start.
WHILE_ALERTING, WHILE_STARTING = 0.04, 0.3


@dataclass(frozen=True)
class Outcome:
    verdicts: dict  # by agent
    megabytes: list  # that barn had resident after each round


def _wait_until_delivered(sites):
    for site in sites:
        site.wait_until("to empty its outbox", lambda report: report["online"] and not report["outbox"])


@contextlib.contextmanager
def _packet_limit(broker, sites, line):
    """Stays until all that waited has met it."""
    usual = broker.config
    for site in sites:
        site.broker_has_limit = True
    broker.config += f"\n{line}"
    broker.restart()
    yield
    _wait_until_delivered(sites)
    broker.config = usual
    broker.restart()
    for site in sites:
        site.broker_has_limit = False


@contextlib.contextmanager
def _stopped(broker):
    broker.stop()
    yield
    broker.start()


@contextlib.contextmanager
def _full_disk(site):
    site.set_disk_full(True)
    with full_disk(site):
        yield
    site.set_disk_full(False)


def _send(site, turn):
    first = round(turn.cut * REGIME)
    site.send(turn.level, first)
    if turn.jump:
        site.clock.set_ahead(turn.jump)
    if turn.unplug:
        site.replug()
    site.send(turn.level, REGIME - first)


def _send_and_kill(site, turn):
    if turn.jump:
        site.clock.set_ahead(turn.jump)
    if turn.unplug:
        site.replug()
    site.write(turn.level, 4 * WINDOW)
    time.sleep(turn.moment * WHILE_ALERTING)
    site.crash(turn.level)


def _revive(site, turn):
    if turn.kill != "kill":
        site.start()
        time.sleep(turn.moment * WHILE_STARTING)
        site.crash(turn.level)
    site.start().wait_for_port()
    site.send(turn.level, REGIME)


def _play(turn, broker, shed, barn):
    sites = shed, barn
    with contextlib.ExitStack() as faults:
        if turn.limit:
            faults.enter_context(_packet_limit(broker, sites, turn.limit))
        for site in sites:
            site.wait_until("to be online", lambda report: report["online"])
        if turn.outage:
            faults.enter_context(frozen(broker) if turn.outage == "frozen broker" else _stopped(broker))
        with contextlib.ExitStack() as disks:
            for site in sites if turn.full_disk else ():
                disks.enter_context(_full_disk(site))
            _send(barn, turn)
            (_send_and_kill if turn.kill else _send)(shed, turn)
        if turn.kill:
            _revive(shed, turn)
    barn.measure()


def play(folder, rounds, seed=0, after_round=lambda number: None):
    with contextlib.ExitStack() as stack:

        def kept(part):
            return stack.enter_context(contextlib.closing(part))

        broker = kept(lasting_broker(folder / "broker")).start()
        listener = kept(lasting_subscriber(broker, ALERTS))
        shed, barn = sites = [
            kept(Site(folder / name, name, broker.address | {"protocol": protocol}, seed)).start()
            for name, protocol in (("shed", "3.1.1"), ("barn", "5"))
        ]
        for site in sites:
            site.wait_for_port()
            site.send(0, STEP_AT)
        for number, turn in enumerate(rounds, 1):
            try:
                _play(turn, broker, shed, barn)
            except AssertionError as error:
                error.add_note(f"in round {number}: {turn}")
                raise
            after_round(number)

        _wait_until_delivered(sites)
        for site in sites:
            site.finish()
        listener.wait_until_subscribed()
        listener.client.subscribe("icid/+/info")
        listener.publish("icid/end/end/alert", "end")  # comes after all that the broker has taken
        listener.wait_for("icid/end/end/alert")
        levels, verdicts = [0, *(turn.level for turn in rounds)], {}
        for site in sites:
            heard = listener.values(f"icid/{site.name}/+/alert")
            counted = listener.wait_for(f"icid/{site.name}/info")["alerts_set_aside"]
            verdicts[site.name] = judge(levels, site.record, heard, counted)
        return Outcome(verdicts, barn.megabytes)
