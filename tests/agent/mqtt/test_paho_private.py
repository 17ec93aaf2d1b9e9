"""The private part of paho that agent/mqtt/client.py relies on, tried on paho's own client."""

import ast
import inspect
import socket

import pytest
from paho.mqtt import client as paho

from tests.rig.process import ROOT

HOME = "agent/mqtt/client.py"
PARAMETERS = {"_create_socket": []}
CONNACK = b"\x20\x02\x00\x00"


def changed(part, how):
    return f"paho's Client.{part} {how}; adapt {HOME}"


class SmallestSocket:
    """Only the methods that a PacketSocket offers to paho."""

    def __init__(self, link):
        self.recv, self.send, self.pending = link.recv, link.send, bool
        self.fileno, self.close, self.setblocking = link.fileno, link.close, link.setblocking


@pytest.fixture
def connected(broker):
    """A client that was given one end of a socket pair and has logged in, and the other end."""
    near, far = socket.socketpair()
    given = SmallestSocket(near)

    class Client(paho.Client):
        def _create_socket(self):
            return given

    with near, far:
        far.settimeout(5)
        client = Client(paho.CallbackAPIVersion.VERSION2)
        client.connect(broker.host, broker.port)  # where a paho that ignores ours would go
        assert client.socket() is given, changed("_create_socket", "no longer gives the socket")
        assert far.recv(1024)[0] == paho.CONNECT, changed("_create_socket", "does not carry the login")
        far.sendall(CONNACK)
        client.loop(5)
        yield client, far


@pytest.mark.parametrize("part", PARAMETERS)
def test_the_part_exists_and_takes_our_arguments(part):
    assert hasattr(paho.Client, part), changed(part, "is gone")
    parameters = list(inspect.signature(getattr(paho.Client, part)).parameters.values())[1:]
    required = [each.name for each in parameters if each.default is each.empty]
    assert required == PARAMETERS[part], changed(part, f"now takes {required}")


def test_create_socket_gives_the_socket_that_paho_reads(connected):
    client, _ = connected
    assert client.is_connected(), changed("_create_socket", "gives a socket that paho does not read")


def test_create_socket_may_raise_through_connect(broker):
    class Client(paho.Client):
        def _create_socket(self):
            raise LookupError

    try:
        Client(paho.CallbackAPIVersion.VERSION2).connect(broker.host, broker.port)
    except LookupError:
        return
    pytest.fail(changed("_create_socket", "no longer passes its error to the caller of connect"))


def test_an_error_that_is_no_oserror_passes_from_the_socket_through_loop_read(connected):
    client, _ = connected
    client.socket().recv = {}.__getitem__
    try:
        client.loop_read()
    except KeyError:
        return
    pytest.fail(changed("_create_socket", "gives a socket whose errors paho swallows"))


def test_loop_reads_what_the_socket_says_is_pending(connected):
    client, _ = connected
    asked = []
    client.socket().pending, client.socket().recv = lambda: True, lambda size: asked.append(size) or b""
    client.loop(0)
    assert asked, changed("_create_socket", "gives a socket whose `pending` paho ignores")


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_parts(source):
    """The private names of paho in this source. `self._x` is paho's only in a subclass of a client."""
    examples = paho, paho.Client(paho.CallbackAPIVersion.VERSION2), paho.MQTTMessage, paho.MQTTMessageInfo
    pahos = {name for each in examples for name in dir(each) if is_private(name)}
    pahos -= {name for name, value in vars(paho).items() if inspect.ismodule(value)}  # its own imports
    found = set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import() | ast.ImportFrom():
                paths = [f"{getattr(node, 'module', '')}.{each.name}".strip(".") for each in node.names]
                found |= {n for p in paths if p.startswith("paho") for n in p.split(".") if is_private(n)}
            case ast.Attribute(value=owner, attr=name) if ast.unparse(owner) not in ("self", "super()"):
                found |= {name} & pahos
            case ast.Call(func=ast.Name("getattr" | "setattr" | "hasattr"), args=[_, ast.Constant(name), *_]):
                found |= {name} & pahos
            case ast.ClassDef(bases=bases) if any(ast.unparse(base).endswith("Client") for base in bases):
                names = {getattr(each, key, None) for each in ast.walk(node) for key in ("attr", "name")}
                found |= names & pahos
    return found


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("self._client._sock.close()", {"_sock"}),
        ("getattr(client, '_in_packet')", {"_in_packet"}),
        ("from paho.mqtt.client import _WebsocketWrapper", {"_WebsocketWrapper"}),
        ("class Ours(Client):\n def _sock_recv(self): self._sock", {"_sock_recv", "_sock"}),
        ("class Ours:\n def close(self): self._sock", set()),
    ],
)
def test_a_private_part_is_found_however_it_is_reached(source, found):
    assert private_parts(source) == found


def test_one_file_uses_private_parts_and_only_those_tested_here():
    used = {
        path.relative_to(ROOT).as_posix(): parts
        for path in (ROOT / "agent").rglob("*.py")
        if (parts := private_parts(path.read_bytes()))
    }
    assert used == {HOME: set(PARAMETERS)}
