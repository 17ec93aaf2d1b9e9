"""What a broker allows. Only MQTT 5 has it say so: under 3.1.1 it hangs up on whatever it does not."""

import contextlib
import math
import os
import time
from dataclasses import dataclass, replace

from agent.config import MqttSettings
from agent.inputs.worker import Outage
from agent.mqtt.client import connect, make_client

ANSWER_WITHIN = 2.0


@dataclass(frozen=True)
class Limits:
    packet: float = math.inf  # bytes
    qos: int = 1
    retain: bool = True
    keepalive: int = 65_535
    in_flight: int = 65_535
    wildcards: bool = True
    shared: bool = True


def stated(connack: object) -> Limits:
    """From the properties of a CONNACK."""
    return Limits(
        packet=getattr(connack, "MaximumPacketSize", Limits.packet),
        qos=min(1, getattr(connack, "MaximumQoS", 1)),
        retain=bool(getattr(connack, "RetainAvailable", True)),
        keepalive=getattr(connack, "ServerKeepAlive", 0) or Limits.keepalive,
        in_flight=getattr(connack, "ReceiveMaximum", Limits.in_flight),
        wildcards=bool(getattr(connack, "WildcardSubscriptionAvailable", True)),
        shared=bool(getattr(connack, "SharedSubscriptionAvailable", True)),
    )


def ask(settings: MqttSettings) -> Limits:
    """Log in for a moment under MQTT 5, with no will and no session. Raises Outage if there is no socket."""
    settings = replace(settings, protocol="5", persistent=False)
    client = make_client(settings, f"icid-limits-{os.urandom(4).hex()}")
    answers: list[Limits] = []
    client.on_connect = lambda _c, _u, _f, _reason, properties: answers.append(stated(properties))
    connect(client, settings)
    socket, deadline = client.socket(), time.monotonic() + ANSWER_WITHIN
    try:
        with contextlib.suppress(Outage):  # the login proper meets it too, and reports it
            while not answers and (left := deadline - time.monotonic()) > 0 and not client.loop(left):
                pass
            client.disconnect()
    finally:
        if socket:
            socket.close()
    return answers[0] if answers else Limits()
