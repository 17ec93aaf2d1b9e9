"""Packets read in bulk, at every place where a read from the socket may end."""

import random

import pytest

from agent.mqtt.packets import leading_messages, publication


@pytest.mark.parametrize("five", [False, True], ids=["3.1.1", "5"])
def test_only_whole_messages_are_taken_wherever_the_data_ends(five):
    rng = random.Random(0)
    sent = [("t/é" * rng.randint(1, 9), "x" * rng.choice([0, 5, 120, 300]), n % 3 == 0) for n in range(12)]
    packets = [publication(*message, five) for message in sent]
    data = b"".join(packets)
    for size in range(len(data) + 1):
        messages, end = leading_messages(data[:size], 0, five)
        count = len(messages)
        assert messages == [(t.encode(), p.encode(), retained, None) for t, p, retained in sent[:count]]
        assert end == sum(map(len, packets[:count]))
        assert count == len(sent) or end + len(packets[count]) > size


def test_properties_are_stepped_over():
    assert leading_messages(b"\x32\x0a\x00\x01t\x01\x02\x02\x01\x0121", 0, True) == (
        [(b"t", b"21", False, 258)],
        12,
    )


@pytest.mark.parametrize(
    "packet",
    [
        b"\x40\x02\x00\x01\xd0\x00",
        b"\x34\x06\x00\x01t\x00\x011",
        b"\x30\x04\x00\x09t1",
        b"\x30\x04\x00\x00\x001",
        b"\x30\x05\x00\x01t\x091",
        publication("t", "1" * 20_000, False, True),
    ],
    ids=["an answer", "QoS 2", "a topic past the end", "no topic", "properties past the end", "long"],
)
def test_an_unusual_packet_is_left_to_paho(packet):
    assert leading_messages(packet + bytes(20), 0, True) == ([], 0)
