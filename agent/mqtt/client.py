"""A paho client set up from the config, with a bound on what it reads and a cause for each refusal.

paho has no public hook for either, nor for reading and writing in bulk, so `BulkClient` overrides four of its
private methods and calls a fifth. The tests in tests/end_to_end/test_run_security.py and test_run_bursts.py
hold it to that on each version of paho.
"""

import contextlib
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from agent.config import MqttSettings
from agent.config.kinds import MAX_TEXT
from agent.config.login import LoginError, password
from agent.formats import MAX_MESSAGE
from agent.inputs.worker import Outage
from agent.mqtt.connect import open_socket, tls_refusal
from agent.mqtt.packets import PUBACK, PUBLISH, Incoming, leading_messages

SESSION_EXPIRY = 7 * 86_400  # seconds
# Behind the longest topic, what is kept of a longer packet is still too long for the decoder.
MAX_PACKET = MAX_MESSAGE + MAX_TEXT + 1024
READ_BLOCK = 64 << 10  # paho asks for a packet's whole length at once, and Python allocates as much
_CONNACK = 0x20


class BulkClient(Client):
    settings: MqttSettings
    _awaits_answer = False
    _ahead, _position = b"", 0  # what `read_messages` has taken from the socket, and how much of it is used

    @property
    def has_input(self) -> bool:
        """Whether there are bytes to read that `select` cannot see: read ahead, or decrypted."""
        return self._position < len(self._ahead) or bool(getattr(self.socket(), "pending", int)())

    def read_messages(self) -> list[Incoming]:
        """The messages that come next, up to a packet that is for `loop_read`. They get no callback."""
        if self._awaits_answer or self._in_packet["command"] or self.socket() is None:
            return []
        if self._position == len(self._ahead):
            self._ahead, self._position = b"", 0
            with contextlib.suppress(OSError):  # `loop_read` meets it too, and knows what to do
                self._ahead = super()._sock_recv(READ_BLOCK)
        five = self.settings.protocol == "5"
        messages, self._position = leading_messages(self._ahead, self._position, five)
        return messages

    def write_packets(self, packets: bytes) -> None:
        """Queue whole packets that get no answer. As a PUBACK, they cause no callback."""
        if packets:
            self._packet_queue(PUBACK, packets, 0, 0)

    def _create_socket(self) -> Any:
        link = open_socket(self.settings)
        self._awaits_answer = True
        return link

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._awaits_answer:
            return self._first_byte()
        del self._in_packet["packet"][MAX_PACKET:]
        if data := self._ahead[self._position : self._position + bufsize]:
            self._position += len(data)
            return data
        return super()._sock_recv(min(bufsize, READ_BLOCK))

    def _sock_send(self, buf: Any) -> int:
        try:
            return super()._sock_send(buf)
        except OSError as error:
            if self._awaits_answer and not isinstance(error, BlockingIOError):
                self._first_byte()  # the broker's reason may still wait to be read
            raise

    def _first_byte(self) -> bytes:
        """Under TLS 1.3, a refusal of our certificate comes only now, and paho would swallow it."""
        cause, data = None, b""
        try:
            data = super()._sock_recv(1)
        except BlockingIOError:
            raise
        except OSError as error:
            cause = tls_refusal(error, self.settings)
        self._awaits_answer = False
        if data and data[0] == _CONNACK:
            return data
        self._sock_close()
        raise Outage(cause or _no_answer(data, self.settings))

    def _packet_handle(self) -> MQTTErrorCode:
        command, packet = self._in_packet["command"], self._in_packet["packet"]
        if command & 0xF0 == PUBLISH and self.settings.protocol == "5":
            _drop_properties(packet, has_id=bool(command & 0x06))
        return super()._packet_handle()


def _no_answer(data: bytes, settings: MqttSettings) -> str:
    if data == b"H":
        return "it answers in HTTP; set `transport: websockets`, or check `port`"
    what = "its answer is not MQTT" if data else "it hung up before the login"
    if not settings.tls:
        return f"{what}; does this port need TLS or WebSockets? Check `port`, `tls` and `transport`"
    return f"{what}; does it need a client certificate, or another one? Check `tls.cert` and `transport`"


def _drop_properties(packet: bytearray, has_id: bool) -> None:
    """None is used, and paho hangs up on some that brokers pass on, which then come again for ever."""
    start = 2 + int.from_bytes(packet[:2]) + 2 * has_id
    size = 0
    for index, byte in enumerate(packet[start : start + 4]):
        size |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            packet[start : start + index + 1 + size] = b"\0"
            return


def make_client(settings: MqttSettings, client_id: str) -> BulkClient:
    """For one connection. Until the broker has answered the login, its loop methods may raise Outage."""
    five = settings.protocol == "5"
    client = BulkClient(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if five else not settings.persistent,
        protocol=MQTTv5 if five else MQTTv311,
        reconnect_on_failure=False,
        manual_ack=True,
    )
    client.settings = settings
    return client


def connect(client: Client, settings: MqttSettings) -> None:
    """Open the socket and ask to log in. Raises Outage with the cause."""
    if settings.username is not None:
        try:
            client.username_pw_set(settings.username, password(settings))
        except LoginError as error:
            raise Outage(str(error)) from None
    options: dict[str, Any] = {}
    if settings.protocol == "5":
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call, unused-ignore]
        # No MaximumPacketSize: a long message would go uncounted, and mosquitto 2.0 can stall behind it.
        properties.SessionExpiryInterval = SESSION_EXPIRY if settings.persistent else 0
        options = {"clean_start": not settings.persistent, "properties": properties}
    try:
        client.connect(settings.host, settings.port, settings.keepalive, **options)
    except OSError as error:
        raise Outage(f"cannot connect: {error.strerror or error}") from None
