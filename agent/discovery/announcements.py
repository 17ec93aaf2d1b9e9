"""All that devices have announced, by topic."""

import json
from collections import Counter
from dataclasses import replace
from typing import Any

from agent.discovery import home_assistant, tasmota
from agent.discovery.entity import BadAnnouncement, Entity, plain_text, without_device
from agent.discovery.home_assistant import Announced
from agent.discovery.terms import Number, Switch, walk

MAX_MESSAGE = 256 * 1024  # bytes
MAX_ENTITIES = 10_000
MAX_STORED = 8_000_000  # bytes of topics and payloads
MAX_TERMS = 200_000  # of all templates. A term takes about fifty times the memory of its text
ORDINARY_SHARE = 0.9  # of each. The rest is kept for messages with an alarm

_COMPONENTS = (*home_assistant.PLATFORMS, "device")


class Announcements:
    def __init__(self, prefix: str) -> None:
        # To subscribe to. They are narrow, since a broker drops what a client is too far behind with.
        self.filters: frozenset[str] = frozenset(
            [f"{prefix}/{component}/{levels}/config" for component in _COMPONENTS for levels in ("+", "+/+")]
            + [f"{tasmota.ROOT}/+/config", f"{tasmota.ROOT}/+/sensors"]
        )
        self.skipped = 0  # messages that were bad, huge or over a bound
        self.last_skipped = ""  # the topic and the cause
        self.over_bound = 0  # of those, the ones that there was no room for
        self.payloads: dict[str, str] = {}  # all that `take` must be given again to restore this
        self._prefix = prefix
        # By topic, the most lately changed last. A Tasmota device's are under that of its `config`.
        self._announced: dict[str, Announced] = {}
        self._used: Counter[tuple[str, bool]] = Counter()  # by bound, and whether for an alarm
        self._joined: tuple[list[Entity], dict[str, list[str]]] | None = None

    def is_announcement(self, topic: str) -> bool:
        return bool(self._levels(topic) or _tasmota_topics(topic))

    def take(self, topic: str, payload: bytes) -> bool:
        """Whether the entities have changed. An empty payload removes. It never raises."""
        if not self.is_announcement(topic):
            return False
        try:
            if len(payload) > MAX_MESSAGE:
                raise BadAnnouncement(f"over {MAX_MESSAGE // 1024} KiB")
            return self._take(topic, payload.decode(errors="replace").strip())
        except (BadAnnouncement, RecursionError) as error:
            self.skipped += 1
            cause = error if isinstance(error, BadAnnouncement) else "too deeply nested"
            self.last_skipped = f"{plain_text(topic)}: {cause}"
            return False

    def entities(self) -> list[Entity]:
        """The most lately changed last."""
        return list(self._join()[0])

    def topics_of(self, device: str) -> list[str]:
        """Where it was announced."""
        return list(self._join()[1].get(device, ()))

    def _levels(self, topic: str) -> list[str]:
        """Those between Home Assistant's prefix and `config`, if it is such a topic."""
        if not (topic.startswith(f"{self._prefix}/") and topic.endswith("/config")):
            return []
        levels = topic[len(self._prefix) + 1 :].split("/")[:-1]
        return levels if len(levels) in (2, 3) and levels[0] in _COMPONENTS and all(levels) else []

    def _take(self, topic: str, text: str) -> bool:
        if text == self.payloads.get(topic, ""):
            return False
        topics = _tasmota_topics(topic) or [topic]
        before = {each: self.payloads[each] for each in topics if each in self.payloads}
        after = {each: kept for each, kept in (before | {topic: text}).items() if kept}
        old = self._announced.get(topics[0], Announced())
        new: Announced | None
        if len(topics) > 1:
            mac = plain_text(topic.split("/")[-2])
            config, sensors = (_parsed(after[each]) if each in after else None for each in topics)
            new = Announced(tasmota.entities(mac, config, sensors), (mac,))
        else:
            new = home_assistant.read(self._levels(topic), _parsed(text)) if text else Announced()
            if new is None:
                return False
            after = after if new.entities else {}
        self._make_room(_cost(old, before), _cost(new, after))
        if new == old and new.entities:
            self.payloads.update(after)
            return False
        for each in topics:
            self.payloads.pop(each, None)
        self.payloads.update(after)
        self._announced.pop(topics[0], None)
        if new.entities:
            self._announced[topics[0]] = new
        self._joined = None
        return bool(old.entities or new.entities)

    def _make_room(self, freed: Counter[tuple[str, bool]], needed: Counter[tuple[str, bool]]) -> None:
        used = self._used - freed + needed
        for what, most in (("entities", MAX_ENTITIES), ("bytes", MAX_STORED), ("terms", MAX_TERMS)):
            ordinary = used[what, False]
            if ordinary > ORDINARY_SHARE * most or ordinary + used[what, True] > most:
                self.over_bound += 1
                raise BadAnnouncement("there is no room for more announcements")
        self._used = used

    def _join(self) -> tuple[list[Entity], dict[str, list[str]]]:
        """The entities, and the topics by device, once the messages about one device have met."""
        if self._joined is not None:
            return self._joined
        devices = _devices([each.aliases for each in self._announced.values()])
        names = {
            devices[e.device]: e.device_name
            for a in self._announced.values()
            for e in a.entities
            if e.device_name
        }
        entities: dict[str, Entity] = {}
        topics: dict[str, list[str]] = {}
        for topic, announced in self._announced.items():
            device = devices[announced.aliases[0]]
            topics.setdefault(device, []).extend(_tasmota_topics(topic) or [topic])
            for entity in announced.entities:
                # An entity that has moved to another topic may still be retained at the old one.
                entities.pop(entity.id, None)
                name = (
                    entity.name if entity.device_name else without_device(entity.name, names.get(device, ""))
                )
                is_same = (device, name) == (entity.device, entity.name)
                entities[entity.id] = entity if is_same else replace(entity, device=device, name=name)
        self._joined = list(entities.values()), topics
        return self._joined


def _tasmota_topics(topic: str) -> list[str]:
    """Both of a device's topics, if this is one of them."""
    device, _, last = topic.rpartition("/")
    root, _, mac = device.rpartition("/")
    is_one = root == tasmota.ROOT and mac and last in ("config", "sensors")
    return [f"{device}/config", f"{device}/sensors"] if is_one else []


def _parsed(text: str) -> dict[str, Any]:
    try:
        message = json.loads(text, strict=False)
    except ValueError:
        raise BadAnnouncement("not JSON") from None
    if not isinstance(message, dict):
        raise BadAnnouncement("not a JSON object")
    return message


def _cost(announced: Announced, payloads: dict[str, str]) -> Counter[tuple[str, bool]]:
    """A Tasmota message that waits for its other half counts as an entity."""
    has_alarm = any(entity.is_alarm for entity in announced.entities)
    size = sum(len((topic + text).encode(errors="replace")) for topic, text in payloads.items())
    count = len(announced.entities) or len(payloads)
    reads = [entity.read for entity in announced.entities]
    reads += [each.read for entity in announced.entities for each in entity.availability]
    distinct = {id(read.term): read.term for read in reads if isinstance(read, Number | Switch)}
    terms = len(reads) + sum(1 for term in distinct.values() for _ in walk(term))
    return Counter({("entities", has_alarm): count, ("bytes", has_alarm): size, ("terms", has_alarm): terms})


def _devices(lists: list[tuple[str, ...]]) -> dict[str, str]:
    """By the first of each list of aliases, its device's id. A list joins those whose first alias it holds.

    So two devices that both list their gateway's address stay apart. The id does not depend on the order of
    the messages, which a broker does not keep.
    """
    neighbours: dict[str, list[str]] = {aliases[0]: [] for aliases in lists}
    for first, *others in set(lists):
        for other in neighbours.keys() & others:
            neighbours[first].append(other)
            neighbours[other].append(first)
    devices: dict[str, str] = {}
    # The fullest list names the device.
    for first, *_ in sorted(set(lists), key=lambda aliases: (-len(aliases), aliases)):
        waiting = [first]
        while waiting:
            if (alias := waiting.pop()) not in devices:
                devices[alias] = first
                waiting += neighbours[alias]
    return devices
