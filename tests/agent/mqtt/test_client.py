"""What paho makes of a broker's bytes, wherever a read from the socket ends."""

import select
import socket

import pytest

from agent.config import MqttSettings
from agent.inputs.worker import Outage
from agent.mqtt.client import MAX_PACKET, connect, make_client
from agent.mqtt.packets import publication
from tests.rig.waiting import PATIENCE

CONNACK = b"\x20\x03\x00\x00\x00"


class Peer:
    """An MQTT 5 client, and the broker's end of its connection."""

    def __init__(self, server):
        settings = MqttSettings(port=server.getsockname()[1], protocol="5")
        self.client, self.payloads = make_client(settings, "id"), []
        self.client.on_message = lambda _client, _data, message: self.payloads.append(message.payload)
        connect(self.client, settings)
        self.far = server.accept()[0]
        self.far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data, step=8192):
        """In pieces, each read to its end. A client that claimed input for ever would spin."""
        for start in range(0, len(data), step):
            self.far.sendall(data[start : start + step])
            select.select([self.client.socket()], [], [], PATIENCE)
            for _ in range(100):
                self.client.loop_read()
                self.payloads += [message[1] for message in self.client.read_messages()]
                if not self.client.has_input:
                    break
            assert not self.client.has_input


@pytest.fixture
def peer():
    with socket.create_server(("127.0.0.1", 0)) as server:
        peer = Peer(server)
        with peer.far:
            yield peer


@pytest.mark.parametrize("step", [1, 2, 3, 7, 100, 8192])
def test_messages_come_once_and_in_order_among_other_packets(peer, step):
    payloads = ["1", "", "2" * 300, "3"]
    bad_property, ping_answer = b"\x30\x07\x00\x01t\x02\xff\xff4", b"\xd0\x00"
    messages = b"".join(publication("t", payload, False, True) for payload in payloads)
    peer.send(CONNACK + bad_property + messages + ping_answer + messages, step)
    assert peer.payloads == [payload.encode() for payload in ["4", *payloads, *payloads]]


@pytest.mark.parametrize("excess", [-1, 0, 1, 100_000])
def test_a_long_packet_is_cut_and_the_next_is_whole(peer, excess):
    most = MAX_PACKET - len(b"\x00\x01t\x00")
    long, short = publication("t", "1" * (most + excess), False, True), publication("t", "2", False, True)
    peer.send(CONNACK + long + short)
    assert peer.payloads == [b"1" * min(most, most + excess), b"2"]


def test_paho_hears_from_the_broker_while_the_rest_of_a_long_packet_is_dropped(peer):
    peer.send(CONNACK + publication("t", "1" * 2 * MAX_PACKET, False, True)[: MAX_PACKET + 100])
    link = peer.client.socket()
    for _ in range(3):
        peer.far.sendall(b"1" * 100)
        select.select([link], [], [], PATIENCE)
        assert len(link.recv(MAX_PACKET)) == 1


def test_a_length_of_five_bytes_ends_the_connection(peer):
    peer.send(CONNACK + b"\x30\xff\xff\xff\xff\x01")
    assert peer.client.socket() is None


@pytest.mark.parametrize(("answer", "cause"), [(b"HTTP/1.1 400", "answers in HTTP"), (b"SSH", "is not MQTT")])
def test_an_answer_in_another_protocol_gives_its_cause(peer, answer, cause):
    with pytest.raises(Outage, match=cause):
        peer.send(answer)


def test_what_cannot_be_sent_at_once_leaves_whole_and_ahead_of_pahos_next_packet(peer):
    peer.far.settimeout(PATIENCE)
    peer.far.recv(1024)  # the login
    peer.send(CONNACK)
    scores, arrived = publication("t", "1" * 1000, False, True) * 20_000, bytearray()
    peer.client.write_packets(scores)
    assert peer.client.want_write()
    peer.client.publish("t", "last")
    expected = scores + publication("t", "last", False, True)
    while len(arrived) < len(expected):
        peer.client.loop_write()
        arrived += peer.far.recv(1 << 20)
    assert arrived == expected
    assert not peer.client.want_write()
