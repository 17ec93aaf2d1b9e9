"""WebSocket frames over a real socket that delivers and takes them in pieces."""

import contextlib
import random
import socket

import pytest

from agent.mqtt.connect import WebSocket


@pytest.fixture
def ends():
    near, far = socket.socketpair()
    with near, far:
        near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2048)
        near.setblocking(False)
        yield WebSocket(near), far


def frames(data):
    while data:
        assert data[1] & 0x80, "a client masks every frame"
        size, start = (int.from_bytes(data[2:4]), 8) if data[1] == 0xFE else (data[1] & 0x7F, 6)
        mask = data[start - 4 : start]
        yield data[0], bytes(byte ^ mask[i % 4] for i, byte in enumerate(data[start : start + size]))
        data = data[start + size :]


def test_frames_that_come_byte_by_byte_are_read_and_a_ping_is_answered(ends):
    link, far = ends
    wire = b"\x02\x01a\x89\x02hi\x00\x00\x00\x7e\x00\x02bc\x80\x7f" + (1).to_bytes(8) + b"d"
    read = b""
    for byte in wire:
        far.send(bytes([byte]))
        with contextlib.suppress(BlockingIOError):
            read += link.recv(100)
    assert read == b"abcd"
    assert list(frames(far.recv(100))) == [(0x8A, b"hi")]
    far.send(b"\x88\x00")
    assert link.recv(1) == b""


def test_a_full_socket_loses_and_repeats_nothing(ends):
    link, far = ends
    data, sent, wire, blocked = random.Random(0).randbytes(50_000), 0, b"", 0
    while sent < len(data):
        try:
            sent += link.send(data[sent:])
        except BlockingIOError:
            blocked += 1
            wire += far.recv(1000)
    link.close()
    wire += b"".join(iter(lambda: far.recv(4096), b""))
    assert blocked
    assert b"".join(body for _, body in frames(wire)) == data


@pytest.mark.parametrize("wire", [b"\x82\x81", b"\x89\x7e"])
def test_a_frame_that_no_server_may_send_ends_the_connection(ends, wire):
    link, far = ends
    far.send(wire)
    with pytest.raises(ConnectionError):
        link.recv(1)


def test_the_start_of_a_huge_frame_is_passed_on_without_waiting_for_the_rest(ends):
    link, far = ends
    far.send(b"\x82\x7f" + (100_000_000).to_bytes(8) + b"abc")
    assert link.recv(100) == b"abc"
