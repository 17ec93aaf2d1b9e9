"""The inbox keeps order, stays bounded and accounts for every message."""

import random
import threading
from collections import Counter

import pytest

from agent.formats import MAX_MESSAGE, Decoder
from agent.inputs import inbox as limits
from agent.inputs.inbox import CAPACITY, OVERHEAD, SERIAL_SHARE, Inbox
from tests.rig import wait_for


@pytest.fixture
def inbox():
    made = Inbox()
    yield made
    made.close()
    made.wakeup.close()


def test_every_message_is_queued_in_order_or_counted(inbox):
    rng = random.Random(0)
    for _ in range(20):
        sent, topics = Counter(), rng.choice([1, 5, 500])
        for number in range(rng.randrange(3000)):
            sent[topic := f"t/{rng.randrange(topics)}"] += 1
            inbox.put_message(topic, b"%08d" % number + bytes(rng.choice([0, 100, 30_000])), False)
        items, dropped = inbox.take()
        assert Counter(item[0] for item in items) + Counter(dropped) == sent
        assert [item[1] for item in items] == sorted(item[1] for item in items)
        assert sum(len(item[0]) + len(item[1]) + OVERHEAD for item in items[:-1]) < CAPACITY


def test_a_flood_leaves_room_for_a_quiet_topic(inbox):
    for _ in range(200):
        inbox.put_message("loud", bytes(100_000), False)
    inbox.put_message("quiet", b"1", False)
    items, dropped = inbox.take()
    assert items[-1][0] == "quiet" and list(dropped) == ["loud"]


def test_of_a_huge_message_only_enough_is_kept_to_refuse_it(inbox):
    inbox.put_message("t", b"1" + b" " * CAPACITY, False)
    payload = inbox.take()[0][0][1]
    assert len(payload) == MAX_MESSAGE + 1 and "longer than" in Decoder().decode(payload)[0].reason


@pytest.mark.parametrize("length", [1, 10_000])
def test_the_drop_counters_are_bounded(inbox, length):
    for number in range(2 * limits.MAX_DROP_COUNTERS):
        inbox.put_message(f"{number:0{length}}", bytes(10_000), False)
    dropped = inbox.take()[1]
    assert 0 < len(dropped) <= limits.MAX_DROP_COUNTERS
    assert sum(map(len, dropped)) <= limits.MAX_DROP_CHARACTERS + length


def test_a_port_waits_for_room_and_loses_nothing(inbox):
    blocks = [bytes([number]) * SERIAL_SHARE for number in range(20)]
    threading.Thread(target=lambda: [inbox.put_chunk("port", each) for each in blocks], daemon=True).start()
    for block in blocks:
        assert [item.data for item in wait_for(lambda: inbox.take()[0])] == [block]


def test_a_closed_inbox_takes_no_message(inbox):
    inbox.close()
    assert not inbox.put_message("t", b"1", False)
    assert inbox.take() == ([], {})
