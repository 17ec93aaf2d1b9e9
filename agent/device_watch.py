"""Keeps a site's streams in step with the config and the house, for the daemon and `replay` alike."""

from collections import deque
from dataclasses import replace

from agent import topics
from agent.config import Config
from agent.discovery.device import DeviceSettings, EntityDecoder
from agent.discovery.entity import Entity
from agent.discovery.house import AHEAD, House
from agent.logs import listed, log
from agent.site import Event, Site

# A retained message comes once, and an entity that reads it may be announced after it. So the last is kept.
MOST_KEPT, LONGEST_KEPT = 4096, 4096  # topics, and bytes of each
UNREADABLE = "unreadable"  # what is wrong, in a problem


class Watch:
    def __init__(self, site: Site, house: House) -> None:
        self.site, self.house = site, house
        self.renamed = deque[dict[str, str]](maxlen=MOST_KEPT)  # new names by the old; the caller empties it
        self._devices: dict[str, DeviceSettings] = {}  # as the site has them
        # The streams that have yet to catch up, each with the entities that have read nothing so far.
        self._new: dict[str, dict[str, Entity]] = {}
        self._last: dict[str, bytes] = {}  # by topic
        self._has_news = False

    def configure(self, config: Config, now: float) -> None:
        self.house.configure(config)
        self._apply(now)

    @property
    def is_behind(self) -> bool:
        """Whether `catch_up` must come before the next message that is no announcement."""
        return self._has_news or self._has_new_streams or bool(self.house.stirred)

    @property
    def _has_new_streams(self) -> bool:
        # Any reader of `streams`, such as `status`, resets `has_changed`. It leaves a new dict, though.
        return self.house.has_changed or self.house.streams is not self._devices

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        """Every message, before it is routed."""
        self.house.hear(topic, payload, retained)
        if self.house.is_announcement(topic):
            return
        if self._is_wanted(topic):
            self._last.pop(topic, None)
            if len(payload) <= LONGEST_KEPT:
                self._last[topic] = payload
            if len(self._last) > MOST_KEPT:
                del self._last[next(iter(self._last))]

    def _is_wanted(self, topic: str) -> bool:
        is_ahead = self.house.is_on and topics.captures(AHEAD, topic) is not None
        return is_ahead or any(route.parent in self._devices for route in self.site.router.routes_for(topic))

    def catch_up(self, now: float, wall: float) -> list[Event]:
        if self._has_new_streams and self._devices != self.house.streams:
            self._apply(now)
        self._devices = self.house.streams
        site, house, events = self.site, self.house, list[Event]()
        new, self._new, self._has_news = self._new, {}, False
        for topic, payload in self._last.items() if new else ():
            for route in site.router.routes_for(topic):
                if entities := new.get(route.name):
                    own = replace(route, decoder=EntityDecoder(entities, route.source))
                    events += site.take_all(own, [own.batch([payload], [now], [wall])], retained=True)
        for name, device in self._devices.items():
            if house.has_word_of(device, None if name in new else house.stirred):
                events += site.set_offline(site.streams[name], house.offline(device), now, wall)
        house.stirred.clear()
        self._note_unreadable(wall)
        return events

    def _apply(self, now: float) -> None:
        old, self._devices = self._devices, self.house.streams
        config, before = self.house.config, dict(self.site.streams)
        if renamed := self.site.configure(config.name, config.streams | self._devices, now):
            self.renamed.append(renamed)
        known = {(e.id, e.sources) for device in old.values() for e in device.entities.values()}
        for name, device in self._devices.items():
            if self.site.streams[name] is not before.get(name):
                # An old message says nothing of a switch that falls back by itself.
                unread = {f: e for f, e in device.entities.items() if (e.id, e.sources) not in known}
                self._new[name] = {field: entity for field, entity in unread.items() if not entity.off_delay}
        # What a device has left behind on a topic is not the word of the next one there.
        held = {(device.id, topic) for device in self._devices.values() for topic in device.filters}
        left = {topic for each in old.values() for topic in each.filters if (each.id, topic) not in held}
        self._last = {t: payload for t, payload in self._last.items() if t not in left and self._is_wanted(t)}
        self._has_news = True
        if found := [name for name in self._devices if name not in old]:
            log.info("watching the devices %s", listed(found))
        if gone := [name for name in old if name not in self._devices]:
            log.info("no longer watching the devices %s", listed(gone))

    def _note_unreadable(self, wall: float) -> None:
        problems = self.site.problems
        sentence = "{} is an alarm, but is not watched: {}. Give its topic a stream of your own."
        wrong = {
            (name, field, UNREADABLE): sentence.format(field, device.unreadable[field])
            for name, device in self.house.unreadable.items()
            for field in device.unreadable_alarms
        }
        for _, condition in problems.conditions():
            if condition.what == UNREADABLE and condition.key not in wrong:
                problems.set_trouble(condition.key, None, wall)
        for key, said in wrong.items():
            problems.set_trouble(key, said, wall)

    def forget_departed(self) -> None:
        """A device is gone if it is silent, the owner knows that, and nothing announces it any more."""
        for problem, condition in self.site.problems.conditions():
            is_known_silence = problem.acknowledged and condition.is_open and condition.what == "silent"
            if is_known_silence and not condition.field and (device := self._devices.get(condition.stream)):
                stream = self.site.streams[condition.stream]
                if stream.connected and not stream.silence.absence.bridge:
                    self.house.forget_if_unannounced(device.id)
