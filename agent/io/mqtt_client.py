"""A paho client set up from the config, and the reasons why it cannot connect."""

import contextlib
import socket

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agent.config import MqttSettings
from agent.io.worker import Outage


def make_client(settings: MqttSettings, client_id: str) -> Client:
    client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False, manual_ack=True)
    if settings.username is not None:
        client.username_pw_set(settings.username, settings.password)
    return client


def connect(client: Client, settings: MqttSettings) -> None:
    """Open the socket and ask to log in. Raises Outage with the cause."""
    try:
        client.connect(settings.host, settings.port, settings.keepalive)
    except (socket.gaierror, UnicodeError):
        raise Outage("cannot resolve the host name") from None
    except OSError as error:
        raise Outage(f"cannot connect: {error.strerror or error}") from None
    # Small packets must not wait for the acknowledgement of the one before.
    if isinstance(link := client.socket(), socket.socket):
        with contextlib.suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
