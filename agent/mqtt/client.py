"""A paho client set up from the config, and the socket under it, which reads and writes in bulk.

`_create_socket` is the one private part of paho in use. tests/agent/mqtt/test_paho_private.py checks it.
"""

import contextlib
import ssl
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
from agent.mqtt import packets
from agent.mqtt.connect import no_answer, open_socket, tls_refusal

# Behind the longest topic, what is kept of a longer packet is still too long for the decoder.
MAX_PACKET = MAX_MESSAGE + MAX_TEXT + 1024
READ_BLOCK = 64 << 10
SESSION_EXPIRY = 7 * 86_400  # seconds


class PacketSocket:
    """The socket that paho is given. It reads ahead, and passes on only packets that paho can safely take.

    No packet is longer than MAX_PACKET, no message has properties, and the first packet answers the login.
    """

    def __init__(self, settings: MqttSettings) -> None:
        self._link = link = open_socket(settings)
        self.fileno = link.fileno
        self.close = link.close
        self.setblocking = link.setblocking
        self._settings = settings
        self._five = settings.protocol == "5"
        self.unsent = bytearray()
        self._answered = False
        self._waiting = False  # whether the last read from the broker brought nothing
        self._ahead = bytearray()  # read from the broker; starts where a packet starts
        self._packet = bytearray()  # what paho has yet to read of one packet
        self._excess = 0  # bytes of an overlong packet that are still to come, and to be dropped

    def pending(self) -> bool:
        """Whether there are bytes to read that `select` cannot see: read ahead, or decrypted."""
        ready = (self._packet or self._ahead) and not self._waiting
        return bool(ready or getattr(self._link, "pending", int)())

    def read_messages(self) -> list[packets.Incoming]:
        """The messages that come next, up to a packet that is for paho."""
        if self._packet or not self._answered:
            return []
        if not self._ahead:
            with contextlib.suppress(OSError):  # paho meets it too, and knows what to do
                self._read_block()
        messages, end = packets.leading_messages(bytes(self._ahead), 0, self._five)
        del self._ahead[:end]
        return messages

    def recv(self, size: int) -> bytes:
        if self._excess:  # paho gets a byte for each block dropped, or it would take the broker for dead
            self._read_block()
            size = 1
        if not self._packet:
            while not (found := packets.first_packet(self._ahead, MAX_PACKET)):
                self._read_block()
            start, end = found
            body = self._ahead[start : min(end, start + MAX_PACKET)]
            self._packet += packets.without_properties(self._ahead[0], body, self._five)
            self._excess = max(0, end - len(self._ahead))
            del self._ahead[:end]
        data = bytes(self._packet[:size])
        del self._packet[:size]
        return data

    def send(self, data: bytes) -> int:
        """Takes all of it, so two writers' packets never mix. What cannot leave yet waits in `unsent`."""
        self.unsent += data
        with contextlib.suppress(OSError):  # a lasting one ends the next read too, which finds the cause
            while self.unsent:
                del self.unsent[: self._link.send(self.unsent)]
        return len(data)

    def _read_block(self) -> None:
        self._waiting = True
        if not (data := self._link.recv(READ_BLOCK) if self._answered else self._read_answer()):
            raise ConnectionError("the broker hung up")
        self._waiting = False
        self._ahead += data[self._excess :]
        self._excess = max(0, self._excess - len(data))

    def _read_answer(self) -> bytes:
        """Under TLS 1.3, a refusal of our certificate comes only now. paho would swallow an OSError."""
        cause = None
        data = b""
        try:
            data = self._link.recv(1)
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except OSError as error:
            cause = tls_refusal(error, self._settings)
        self._answered = True
        if data and data[0] == packets.CONNACK:
            return data
        self.close()
        raise Outage(cause or no_answer(data, self._settings))


class BulkClient(Client):
    settings: MqttSettings

    @property
    def has_input(self) -> bool:
        """Whether `loop_read` has something to read that `select` cannot see."""
        return isinstance(link := self.socket(), PacketSocket) and link.pending()

    def read_messages(self) -> list[packets.Incoming]:
        """The messages that come next, up to a packet that is for `loop_read`. They get no callback."""
        return link.read_messages() if isinstance(link := self.socket(), PacketSocket) else []

    def write_packets(self, data: bytes) -> None:
        """Send whole packets that get no answer. `publish` and `ack` would cost a write each."""
        if isinstance(link := self.socket(), PacketSocket):
            link.send(data)

    def want_write(self) -> bool:
        return super().want_write() or (isinstance(link := self.socket(), PacketSocket) and bool(link.unsent))

    def loop_write(self) -> MQTTErrorCode:
        self.write_packets(b"")  # for what is unsent
        return super().loop_write()

    def _create_socket(self) -> Any:
        """No public call gives paho a socket, and its own bounds no read and tells no refusal's cause."""
        return PacketSocket(self.settings)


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
    options: dict[str, Any] = {}
    if settings.protocol == "5":
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call, unused-ignore]
        # No MaximumPacketSize: a long message would go uncounted, and mosquitto 2.0 can stall behind it.
        properties.SessionExpiryInterval = SESSION_EXPIRY if settings.persistent else 0
        options = {"clean_start": not settings.persistent, "properties": properties}
    try:
        if settings.username is not None:
            client.username_pw_set(settings.username, password(settings))
        client.connect(settings.host, settings.port, settings.keepalive, **options)
    except LoginError as error:
        raise Outage(str(error)) from None
