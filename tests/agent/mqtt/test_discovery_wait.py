"""The wait for a stream's discovery ends, whatever else goes on."""

from types import SimpleNamespace

import pytest

from agent.mqtt.discovery_wait import AFTER_DISCOVERY, LONGEST_WAIT, MOST_CONNECTIONS, DiscoveryWait
from agent.outputs.home_assistant import BATCH_SIZE, Discovery


@pytest.fixture
def outbox():
    return SimpleNamespace(newest=0)


@pytest.fixture
def wait(outbox):
    """With a pump that was announced at time 0."""
    wait = DiscoveryWait(outbox)
    wait.follow(["pump"], unannounced=["pump"])
    wait.queued(["pump"])
    wait.sending(0)
    outbox.newest = 1
    return wait


def test_the_time_counts_from_when_the_discovery_leaves(wait):
    wait.follow(["pump", "leak"], unannounced=["leak"])
    wait.queued(["leak"])
    assert wait.holds(1, "leak", 100)
    wait.sending(105)
    assert wait.holds(1, "leak", 105 + AFTER_DISCOVERY / 2)
    assert not wait.holds(1, "leak", 105 + AFTER_DISCOVERY)


def test_neither_new_devices_nor_a_repeated_discovery_hold_a_known_stream(wait):
    wait.follow(["pump", "leak"], unannounced=["leak"])
    wait.queued(["pump", "leak"])
    wait.sending(100)
    assert not wait.holds(1, "pump", 100)


def test_a_reload_holds_an_alert_only_until_its_stream_proves_unchanged(wait):
    wait.reconfigured()
    assert wait.holds(1, "pump", 100)
    wait.follow(["pump"], unannounced=[])
    assert not wait.holds(1, "pump", 100)


def test_the_waits_of_many_alerts_do_not_add_up(wait, outbox):
    outbox.newest = 1000
    assert wait.holds(1, "s1", 100)
    outbox.newest = 1001
    assert not any(wait.holds(number, f"s{number}", 100 + LONGEST_WAIT) for number in range(1, 1001))
    assert wait.holds(1001, "s1001", 100 + LONGEST_WAIT)


def test_connections_that_keep_ending_do_not_hold_an_alert_for_good(wait):
    for now in range(100, 100 * (MOST_CONNECTIONS + 1), 100):
        wait.connected(has_alerts=True)
        assert wait.holds(1, "pump", now)
    wait.connected(has_alerts=True)
    assert not wait.holds(1, "pump", 1000)
    wait.connected(has_alerts=True)
    assert wait.holds(1, "pump", 1100)


def test_a_stream_with_an_alert_is_announced_ahead_of_the_others():
    discovery = Discovery("shed")
    discovery.follow([*map(str, range(2 * BATCH_SIZE)), "leak"])
    discovery.put_first(["deleted", "leak"])
    assert "icid/shed/leak/alert" in next(discovery.next_batch()).payload
