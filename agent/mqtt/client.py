"""A paho client set up from the config, which reads and writes in bulk.

`_create_socket` is the one private part of paho in use. tests/agent/mqtt/test_paho_private.py checks it.
"""

from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from agent.config import MqttSettings
from agent.config.login import LoginError, password
from agent.inputs.worker import Outage
from agent.mqtt.packet_socket import PacketSocket
from agent.mqtt.packets import Incoming

SESSION_EXPIRY = 7 * 86_400  # seconds


class BulkClient(Client):
    settings: MqttSettings

    @property
    def has_input(self) -> bool:
        """Whether `loop_read` has something to read that `select` cannot see."""
        return isinstance(link := self.socket(), PacketSocket) and link.pending()

    def read_messages(self) -> list[Incoming]:
        """The messages that come next, up to a packet that is for `loop_read`. They get no callback."""
        return link.read_messages() if isinstance(link := self.socket(), PacketSocket) else []

    def write_packets(self, packets: bytes) -> None:
        """Send whole packets that get no answer. `publish` and `ack` would cost a write each."""
        if isinstance(link := self.socket(), PacketSocket):
            link.send(packets)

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
