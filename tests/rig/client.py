"""An MQTT client that keeps all that it hears, and can publish as a device would."""

import json
from dataclasses import dataclass

from paho.mqtt.client import CallbackAPIVersion, Client, topic_matches_sub

from tests.rig.waiting import PATIENCE, wait_for


def _refuse_constant(name):
    raise AssertionError(f"{name} is not JSON")


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    qos: int
    retain: bool

    @property
    def value(self):
        """An object or a list as strict JSON, anything else as text."""
        text = self.payload.decode(errors="replace")
        return json.loads(text, parse_constant=_refuse_constant) if text.startswith(("{", "[")) else text


class Subscriber:
    """Subscribed by the time it is made, and again after each reconnect.

    `prepare(client)` may set up TLS; `options` go to paho's Client (client_id, transport, protocol, …).
    """

    def __init__(self, broker, topic="icid/#", login=None, prepare=None, **options):
        self._heard = []
        self._subscribed = False
        self.client = Client(CallbackAPIVersion.VERSION2, **options)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        self.client.on_disconnect = lambda *_: setattr(self, "_subscribed", False)
        self.client.on_message = lambda _client, _data, m: self._heard.append(
            Message(m.topic, m.payload, m.qos, bool(m.retain))
        )
        self.client.reconnect_delay_set(0.05, 0.2)
        if login:
            self.client.username_pw_set(*login)
        if prepare:
            prepare(self.client)
        self.client.connect(broker.host, broker.port)
        self.client.loop_start()
        try:
            self.wait_until_subscribed()
        except AssertionError:
            self.close()
            raise

    def wait_until_subscribed(self):
        wait_for(lambda: self._subscribed, "the test's own subscription")

    def messages(self, topic="#"):
        return [message for message in self._heard[:] if topic_matches_sub(topic, message.topic)]

    def values(self, topic):
        return [message.value for message in self.messages(topic)]

    def wait_for(self, topic, condition=lambda value: True, timeout=PATIENCE):
        """The first value on `topic`, past or future, that meets `condition`."""
        return wait_for(
            lambda: [value for value in self.values(topic) if condition(value)],
            lambda: f"a message on {topic}; the latest were {self.values(topic)[-3:]}",
            timeout,
        )[0]

    def forget(self):
        self._heard.clear()

    def publish(self, topic, *payloads, qos=1, retain=False):
        """Returns once the broker has them all. A dict goes as JSON."""
        sent = [
            self.client.publish(topic, json.dumps(p) if isinstance(p, dict) else p, qos, retain)
            for p in payloads
        ]
        wait_for(lambda: all(message.is_published() for message in sent), f"the broker to take {topic}")

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
