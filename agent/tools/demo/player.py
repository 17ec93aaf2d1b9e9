"""Plays readings down the serial cable, while an ordinary MQTT subscriber follows what the agent says.

That keeps the player from getting so far ahead that the agent has to drop any. The subscriber clears the
agent's retained messages afterwards.
"""

import itertools
import json
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from agent.errors import Failure
from agent.tools.demo.daemon import Daemon

_ANSWER_SECONDS = 10.0
_POLL_SECONDS = 0.02
_BATCH = 50
# Readings in flight. More than a default warm-up, during which no score tells of progress.
_LEAD = 1000
# Health comes about once a second at first, so this long without news means that none is due.
_QUIET_SECONDS = 3.0
_START_SECONDS = 60.0


class Subscriber:
    """What the agent called `name` has said so far about its one stream.

    It has no thread: messages arrive only while `wait` runs.
    """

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


def play(readings: Iterable[Mapping[str, object]], daemon: Daemon, subscriber: Subscriber) -> int:
    """Sends each reading as a line of JSON, waits until the agent has had them all, and counts them."""

    def listening() -> bool:
        daemon.require_running()
        return subscriber.status == "online" and subscriber.state != "disconnected"

    def catch_up(target: int) -> None:
        while (taken := subscriber.samples + subscriber.lost) < target:
            daemon.require_running()
            if not subscriber.wait(lambda: subscriber.samples + subscriber.lost > taken, _QUIET_SECONDS):
                return

    # Opening a port discards what was written to it before.
    if not subscriber.wait(listening, _START_SECONDS):
        raise Failure("the agent did not come online; its log is above")
    sent = asked = 0
    remaining = iter(readings)
    while batch := list(itertools.islice(remaining, _BATCH)):
        daemon.send("".join(json.dumps(reading) + "\n" for reading in batch).encode())
        sent += len(batch)
        if sent - asked >= _LEAD:
            catch_up(asked)
            asked = sent
    catch_up(sent)
    return sent
