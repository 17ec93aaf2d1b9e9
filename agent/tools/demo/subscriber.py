"""An ordinary MQTT subscriber that follows one agent, and clears its retained messages afterwards.

It has no thread: messages arrive only while `wait` runs.
"""

import json
import time
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from agent.errors import Failure

_ANSWER_SECONDS = 10.0
_POLL_SECONDS = 0.02


class Subscriber:
    """What the agent called `name` has said so far about its one stream."""

    def __init__(self, host: str, port: int, name: str, on_alert: Callable[[str], None]) -> None:
        self.status = ""
        self.state = "disconnected"
        self.progress = 0.0
        self.alerts = 0
        self.scores = 0
        self.samples = 0
        self.lost = 0
        self._where = f"the broker at {host}:{port}"
        self._on_alert = on_alert
        self._filter = f"icid/{name}/#"
        self._retained: set[str] = set()
        self._answers: list[ReasonCode] = []
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_connect = lambda _c, _u, _flags, code, _p: self._answers.append(code)
        self._client.on_subscribe = lambda _c, _u, _mid, codes, _p: self._answers.extend(codes)
        self._client.on_message = self._receive
        try:
            self._client.connect(host, port)
        except (OSError, ValueError) as error:
            raise Failure(f"cannot reach {self._where}: {error}") from error
        self._expect_consent("a login without a password")
        self._client.subscribe(self._filter, qos=1)
        self._expect_consent(f"a subscription to {self._filter}")

    def wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Receives until `condition` holds, and says whether it did in time."""
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            if self._client.loop(_POLL_SECONDS) != MQTTErrorCode.MQTT_ERR_SUCCESS and not condition():
                raise Failure(f"{self._where} closed the connection")
        return True

    def close(self) -> None:
        """Call once the agent has stopped. Hears its last words, then leaves the broker as it was."""
        try:
            self.wait(lambda: self.status != "online", _ANSWER_SECONDS)
            self._client.on_message = None
            sent = [self._client.publish(topic, b"", qos=1, retain=True) for topic in self._retained]
            self.wait(lambda: all(m.rc or m.is_published() for m in sent), _ANSWER_SECONDS)
        finally:
            self._client.disconnect()

    def _expect_consent(self, request: str) -> None:
        if not self.wait(lambda: bool(self._answers), _ANSWER_SECONDS):
            raise Failure(f"{self._where} does not answer; is it an MQTT broker without TLS?")
        if (answer := self._answers.pop()).is_failure:
            raise Failure(f"{self._where} refused {request}: {answer}")

    def _receive(self, _client: Client, _userdata: Any, message: MQTTMessage) -> None:
        kind = message.topic.rpartition("/")[2]
        text = message.payload.decode(errors="replace")
        if kind not in ("alert", "score"):
            self._retained.add(message.topic)
        if not text:
            return
        if kind == "status":
            self.status = text
        elif kind == "alert":
            self.alerts += 1
            self._on_alert(text)
        elif kind == "score":
            self.scores += 1
            self.samples = max(self.samples, json.loads(text)["stop"])
        elif kind == "health":
            health = json.loads(text)
            self.state, self.progress = health["state"], health["progress"]
            self.samples = max(self.samples, health["samples"])
            self.lost = health["rejected"] + health["dropped"]
