"""The devices that have announced themselves: which get a stream, under what name, and which are offline.

Announcements are stored, as a broker may lose them, and delivers what it kept for us before it repeats them.
"""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase

from agent import topics
from agent.config import Config, StreamSettings
from agent.config.kinds import NotSet
from agent.config.settings import MAX_STREAMS
from agent.device_classes import names_an_alarm
from agent.discovery.announcements import Announcements
from agent.discovery.device import ASIDE, NO_MEASUREMENT, DeviceSettings, settings_of
from agent.discovery.entity import Entity, Payload, Source
from agent.logs import log

FILE, MAX_FILE = "devices.json", 64 << 20
MOST_DEVICES = 500  # with a stream; those with an alarm come first
MAX_NAME_BYTES = 100
# Zigbee2MQTT sends a new device's state right after its announcement, and does not retain it.
AHEAD = "zigbee2mqtt/+"
LONGEST_AVAILABILITY = 16 << 10  # bytes of such a message


class House:
    """Without `discover` it is empty."""

    def __init__(self, config: Config, stored: bytes | None = None) -> None:
        self.announcements = Announcements(
            config.discover.prefix if config.discover else topics.DISCOVERY_ROOT
        )
        self.revision = 0  # rises with all that is to be stored
        self.stirred: set[str] = set()  # topics of availability that have had news; the caller empties it
        self.config = config
        self._is_built = False
        self._streams: dict[str, DeviceSettings] = {}
        self._unwatched: dict[str, str] = {}
        self._unreadable: dict[str, DeviceSettings] = {}
        self._known: dict[
            str, tuple[list[Entity], DeviceSettings]
        ] = {}  # by id, so as not to work it out again
        self._availability: dict[str, set[Source]] = {}  # by topic
        self._availability_wildcards: list[str] = []
        self._bridges: set[str] = set()  # such topics that speak for more than one device
        self._said: dict[str, Payload] = {}  # the last word on each such topic, the latest last
        self._retained: set[str] = set()  # announcements that the broker is known to have kept
        self._repeated: set[str] = set()  # those that have come on this connection
        if stored:
            self._restore(stored)

    def configure(self, config: Config) -> None:
        old, self.config = self.config.discover, config
        self._is_built = False
        self._known = {}
        if config.discover and not (old and old.prefix == config.discover.prefix):
            self.announcements = Announcements(config.discover.prefix)

    @property
    def is_on(self) -> bool:
        return self.config.discover is not None

    @property
    def has_changed(self) -> bool:
        """Whether `streams` may differ from when it was last asked for."""
        return not self._is_built

    def is_announcement(self, topic: str) -> bool:
        return self.is_on and self.announcements.is_announcement(topic)

    def hear(self, topic: str, payload: bytes, retained: bool = False) -> None:
        """Any message. It is of use if it is an announcement, or says who is online."""
        if self.is_announcement(topic):
            return self._hear_announcement(topic, payload, retained)
        self._build()
        matching = [each for each in self._availability_wildcards if topics.captures(each, topic) is not None]
        for pattern in [topic] * (topic in self._availability) + matching:
            message = Payload(payload[:LONGEST_AVAILABILITY])
            if any(each.read(message) is not None for each in self._availability[pattern]):
                self._said.pop(pattern, None)
                self._said[pattern] = message
                self.stirred.add(pattern)

    def _hear_announcement(self, topic: str, payload: bytes, retained: bool) -> None:
        if self.announcements.take(topic, payload):
            self._is_built = False
            self.revision += 1
        if topic not in self.announcements.payloads:
            self._retained.discard(topic)
            self._repeated.discard(topic)
            return
        self._repeated.add(topic)
        if retained and topic not in self._retained:
            self._retained.add(topic)
            self.revision += 1

    # Devices that have left without our hearing of it

    def reconnected(self) -> None:
        self._repeated.clear()

    def forget_withdrawn(self, broker_remembers: bool) -> None:
        """Once the broker has repeated what it retains: the rest was removed, unless it has lost it."""
        if missing := self._retained - self._repeated:
            self.revision += 1
            self._retained -= missing
            if broker_remembers and self._repeated:
                self._forget(missing)

    def forget_if_unannounced(self, device: str) -> None:
        if self._repeated.isdisjoint(own := self.announcements.topics_of(device)):
            self._forget(own)

    def _forget(self, announced_on: Iterable[str]) -> None:
        for topic in sorted(announced_on):
            self._hear_announcement(topic, b"", False)

    # Streams

    @property
    def streams(self) -> dict[str, DeviceSettings]:
        self._build()
        return self._streams

    @property
    def unwatched(self) -> dict[str, str]:
        """The devices without a stream, and why."""
        self._build()
        return self._unwatched

    @property
    def unreadable(self) -> dict[str, DeviceSettings]:
        """The devices, with a stream or without, of which some entity cannot be read."""
        self._build()
        return self._unreadable

    @property
    def filters(self) -> frozenset[str]:
        """All that is to be subscribed to."""
        readings = (topic for device in self.streams.values() for topic in device.filters)
        wanted = *self.announcements.filters, AHEAD, *readings, *self._availability
        return frozenset(wanted if self.is_on else ())

    def _build(self) -> None:
        if self._is_built:
            return
        self._is_built = True
        by_device: dict[str, list[Entity]] = {}
        for entity in self.announcements.entities() if self.is_on else ():
            by_device.setdefault(entity.device, []).append(entity)
        self._known = {key: (own, self._settings_of(own)) for key, own in by_device.items()}
        sharers = Counter(topic for own in by_device.values() for topic in _availability_topics(own))
        self._bridges = {
            topic for topic, count in sharers.items() if count > 1 or "bridge" in topic.split("/")
        }

        self._streams, self._unwatched, self._unreadable = {}, {}, {}
        room = min(MOST_DEVICES, MAX_STREAMS - len(self.config.streams))
        devices = {name: self._known[key][1] for key, name in self._names(by_device).items()}
        for name in sorted(devices, key=lambda name: (not devices[name].alarms, name)):
            device = devices[name]
            if device.unreadable:
                self._unreadable[name] = device
            if not device.fields:
                self._unwatched[name] = _why_unwatched(device)
            elif len(self._streams) >= room:
                self._unwatched[name] = f"there is room for {room} devices"
            else:
                is_own = bool(_availability_topics(device.entities.values()) - self._bridges)
                self._streams[name] = replace(device, says_when_offline=is_own)
        self._streams = dict(sorted(self._streams.items(), key=lambda each: each[0].casefold()))
        self._follow_availability()

    def _settings_of(self, entities: list[Entity]) -> DeviceSettings:
        if (known := self._known.get(entities[0].device)) and known[0] == entities:
            return known[1]
        config, names = self.config, {_announced_name(entities), _plain_name(entities)}
        unwanted = [each.casefold() for each in config.discover.leave_out] if config.discover else []
        configured = config.streams.items()

        def why_not(field: str, entity: Entity, is_alarm: bool) -> str | None:
            spellings = [each.casefold() for name in names for each in (name, f"{name}.{field}")]
            if any(each == other or fnmatchcase(each, other) for each in spellings for other in unwanted):
                return "named in leave_out"
            rivals = (name for name, stream in configured if _reads(stream, entity, is_alarm))
            return next((f"the stream {name} reads its topic" for name in rivals), None)

        alert_on = "unusual" if isinstance(config.alert_on, NotSet) else config.alert_on
        inherited = StreamSettings(detector=config.detector, alert_on=alert_on, remind=config.remind)
        return settings_of(entities, inherited, why_not)

    def _names(self, by_device: dict[str, list[Entity]]) -> dict[str, str]:
        """By id. Streams that would share a name each get a code after it, whichever came first."""
        names = {key: _plain_name(own) for key, own in by_device.items()}
        uses = Counter((name, bool(self._known[key][1].fields)) for key, name in names.items())
        uses.update((name, True) for name in ("all", *self.config.streams))

        def is_alone(key: str, name: str) -> bool:
            if self._known[key][1].fields:
                return uses[name, True] == 1
            return uses[name, False] == 1 and (not uses[name, True] or name in self.config.streams)

        return {key: name if is_alone(key, name) else f"{name} {_code(key)}" for key, name in names.items()}

    # Who is offline

    def _follow_availability(self) -> None:
        self._availability = {}
        for device in self._streams.values():
            for each in (each for entity in device.entities.values() for each in entity.availability):
                self._availability.setdefault(each.topic, set()).add(each)
        self._availability_wildcards = list(filter(topics.is_wildcard, self._availability))
        self._said = {topic: said for topic, said in self._said.items() if topic in self._availability}

    def has_word_of(self, device: DeviceSettings, among: Iterable[str] | None = None) -> bool:
        """Whether one of these topics, or any, has said if it is online."""
        own = _availability_topics(device.entities.values())
        return not own.isdisjoint(self._said if among is None else among)

    def offline(self, device: DeviceSettings) -> str | None:
        """None if it is online, else its bridge's name, or "" for itself. One alarm away is enough."""
        causes = {name: self._offline_on(each) for name, each in device.entities.items() if each.availability}
        if not all(causes.values()) and not any(causes.get(name) for name in device.alarms):
            return None
        found = sorted({topic for some in causes.values() for topic in some})
        return next((_bridge_name(topic) for topic in found if topic in self._bridges), "" if found else None)

    def _offline_on(self, entity: Entity) -> list[str]:
        """The topics by which it is offline."""
        said = {e.topic: e.read(self._said[e.topic]) for e in entity.availability if e.topic in self._said}
        offline = [topic for topic, is_online in said.items() if is_online == 0]
        if entity.availability_mode == "all" or not offline:
            return offline
        # Nothing passes a bridge that is dead, whatever it last said of the device.
        if bridges := [topic for topic in offline if topic in self._bridges]:
            return bridges if entity.availability_mode != "any" or 1 not in said.values() else []
        if entity.availability_mode == "any":
            return [] if 1 in said.values() else offline
        latest = next(topic for topic in reversed(self._said) if topic in said)
        return offline if latest in offline else []

    # Storing

    def export(self) -> bytes:
        facts = {"announcements": self.announcements.payloads, "retained": sorted(self._retained)}
        return json.dumps(facts, separators=(",", ":")).encode()

    def _restore(self, stored: bytes) -> None:
        try:
            facts = json.loads(stored)
            for topic, payload in facts["announcements"].items():
                if self.is_announcement(topic):
                    self.announcements.take(topic, payload.encode(errors="replace"))
            self._retained = set(facts["retained"]) & self.announcements.payloads.keys()
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            log.error("%s is corrupt; devices are watched again as they announce themselves", FILE)


def stored_streams(config: Config) -> dict[str, StreamSettings]:
    """For a caller that does not hold the state folder."""
    try:
        with open(config.state_dir / FILE, "rb") as file:
            return dict(House(config, file.read(MAX_FILE)).streams) if config.discover else {}
    except OSError:
        return {}


def _availability_topics(entities: Iterable[Entity]) -> set[str]:
    return {each.topic for entity in entities for each in entity.availability}


def _announced_name(entities: list[Entity]) -> str:
    return next((each.device_name for each in reversed(entities) if each.device_name), entities[0].device)


def _plain_name(entities: list[Entity]) -> str:
    """One level of a topic."""
    name = "".join(filter(str.isprintable, re.sub(r"[/+#\s]+", " ", _announced_name(entities))))
    name = name.encode()[:MAX_NAME_BYTES].decode(errors="ignore").strip()
    return name if name.strip(".") else "device"


def _reads(stream: StreamSettings, entity: Entity, is_alarm: bool) -> bool:
    """Whether a configured stream takes its place. A wildcard that would pass over an alarm does not."""
    for pattern in map(topics.unshared, stream.filters if entity.topic else ()):
        if not topics.is_wildcard(pattern):
            if topics.captures(entity.topic, pattern) is not None:
                return True
        elif topics.captures(pattern, entity.topic) is not None:
            if stream.fields:
                return not is_alarm or (entity.key or "value") in stream.fields
            return not is_alarm or names_an_alarm(entity.key or topics.last_name(entity.topic))
    return False


def _why_unwatched(device: DeviceSettings) -> str:
    by_config = (why for why in device.left_out.values() if why not in (ASIDE, NO_MEASUREMENT))
    return next(by_config, "it cannot be read" if device.unreadable else "it has no sensor that alerts")


def _code(device: str) -> str:
    return hashlib.sha256(ascii(device).encode()).hexdigest()[:6]


def _bridge_name(topic: str) -> str:
    """
    >>> [_bridge_name(each) for each in ("zigbee2mqtt/bridge/state", "home/OMG/LWT", "zw/_CLIENTS/GW/status")]
    ['zigbee2mqtt', 'home/OMG', 'zw/GW']
    """
    levels = (level for level in topic.split("/")[:-1] if level not in ("bridge", "+") and level[:1] != "_")
    return "/".join(levels)[:MAX_NAME_BYTES] or topic[:MAX_NAME_BYTES]
