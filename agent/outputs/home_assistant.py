"""Home Assistant's MQTT discovery: a device for each stream, with an alert, a score and a state entity.

A stream with limits also has a problem sensor, and with `commands` each has buttons. The agent has a device
too, whose sensor lists the open problems.
The entities read the agent's ordinary topics. Their ids depend on the agent's and the stream's names
alone, so what a user has renamed or automated outlives restarts and upgrades.
"""

import hashlib
import json
import re
from collections.abc import Container, Iterable, Iterator
from itertools import islice

from agent import __version__, topics
from agent.mqtt.link import Message
from agent.topics import DISCOVERY_ROOT

# Streams announced in one go. mosquitto drops what a subscriber is more than 1,000 messages behind with.
BATCH_SIZE = 100

_AGENT = ""  # stands for a stream's name in the device of the agent itself
_ATTRIBUTES = ("id", "summary", "time", "fields", "seen_before", "unusual", "priority", "problem")
_EVENT = ", ".join(["event_type=value_json.kind", *(f"{key}=value_json.get('{key}')" for key in _ATTRIBUTES)])
# By entity: its platform, the last level of the topic that it reads, and its own settings.
_ENTITIES: dict[str, tuple[str, str, dict[str, object]]] = {
    "alert": (
        "event",
        "alert",
        {
            "value_template": "{{ dict(" + _EVENT + ") | to_json }}",
            "qos": 1,
        },
    ),
    "score": (
        "sensor",
        "score",
        {
            "value_template": "{{ value_json.score }}",
            "json_attributes_template": "{{ dict(threshold=value_json.threshold) | to_json }}",
            "state_class": "measurement",
            "suggested_display_precision": 2,
        },
    ),
    "state": (
        "sensor",
        "health",
        {
            # The health of a deleted stream is an empty message.
            "value_template": "{{ value_json.state if value else None }}",
            "device_class": "enum",
            "options": ["learning", "watching", "silent", "disconnected"],
        },
    ),
    "problem": (
        "binary_sensor",
        "health",
        {
            "value_template": "{{ ('ON' if value_json.get('broken') else 'OFF') if value else None }}",
            "device_class": "problem",
        },
    ),
    "problems": (
        "sensor",
        "problems",
        {
            "value_template": "{{ value_json | count if value else None }}",
            "json_attributes_template": "{{ dict(problems=value_json if value else []) | to_json }}",
        },
    ),
    "ack": ("button", "command", {"name": "I know", "payload_press": "ack"}),
    "mute": ("button", "command", {"name": "Mute for 2 hours", "payload_press": "mute 2h"}),
    "unmute": ("button", "command", {"payload_press": "unmute"}),
    "fine": ("button", "command", {"name": "That was fine", "payload_press": "fine"}),
    "test": ("button", "command", {"name": "Send a test alert", "payload_press": "test"}),
}
_ALWAYS, _BUTTONS = ("alert", "score", "state"), ("ack", "mute", "unmute", "fine", "test")
# Home Assistant drops an event of a type that is not listed, and `icid-agent test` needs no key.
_KINDS, _LIMIT_KINDS = ["change", "silent", "resumed", "test"], ["limit", "recovered"]


class Discovery:
    """Which streams are still to be announced, and their messages."""

    def __init__(self, agent: str) -> None:
        self._agent = agent
        # The name has a level to itself, so that a broker's access list can tie it to the user.
        self._node = re.sub(r"[^A-Za-z0-9_-]", "_", agent)
        self._streams: dict[str, tuple[str, ...]] = {}  # with their entities
        self._waiting: dict[str, None] = {}

    def follow(
        self, streams: Iterable[str], limited: Container[str] = (), commands: bool = False
    ) -> frozenset[str]:
        """Note which streams there are now, and return all of their discovery topics."""
        new = {name: _ALWAYS + ("problem",) * (name in limited) + _BUTTONS * commands for name in streams}
        new[_AGENT] = ("problems",)
        old, self._streams = self._streams, new
        self._waiting = {name: None for name in new if name in self._waiting or new[name] != old.get(name)}
        return frozenset(self._topic(name, entity) for name in new for entity in new[name])

    @property
    def waiting(self) -> frozenset[str]:
        return frozenset(self._waiting)

    def put_first(self, streams: Iterable[str]) -> None:
        self._waiting = {name: None for name in streams if name in self._waiting} | self._waiting

    def start_again(self) -> None:
        """Those that still wait stay first, so that every stream gets its turn."""
        self._waiting |= dict.fromkeys(self._streams)

    def next_batch(self) -> Iterator[Message]:
        for name in list(islice(self._waiting, BATCH_SIZE)):
            del self._waiting[name]
            for entity in self._streams[name]:
                yield Message(self._topic(name, entity), json.dumps(self._settings(name, entity)))

    def _device_id(self, stream: str) -> str:
        """A hash, since ids allow few characters, and `a.b` must not become `a b`. No name holds a slash."""
        return "icid_" + hashlib.sha256(f"{self._agent}/{stream}".encode()).hexdigest()[:16]

    def _topic(self, stream: str, entity: str) -> str:
        return (
            f"{DISCOVERY_ROOT}/{_ENTITIES[entity][0]}/{self._node}/{self._device_id(stream)}_{entity}/config"
        )

    def _settings(self, stream: str, entity: str) -> dict[str, object]:
        platform, level, own = _ENTITIES[entity]
        if platform == "event":
            own = {"event_types": _KINDS + _LIMIT_KINDS * ("problem" in self._streams[stream]), **own}
        device, topic = self._device_id(stream), topics.own(self._agent, *filter(None, (stream, level)))
        return {
            "name": entity.capitalize(),
            "unique_id": f"{device}_{entity}",
            "command_topic" if platform == "button" else "state_topic": topic,
            "availability_topic": topics.own(self._agent, "status"),
            **own,
            **({"json_attributes_topic": topic} if "json_attributes_template" in own else {}),
            "device": {
                "identifiers": [device],
                "name": f"{self._agent} {stream}".strip(),
                "model": "icid-agent",
            },
            "origin": {"name": "icid-agent", "sw_version": __version__},
        }
