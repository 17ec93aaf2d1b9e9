"""The control socket, with callers that are slow, wrong or not allowed."""

import json
import os
import socket

import pytest

from agent.daemon import control_socket, status_socket
from agent.daemon.control_socket import MAX_CALLERS, SLOW_AFTER, ControlSocket
from agent.errors import Failure

STRANGER = 54321


@pytest.fixture
def site(tmp_path):
    """Calls the socket, and serves it at a given time."""
    control, clients = ControlSocket(tmp_path), []

    def echo(caller, request, body):
        caller.finish(
            {"ok": True, "command": request["command"], "body": body.decode() * request.get("times", 1)}
        )

    def serve(now=0.0):
        for _ in range(4):
            control.serve(echo, now)

    def call(data=b""):
        clients.append(client := status_socket.connect(tmp_path))
        client.sendall(data)
        serve()
        return client

    yield call, serve
    for client in clients:
        client.close()
    serve()
    control.close()


def reply(client):
    return json.loads(client.recv(4096))


def test_a_request_may_come_in_pieces_while_others_are_served(site):
    call, serve = site
    slow = call(b'{"command": "a", "bytes": 4}\nab')
    call(b'{"command": "never read", "bytes": 1, "times": 5000000}\nx')
    assert reply(call(b'{"command": "b"}\n'))["command"] == "b"
    slow.sendall(b"cd")
    serve()
    assert reply(slow)["body"] == "abcd"


@pytest.mark.parametrize(
    "data",
    [b"\xff\n", b"[1]\n", b"x" * 5000, b'{"bytes": -1}\n', b'{"bytes": "1"}\n', b'{"bytes": 99999999}\n'],
)
def test_a_wrong_request_gets_an_error(site, data):
    assert reply(site[0](data))["mistake"]


def test_a_caller_that_says_nothing_gets_the_status_as_in_the_first_release(site):
    call, serve = site
    client = call()
    serve(1.0)
    assert reply(client)["command"] == "status"


def test_stalled_callers_are_bounded_and_dropped(site):
    call, serve = site
    stalled = [call(b"{") for _ in range(MAX_CALLERS)]
    assert "too many" in reply(call())["error"]
    serve(SLOW_AFTER + 1)
    assert {client.recv(1) for client in stalled} == {b""}
    assert reply(call(b'{"command": "b"}\n'))["ok"]


def test_only_root_and_the_agents_user_and_group_are_allowed(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 700)
    monkeypatch.setattr(os, "getegid", lambda: STRANGER + 1)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        for user, group, allowed in [(0, 0, True), (700, 1, True), (9, STRANGER + 1, True), (9, 9, False)]:
            monkeypatch.setattr(control_socket, "peer", lambda _, ids=(1, user, group): ids)
            assert control_socket.is_allowed(ours) == allowed


def test_a_client_does_not_trust_a_stranger_on_the_name(site, monkeypatch):
    monkeypatch.setattr(status_socket, "peer", lambda _: (1, STRANGER, STRANGER))
    with pytest.raises(Failure, match="not known to own"):
        site[0]()
