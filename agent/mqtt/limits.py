"""What a broker allows, as it says or as a test finds out.

Only MQTT 5 has it say so. Under 3.1.1 it hangs up on what it does not allow, or drops it without a word.
"""

import contextlib
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from agent.config import MqttSettings
from agent.inputs.worker import Outage
from agent.mqtt.client import connect, make_client

ANSWER_WITHIN = 2.0
# One lost payload is no proof of its size, as a busy broker may drop any message at QoS 0.
TRIES = 3
# How long after its acknowledgement a broker may take to pass a message on.
ECHO_WITHIN = 2.0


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
    socket = client.socket()
    deadline = time.monotonic() + ANSWER_WITHIN
    try:
        with contextlib.suppress(Outage):  # the login proper meets it too, and reports it
            while not answers and (left := deadline - time.monotonic()) > 0 and not client.loop(left):
                pass
            client.disconnect()
    finally:
        if socket:
            socket.close()
    return answers[0] if answers else Limits()


class SizeTest:
    """Finds out whether the broker passes on a payload of some size, where it drops one without a word.

    The agent reads its own info. It sends that padded with spaces, and then as it is. If only the second
    comes back, the first was too large. If neither does, the agent may not read it, and nothing is
    concluded, unless its far shorter status does come back.
    """

    def __init__(self, send: Callable[[str, str], None]) -> None:
        """`send` publishes two payloads as the info, and has `acknowledged` called afterwards."""
        self._send = send
        self.passes = 0  # the most bytes that are taken to pass
        self.size = 0  # under test; 0 for none
        self.too_large: int | None = None  # the fewest bytes that were dropped
        self.hears_status = False
        self._readable = False  # whether the info has ever come back
        self._info = ""
        self._misses = 0  # tries in which only the plain info came back
        self._padded_came = False
        self._deadline: float | None = None

    def start(self, size: int, info: str) -> None:
        self.size = size
        self._info = info + " "  # the space tells it from the info proper
        self._misses = 0
        self._padded_came = False
        self._try()

    def _try(self) -> None:
        self._deadline = None
        self._send(self._info.ljust(max(self.size, len(self._info) + 1)), self._info)

    def acknowledged(self) -> None:
        may_echo = self._readable or self.hears_status
        self._deadline = time.monotonic() + (ECHO_WITHIN if may_echo else 0.0)

    def hear(self, payload: bytes) -> None:
        self._readable = True
        if not self.size or not payload.endswith(b" "):
            return
        if len(payload) > len(self._info):
            self._padded_came |= len(payload) >= self.size
        elif self._padded_came:
            self.passes = self.size
            self.size = 0
        else:
            self._misses += 1
            if self._misses < TRIES:
                self._try()
            else:
                self.too_large = self.size
                self.size = 0

    @property
    def in_doubt(self) -> bool:
        """Whether the broker seems to drop even the info."""
        return self.passes > 0 and self.hears_status and not self._readable

    @property
    def running(self) -> bool:
        if self.size and self._deadline is not None and time.monotonic() >= self._deadline:
            self.passes = self.size
            self.size = 0
        return self.size > 0
